"""Token passing (Graves; Scheidl et al. 2018, section 6.1): the best sequence of dictionary words.

A baseline: it writes no digits or punctuation. Words are parted by a space. Going through the
word model's back-off makes a frame cost the dictionary's letters and the model's bigrams, not the
square of its words; that is exact when no bigram is less likely than backing off, as in ours.
"""

import numpy as np
from numba import njit

from inkbeam.decoding.ngram_model import SCALE, start, step
from inkbeam.decoding.papers.word_beam_search import Dictionary
from inkbeam.schemas.geometry import Array
from inkbeam.schemas.posteriors import BLANK

_NONE = -1


@njit(cache=True)
def pass_tokens(log_probs: Array, dictionary: Dictionary, space: int, weight: float) -> Array:
    """Find the best words, as dictionary indices. `log_probs`: (frames, labels)."""
    offsets, letters = dictionary.tree.offsets, dictionary.tree.labels
    frames, words = len(log_probs), len(offsets) - 1
    # A word of n letters has 2n + 3 states: blank, letter, blank, ..., letter, blank, space, blank.
    firsts = 2 * offsets + 3 * np.arange(words + 1)
    labels = np.full(firsts[-1], BLANK, np.int32)
    for word in range(words):
        spelling = letters[offsets[word] : offsets[word + 1]]
        labels[firsts[word] + 1 : firsts[word + 1] - 3 : 2] = spelling
        labels[firsts[word + 1] - 2] = space
    scores, entered = np.full(len(labels), -np.inf), np.full(len(labels), _NONE)
    # A token's history is a link: frame * words + word, for the word that ended at that frame.
    before = np.full((frames, words), _NONE)
    ways_in, links_in, ways_out = np.empty(words), np.full(words, _NONE), np.full(words, -np.inf)
    for word in range(words):
        ways_in[word] = step(dictionary.model, start(dictionary.model), dictionary.tokens[word])[0]
    ways_in = weight * (ways_in + dictionary.log_shares)
    for frame in range(frames):
        row = log_probs[frame]
        for word in range(words):
            first, end = firsts[word], firsts[word + 1]
            for state in range(end - 1, first - 1, -1):
                best, link = scores[state], entered[state]
                if state > first and scores[state - 1] > best:
                    best, link = scores[state - 1], entered[state - 1]
                may_skip = state > first + 1 and labels[state] != labels[state - 2]
                if may_skip and scores[state - 2] > best:
                    best, link = scores[state - 2], entered[state - 2]
                if state <= first + 1 and ways_in[word] > best:
                    best, link = ways_in[word], links_in[word]
                scores[state], entered[state] = best + row[labels[state]], link
            last = end - 1 if scores[end - 1] > scores[end - 2] else end - 2
            ways_out[word], before[frame, word] = scores[last], entered[last]
        _connect(ways_out, dictionary, weight, ways_in, links_in)
        links_in += frame * words
    return _trace(scores, entered, firsts, before, log_probs[:, BLANK].sum())


@njit(cache=True)
def _connect(
    ways_out: Array, dictionary: Dictionary, weight: float, ways_in: Array, sources: Array
) -> None:
    """Find each word's best predecessor among those that have just ended, and its score."""
    model, tokens = dictionary.model, dictionary.tokens
    has_bigrams = len(model.backoffs) > 1
    by_token = np.full(model.children[1] - 1, -np.inf)
    token_sources = np.zeros(len(by_token), np.int64)
    backed_off, backed_off_source = -np.inf, 0
    for word, score in enumerate(ways_out):
        state = 1 + tokens[word] if has_bigrams else 0
        if score - weight * model.backoffs[state] / SCALE > backed_off:
            backed_off, backed_off_source = score - weight * model.backoffs[state] / SCALE, word
        if has_bigrams:
            for node in range(model.children[state], model.children[state + 1]):
                following, token = score - weight * model.costs[node] / SCALE, model.tokens[node]
                if following > by_token[token]:
                    by_token[token], token_sources[token] = following, word
    for word, token in enumerate(tokens):
        score = backed_off - weight * model.costs[1 + token] / SCALE
        sources[word] = backed_off_source
        if by_token[token] > score:
            score, sources[word] = by_token[token], token_sources[token]
        ways_in[word] = score + weight * dictionary.log_shares[word]


@njit(cache=True)
def _trace(scores: Array, entered: Array, firsts: Array, before: Array, silence: float) -> Array:
    best, last_word, link = silence, _NONE, _NONE
    for word in range(len(firsts) - 1):
        for state in (firsts[word + 1] - 4, firsts[word + 1] - 3):  # the last word has no space
            if scores[state] > best:
                best, last_word, link = scores[state], word, entered[state]
    found, count = np.empty(len(before) + 1, np.int64), int(last_word != _NONE)
    found[0] = last_word
    while link != _NONE:
        frame, found[count] = divmod(link, before.shape[1])
        link, count = before[frame, found[count]], count + 1
    return found[:count][::-1].copy()
