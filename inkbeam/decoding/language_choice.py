"""Chooses a language for each line of a page, and finds the lines that are in none of them."""

import math
from collections.abc import Sequence, Set
from dataclasses import dataclass

import numpy as np

from inkbeam.decoding.language import WORD, LanguageModel
from inkbeam.decoding.ngram_model import UNKNOWN, score_tokens
from inkbeam.schemas.geometry import Array
from inkbeam.schemas.posteriors import BLANK, COST_SCALE, Posteriors

UNDETERMINED = "und"  # ISO 639's name for it


@dataclass(frozen=True)
class Evidence:
    """What it takes to change language, chosen on dev pages. Scores are natural logarithms."""

    switch_penalty: float = 18.0  # about a line of clear text
    # Only words that the recogniser is sure of can show a foreign language: a bad hand also gives
    # words that no model knows. Names and short words show nothing.
    sure_probability: float = 0.8
    min_letters: int = 4
    # The share of such words that a model knows, in its own language and in a neighbour of it.
    known_if_native: float = 0.8
    known_if_foreign: float = 0.15
    foreign_penalty: float = 5.0


@dataclass(frozen=True)
class Choice:
    index: int  # of the nearest language
    foreign: bool = False


class LanguageChooser:
    def __init__(self, models: Sequence[LanguageModel], evidence: Evidence = Evidence()) -> None:
        self._models, self._evidence = models, evidence
        self._tokens = [
            {token: n for n, token in enumerate(m.characters.vocabulary if m.characters else ())}
            for m in models
        ]
        self._words: Set[str] = frozenset(
            word for model in models if model.words for word in model.words.vocabulary
        )

    def choose(self, lines: Sequence[Posteriors]) -> list[Choice]:
        """Choose each line's language. A single one was asked for, and is never overruled."""
        if len(self._models) < 2:
            return [Choice(0)] * len(lines)
        scores = np.array([self._character_scores(line.greedy_text()) for line in lines])
        indices = best_states(scores, self._evidence.switch_penalty)
        leads = np.array([(0, self._foreign_lead(line)) for line in lines])
        foreign = best_states(leads, self._evidence.foreign_penalty, start=0)
        return [Choice(index, bool(state)) for index, state in zip(indices, foreign, strict=True)]

    def _character_scores(self, line: str) -> list[float]:
        text = " ".join(WORD.findall(line))
        return [
            score_tokens(m.characters.tree, np.array([own.get(c, UNKNOWN) for c in text], np.int64))
            if m.characters
            else -np.inf
            for m, own in zip(self._models, self._tokens, strict=True)
        ]

    def _foreign_lead(self, line: Posteriors) -> float:
        """Score how much likelier the line's sure words are in a language that no model has."""
        evidence = self._evidence
        words = [
            word
            for word in _sure_words(line, evidence.sure_probability)
            if self._words and len(word) >= evidence.min_letters and word.islower()
        ]
        known = sum(word in self._words for word in words)
        native, foreign = evidence.known_if_native, evidence.known_if_foreign
        return float(
            known * math.log(foreign / native)
            + (len(words) - known) * math.log((1 - foreign) / (1 - native))
        )


def _sure_words(line: Posteriors, probability: float) -> list[str]:
    """Select the best path's words whose every character has this probability in some frame."""
    path, costs = line.labels[line.offsets[:-1]], line.costs[line.offsets[:-1]]
    if not len(path):
        return []
    starts = np.concatenate(([True], path[1:] != path[:-1])).nonzero()[0]
    written = path[starts] != BLANK
    sure = np.minimum.reduceat(costs, starts)[written] <= -math.log(probability) * COST_SCALE
    text, is_sure = (
        "".join([line.alphabet[n - 1] for n in path[starts][written].tolist()]),
        sure.tolist(),
    )
    return [word[0] for word in WORD.finditer(text) if all(is_sure[word.start() : word.end()])]


def best_states(scores: Array, penalty: float, start: int | None = None) -> list[int]:
    """Run Viterbi over `scores`: (lines, states), where each change of state costs `penalty`."""
    states = range(scores.shape[1])
    totals = [0.0 if start in (None, state) else -penalty for state in states]
    origins = []
    for row in scores.tolist():
        changed, best = max(totals) - penalty, totals.index(max(totals))
        origins.append([state if totals[state] >= changed else best for state in states])
        totals = [max(total, changed) + score for total, score in zip(totals, row, strict=True)]
    path = [totals.index(max(totals))]
    for origin in origins[:0:-1]:
        path.append(origin[path[-1]])
    return path[::-1][: len(scores)]
