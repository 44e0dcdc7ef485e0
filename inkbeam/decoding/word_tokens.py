"""Turns an n-gram model of tokens, such as `l'avenir,`, into one of words: runs of letters.

The chain rule gives each n-gram of tokens its share of running text. It hands that share to the
n-grams of words that begin in its first token and end in its last, so none is counted twice. The
ratios of those shares are the new probabilities, and back-off weights are worked out anew.
"""

import math
from collections import defaultdict
from collections.abc import Iterator

from inkbeam.decoding.ngram_model import SPECIAL_TOKENS, START
from inkbeam.formats.arpa import Ngrams

Gram = tuple[str, ...]
_START = (SPECIAL_TOKENS[START],)
# ARPA's figures are rounded, so a left-over mass this small is mostly their error.
_MIN_LEFT_OVER = 1e-4
_TINY = 1e-300


def split_tokens(ngrams: Ngrams, words_of: dict[str, Gram]) -> Ngrams:
    """Estimate the model of words, of the same order. `words_of` splits each token."""
    shares = _word_shares(ngrams, words_of)
    total = sum(share for gram, share in shares[0].items() if gram != _START)
    split: Ngrams = [{gram: (math.log(share / total), 0.0) for gram, share in shares[0].items()}]
    if _START in ngrams[0]:
        split[0][_START] = ngrams[0][_START][0], 0.0
    for histories, listed in zip(shares, filter(None, shares[1:]), strict=False):
        taken: dict[Gram, list[float]] = defaultdict(lambda: [0.0, 0.0])
        longer = {}
        for gram, share in listed.items():
            probability = min(1.0, share / histories[gram[:-1]])
            longer[gram] = math.log(probability), 0.0
            sums = taken[gram[:-1]]
            sums[0] += probability
            sums[1] += math.exp(_log_probability(split, gram[1:]))
        for history, sums in taken.items():
            left, lower = (max(1 - own, _MIN_LEFT_OVER) for own in sums)
            split[-1][history] = split[-1][history][0], math.log(left / lower)
        split.append(longer)
    return split


def _word_shares(ngrams: Ngrams, words_of: dict[str, Gram]) -> list[dict[Gram, float]]:
    shares: list[dict[Gram, float]] = [defaultdict(float) for _ in ngrams]
    joint: dict[Gram, float] = {(): 0.0}
    for listed in ngrams:
        joint = {gram: joint[gram[:-1]] + own for gram, (own, _) in listed.items()}
        if _START in joint:  # which is given, and not predicted
            joint[_START] = 0.0
        for gram, log_share in joint.items():
            for words in _spanning([words_of[token] for token in gram], len(ngrams)):
                shares[len(words) - 1][words] += max(math.exp(log_share), _TINY)
    return shares


def _spanning(tokens: list[Gram], order: int) -> Iterator[Gram]:
    """Yield the runs of at most `order` words that reach from the first token into the last."""
    words = sum(tokens, ())
    before_last = len(words) - len(tokens[-1])
    for first in range(len(tokens[0])):
        for end in range(max(first, before_last) + 1, min(first + order, len(words)) + 1):
            yield words[first:end]


def _log_probability(ngrams: Ngrams, gram: Gram) -> float:
    if listed := ngrams[len(gram) - 1].get(gram):
        return listed[0]
    return ngrams[len(gram) - 2].get(gram[:-1], (0, 0))[1] + _log_probability(ngrams, gram[1:])
