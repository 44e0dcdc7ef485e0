"""The default decoder: beam search under a character model, a word model and candidate words.

Any spelling is allowed. The character model scores a word as it grows, and at its end the word
gets the best of the three scores that `Weights` describes. Without the word model this is beam
search with a character model (Scheidl et al. 2018, section 6.2), and without either, plain.
"""

from typing import NamedTuple

import numpy as np
from numba import njit

from inkbeam.decoding import beam
from inkbeam.decoding.beam import Frames, Hypothesis, extend_key
from inkbeam.decoding.labels import nearest_spelling
from inkbeam.decoding.language import WORD, LanguageModel, code_points
from inkbeam.decoding.ngram_model import (
    END,
    SPECIAL_TOKENS,
    UNKNOWN,
    NgramModel,
    NgramTree,
    start,
    step,
)
from inkbeam.decoding.prefix_tree import END_WORD, FIRST_WORD, IS_WORD, NOWHERE, ROOT, child
from inkbeam.formats.hyphenation import HYPHENS
from inkbeam.schemas.geometry import Array, Integer
from inkbeam.schemas.tuning import Weights

# The columns of `Scorer.symbols`.
_TOKEN, _CODE, _LOWERCASE, _KIND = range(4)
_OTHER, _LETTER, _HYPHEN = range(3)
# The log probability of a hyphen that breaks a word at the line's end. The models are built from
# rejoined text, and so cannot give it.
BREAK_SCORE = -4.0
# A character that the model's text lacks is rare there, but the recogniser has seen it written.
MIN_CHARACTER_SCORE = -14.0
# Stands in for a missing part: every token costs what a letter does under a character model.
NO_MODEL_SCORE = -2.2
_NO_MODEL = NgramModel.from_ngrams([{(token,): (NO_MODEL_SCORE, 0.0) for token in SPECIAL_TOKENS}])

# A model's recent steps are kept, as the texts of a beam mostly take the same ones. `state` is one
# too high, so that a record of zeros is no step.
_STEP = np.dtype([("score", "f8"), ("state", "i4"), ("token", "i4"), ("following", "i4")], True)
_STEPS_KEPT = 512
_OF_CHARACTERS, _OF_WORDS = range(2)


class Scorer(NamedTuple):
    """A language model, laid out for one alphabet."""

    symbols: Array  # (labels, 4)
    space: int  # its token in the character model
    characters: NgramTree
    words: NgramTree
    word_table: Array  # (slots, 2) uint64: a hash table from a word's key to its token

    @classmethod
    def of(cls, model: LanguageModel, alphabet: str) -> "Scorer":
        characters, words = model.characters or _NO_MODEL, model.words or _NO_MODEL
        tokens = {token: number for number, token in enumerate(characters.vocabulary)}
        known = "".join(token for token in tokens if len(token) == 1)
        symbols = [(UNKNOWN, 0, 0, _OTHER)] + [
            (
                tokens.get(nearest_spelling(c, known) if c != " " else c, UNKNOWN),
                ord(c),
                ord(c.lower()[0]),
                _LETTER if WORD.match(c) else _HYPHEN if c in HYPHENS else _OTHER,
            )
            for c in alphabet
        ]
        table = _hash_words(code_points("\n".join(words.vocabulary) + "\n"), len(words.vocabulary))
        return cls(np.array(symbols), tokens.get(" ", UNKNOWN), characters.tree, words.tree, table)


class Line(NamedTuple):
    """What a search is told of one line besides its frames."""

    candidates: Array  # the nodes of a prefix tree
    listed_scores: Array  # the log probability of each of its words in the lexicon
    carried: Array  # the labels of the text that it goes on from


@njit(cache=True)
def _hash_words(text: Array, count: int) -> Array:
    slots = 4
    while slots < 2 * count:
        slots *= 2
    table = np.zeros((slots, 2), np.uint64)
    key, token = np.uint64(0), 0
    for code in text:
        if code != 10:
            key = extend_key(key, code)
            continue
        slot = np.int64(key) & (slots - 1)
        while table[slot, 0]:
            slot = (slot + 1) & (slots - 1)
        table[slot, 0], table[slot, 1] = key, token
        key, token = np.uint64(0), token + 1
    return table


@njit(cache=True, inline="always")
def _word_token(table: Array, key: int) -> Integer:
    slot = np.int64(key) & (len(table) - 1)
    while table[slot, 0] and table[slot, 0] != key:
        slot = (slot + 1) & (len(table) - 1)
    return np.int64(table[slot, 1])  # an empty slot holds UNKNOWN


@njit(cache=True, _nrt=False, forceinline=True)
def _step(tree: NgramTree, state: int, token: int, steps: Array) -> tuple[float, int]:
    kept = steps[(state * 61 + token) & (len(steps) - 1)]
    if kept.state != state + 1 or kept.token != token:
        kept.state, kept.token = state + 1, token
        kept.score, kept.following = step(tree, state, token)
    return kept.score, kept.following


@njit(cache=True, _nrt=False, forceinline=True)
def _add(
    text: Hypothesis, label: int, scorer: Scorer, line: Line, weights: Weights, steps: Array
) -> None:
    score, text.character_state = _step(
        scorer.characters,
        text.character_state,
        scorer.symbols[label, _TOKEN],
        steps[_OF_CHARACTERS],
    )
    score = max(score, MIN_CHARACTER_SCORE)
    if scorer.symbols[label, _KIND] == _LETTER:
        _add_letter(text, label, score, scorer, line, weights)
    else:
        _add_other(text, label, score, scorer, line, weights, steps)


