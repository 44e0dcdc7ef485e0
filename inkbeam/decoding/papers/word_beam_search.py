"""Word beam search (Scheidl et al. 2018, section 6.3): only dictionary words, and anything between.

We depart from the paper in three ways. The word model may be of any order. A forecast's sample is
spread evenly over the possible words, so that a result can be repeated. And an unfinished last
word is always completed, with its likeliest word, before the best text is chosen.
"""

from collections.abc import Iterable
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numba import njit

from inkbeam.decoding import beam
from inkbeam.decoding.beam import Frames, Hypothesis
from inkbeam.decoding.labels import spell
from inkbeam.decoding.language import WORD
from inkbeam.decoding.ngram_model import SPECIAL_TOKENS, UNKNOWN, NgramModel, NgramTree, start, step
from inkbeam.decoding.prefix_tree import (
    END_WORD,
    FIRST_WORD,
    IS_WORD,
    NOWHERE,
    ROOT,
    PrefixTree,
    child,
    plant,
)
from inkbeam.schemas.geometry import Array

SAMPLE_SIZE = 20


class Mode(IntEnum):
    WORDS = 0
    NGRAMS = 1
    FORECAST = 2
    FORECAST_SAMPLE = 3


class Dictionary(NamedTuple):
    """The words that a closed decoder may write, with their word model."""

    tree: PrefixTree
    tokens: Array  # (words,) each word's token in the model
    log_shares: Array  # (words,) 0, but words that the model lacks share its unknown token
    is_letter: Array  # (labels,)
    model: NgramTree

    @classmethod
    def of(
        cls,
        model: NgramModel,
        alphabet: str,
        further: Iterable[str] = (),
        letters: str | None = None,
    ) -> tuple["Dictionary", list[str]]:
        """Build the dictionary and its word list, from the model's words and `further` ones."""
        letters = "".join(filter(WORD.match, alphabet)) if letters is None else letters
        usable = set(letters) & set(alphabet)
        known = list(enumerate(model.vocabulary))[len(SPECIAL_TOKENS) :]
        tokens = {spell(word, alphabet): UNKNOWN for word in further}
        tokens |= {spell(word, alphabet): token for token, word in known}
        tokens |= {word: token for token, word in known}  # an exact spelling wins over a stand-in
        tree, words = plant(filter(usable.issuperset, tokens), alphabet)
        numbers = np.array([tokens[word] for word in words], np.int64)
        unknown = numbers == UNKNOWN
        is_letter = np.array([False, *(character in usable for character in alphabet)])
        log_shares = unknown * -np.log(max(1, unknown.sum()))
        return cls(tree, numbers, log_shares, is_letter, model.tree), words


@njit(cache=True, inline="always")
def _score(dictionary: Dictionary, state: int, word: int) -> tuple[float, int]:
    log_prob, following = step(dictionary.model, state, dictionary.tokens[word])
    return log_prob + dictionary.log_shares[word], following


@njit(cache=True)
def _forecast(dictionary: Dictionary, state: int, node: int, sampled: bool) -> float:
    """Return the log probability that the next word is one of those below `node`."""
    first = dictionary.tree.nodes[node, FIRST_WORD]
    words = dictionary.tree.nodes[node, END_WORD] - first
    drawn = min(words, SAMPLE_SIZE) if sampled else words
    total = 0.0
    for draw in range(drawn):
        total += np.exp(_score(dictionary, state, first + draw * words // drawn)[0])
    return min(0.0, np.log(total * words / drawn))


@njit(cache=True)
def _end_word(text: Hypothesis, word: int, dictionary: Dictionary, mode: int) -> None:
    score, text.word_state = _score(dictionary, text.word_state, word)
    text.settled_score += score
    text.count += 1
    # The mean over its words, so that a text is not punished for having many.
    text.text_score = text.settled_score / text.count if mode != Mode.WORDS else 0.0


@njit(cache=True)
def _likeliest_word(text: Hypothesis, dictionary: Dictionary) -> int:
    node = dictionary.tree.nodes[text.node]
    best, best_score = node[FIRST_WORD], -np.inf
    if not node[IS_WORD]:
        for word in range(node[FIRST_WORD], node[END_WORD]):
            score, _ = _score(dictionary, text.word_state, word)
            if score > best_score:
                best, best_score = word, score
    return best


@njit(cache=True)
def word_beam_search(frames: Frames, dictionary: Dictionary, mode: int, width: int) -> Array:
    """Run word beam search, and return the labels of the best text."""
    search, size, nodes = beam.begin(frames, width), 1, dictionary.tree.nodes
    proposed, is_letter = search.proposed, dictionary.is_letter
    search.beam[0].word_state = start(dictionary.model)
    forecasts = {(np.int64(-1), np.int64(-1)): 0.0}
    for frame in range(len(frames.offsets) - 1):
        count = beam.propose(search, size, frames, frame, np.inf)
        for index in range(size, count):
            text = proposed[index]
            if is_letter[text.label]:
                text.node = child(nodes, text.node, text.label)
                if text.node == NOWHERE:
                    text.text_score = -np.inf
                elif mode >= Mode.FORECAST:
                    key = (np.int64(text.word_state), np.int64(text.node))
                    if key not in forecasts:
                        forecasts[key] = _forecast(dictionary, *key, mode == Mode.FORECAST_SAMPLE)
                    text.text_score = (text.settled_score + forecasts[key]) / (text.count + 1)
            elif nodes[text.node, IS_WORD]:
                _end_word(text, nodes[text.node, FIRST_WORD], dictionary, mode)
                text.node = ROOT
            elif text.node != ROOT:
                text.text_score = -np.inf
        size = beam.settle(search, size, count, frame, np.inf)
    return _complete(search, size, dictionary, mode)


@njit(cache=True)
def _complete(search: beam.Search, size: int, dictionary: Dictionary, mode: int) -> Array:
    last_words = np.full(size, -1)
    for index in range(size):
        if search.beam[index].node != ROOT:
            last_words[index] = _likeliest_word(search.beam[index], dictionary)
            _end_word(search.beam[index], last_words[index], dictionary, mode)
    best = beam.best_place(search, size)
    labels, word = beam.spelling(search, best), last_words[best]
    if word < 0:
        return labels
    kept, tree = len(labels), dictionary.tree
    while kept and dictionary.is_letter[labels[kept - 1]]:
        kept -= 1
    return np.concatenate((labels[:kept], tree.labels[tree.offsets[word] : tree.offsets[word + 1]]))