@njit(cache=True, inline="always")
def _add_letter(
    text: Hypothesis, label: int, score: float, scorer: Scorer, line: Line, weights: Weights
) -> None:
    text.spelling_score += score
    text.word_key = extend_key(text.word_key, scorer.symbols[label, _CODE])
    text.lowercase_key = extend_key(text.lowercase_key, scorer.symbols[label, _LOWERCASE])
    text.count += 1
    if text.node != NOWHERE:
        text.node = child(line.candidates, text.node, label)
    hope = text.spelling_score
    if text.node != NOWHERE:  # so that a candidate with an odd spelling lives to its end
        best = -np.inf
        for word in range(
            line.candidates[text.node, FIRST_WORD], line.candidates[text.node, END_WORD]
        ):
            best = max(best, line.listed_scores[word])
        hope = max(hope, _as_listed(text, best, weights))
    text.text_score = text.settled_score + weights.model_weight * hope


@njit(cache=True, inline="always")
def _as_listed(text: Hypothesis, listed_score: float, weights: Weights) -> float:
    listed = listed_score - weights.lexicon_penalty
    return text.spelling_score + weights.lexicon_share * (listed - text.spelling_score)


@njit(cache=True, _nrt=False, forceinline=True)
def _end_word(text: Hypothesis, scorer: Scorer, line: Line, weights: Weights, steps: Array) -> None:
    score = text.spelling_score - weights.unknown_penalty
    if text.node != NOWHERE and line.candidates[text.node, IS_WORD]:
        listed = line.listed_scores[line.candidates[text.node, FIRST_WORD]]
        score = max(score, _as_listed(text, listed, weights))
    token = _word_token(scorer.word_table, text.word_key)
    if token == UNKNOWN:
        token = _word_token(scorer.word_table, text.lowercase_key)
    known, text.word_state = _step(scorer.words, text.word_state, token, steps[_OF_WORDS])
    if token != UNKNOWN:
        score = max(score, text.spelling_score + weights.word_share * (known - text.spelling_score))
    text.settled_score += weights.model_weight * score
    text.spelling_score, text.count, text.node = 0.0, 0, ROOT
    text.word_key = text.lowercase_key = 0


@njit(cache=True, inline="always")
def _add_other(
    text: Hypothesis,
    label: int,
    score: float,
    scorer: Scorer,
    line: Line,
    weights: Weights,
    steps: Array,
) -> None:
    as_broken = -np.inf
    if text.count:
        if scorer.symbols[label, _KIND] == _HYPHEN:
            as_broken = text.settled_score + weights.model_weight * (
                text.spelling_score + BREAK_SCORE
            )
        _end_word(text, scorer, line, weights, steps)
    text.settled_score += weights.model_weight * score
    # The better score stands only if the line ends here: the next label builds on the settled one.
    text.text_score = max(text.settled_score, as_broken)


@njit(cache=True, _nrt=False)
def _end_line(text: Hypothesis, scorer: Scorer, line: Line, weights: Weights, steps: Array) -> None:
    if not text.count and text.text_score > text.settled_score:
        return
    if text.count:
        _end_word(text, scorer, line, weights, steps)
    stop, _ = _step(scorer.characters, text.character_state, np.int64(END), steps[_OF_CHARACTERS])
    gap, _ = _step(scorer.characters, text.character_state, scorer.space, steps[_OF_CHARACTERS])
    ending = max(np.logaddexp(stop, gap), MIN_CHARACTER_SCORE)
    text.text_score = text.settled_score + weights.model_weight * ending


@njit(cache=True)
def score_text(labels: Array, scorer: Scorer, line: Line, weights: Weights) -> float:
    """Give a whole text the score that the search would, leaving out the recogniser's."""
    text = np.zeros(1, beam.HYPOTHESIS)[0]
    text.character_state, text.word_state = start(scorer.characters), start(scorer.words)
    steps = np.zeros((2, 1), _STEP)
    for label in line.carried:
        _add(text, label, scorer, line, weights, steps)
    for label in labels:
        _add(text, label, scorer, line, weights, steps)
    _end_line(text, scorer, line, weights, steps)
    return float(text.text_score + weights.insertion_bonus * len(labels))


@njit(cache=True)
def search_line(
    frames: Frames, scorer: Scorer, line: Line, weights: Weights, width: int, margin: float
) -> Array:
    """Run the beam search, and return the labels of the best text."""
    search, steps = beam.begin(frames, width), np.zeros((2, _STEPS_KEPT), _STEP)
    return beam.spelling(search, _follow(search, frames, scorer, line, weights, margin, steps))


@njit(cache=True, _nrt=False)
def _follow(
    search: beam.Search,
    frames: Frames,
    scorer: Scorer,
    line: Line,
    weights: Weights,
    margin: float,
    steps: Array,
) -> int:
    """Take the beam through all frames, and return the place of the best text in it."""
    size = np.int64(1)  # for a literal, numba would compile each step once more
    proposed, empty = search.proposed, search.beam[0]
    empty.character_state, empty.word_state = start(scorer.characters), start(scorer.words)
    for label in line.carried:
        _add(empty, label, scorer, line, weights, steps)
    for frame in range(len(frames.offsets) - 1):
        count = beam.propose(search, size, frames, frame, margin)
        for index in range(size, count):
            text = proposed[index]
            text.settled_score += weights.insertion_bonus
            _add(text, text.label, scorer, line, weights, steps)
        size = beam.settle(search, size, count, frame, margin)
    for index in range(size):
        _end_line(search.beam[index], scorer, line, weights, steps)
    return beam.best_place(search, size)
