"""Estimates n-gram models: interpolated modified Kneser-Ney, and Scheidl's add-k bigram.

Kneser-Ney follows Chen and Goodman (1998, section 3). A small corpus and a large one are mixed
history by history, each by how likely it finds that history, and the mixture is pruned by
relative entropy (Stolcke 1998).
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from inkbeam.decoding.ngram_model import START, Level, NgramModel
from inkbeam.schemas.geometry import Array

# For a corpus too small or too regular to estimate them from.
_PLAIN_DISCOUNTS = np.array([0, 0.5, 1.0, 1.5])
_TINY = 1e-12


@dataclass(frozen=True, eq=False)
class Corpus:
    tokens: Array  # every line as START, its tokens, END
    weight: float = 1.0


@dataclass(frozen=True, eq=False)
class _Counts:
    """The n-grams of one order in any corpus. Parents and suffixes index the order below."""

    parents: Array
    tokens: Array
    suffixes: Array
    at_start: Array
    counts: Array  # (corpora, n-grams)


def kneser_ney(
    corpora: Sequence[Corpus], vocabulary: Sequence[str], order: int, most_ngrams: int | None = None
) -> NgramModel:
    """Estimate a Kneser-Ney model. Pruning to `most_ngrams` never removes a unigram."""
    orders = _count(corpora, len(vocabulary), order)
    weights = np.array([[corpus.weight] for corpus in corpora]) / sum(c.weight for c in corpora)
    probabilities = _mix(orders, weights)
    kept = [np.ones(len(level.tokens), bool) for level in orders]
    if most_ngrams is not None and sum(map(len, kept)) > most_ngrams and order > 1:
        shares = weights / [[len(corpus.tokens)] for corpus in corpora]
        kept = _prune(orders, probabilities, shares, most_ngrams)
    return NgramModel.from_levels(vocabulary, _levels(orders, probabilities, kept))


def add_k_bigram(corpus: Corpus, vocabulary: Sequence[str], k: float) -> NgramModel:
    """Estimate P(b | a) = (count(a b) + k) / (count(a ...) + kV) (Scheidl et al. 2018, section 7).

    A line's first word goes by its frequency anywhere. V counts the words, not the markers.
    """
    size, words = len(vocabulary), corpus.tokens[corpus.tokens > START + 1]
    pairs = np.concatenate([START * size + words, words[:-1] * size + words[1:]])
    keys, counts = np.unique(pairs, return_counts=True)
    parents, tokens = np.divmod(keys, size)
    distinct = max(1, size - 3)
    totals = np.bincount(parents, counts, size) + k * distinct
    none = np.zeros(size, np.int64)
    levels = [
        Level(none, np.arange(size), none, none - np.log(distinct), np.log(k * distinct / totals)),
        Level(1 + parents, tokens, 1 + tokens, np.log((counts + k) / totals[parents]), 0 * counts),
    ]
    return NgramModel.from_levels(vocabulary, levels)


def _count(corpora: Sequence[Corpus], size: int, order: int) -> list[_Counts]:
    text = np.concatenate([corpus.tokens for corpus in corpora]).astype(np.int64)
    bounds = np.cumsum([0, *(len(corpus.tokens) for corpus in corpora)])

    def counted(nodes: Array, length: int) -> Array:
        parts = np.split(nodes, bounds[1:-1])
        return np.array(
            [np.bincount(part[part >= 0], minlength=length) for part in parts], np.int32
        )

    tokens, root = np.arange(size), np.zeros(size, np.int64)
    orders, nodes = [_Counts(root, tokens, root, tokens == START, counted(text, size))], text
    for _ in range(1, order):
        # `nodes` holds the n-gram that ends at each place, or -1 where the line is too short.
        indices = 1 + np.flatnonzero((nodes[:-1] >= 0) & (text[1:] != START))
        keys, longer = np.unique(nodes[indices - 1] * size + text[indices], return_inverse=True)
        suffixes = np.zeros(len(keys), np.int64)
        suffixes[longer] = nodes[indices]
        nodes = np.full(len(text), -1)
        nodes[indices] = longer
        parents, tokens = np.divmod(keys, size)
        at_start = orders[-1].at_start[parents]
        orders.append(_Counts(parents, tokens, suffixes, at_start, counted(nodes, len(keys))))
    return orders


def _discounts(counts: Array) -> Array:
    times = np.bincount(np.minimum(counts, 5), minlength=6)[1:5]
    if not times.all():
        return _PLAIN_DISCOUNTS
    ranks = np.arange(1, 4)
    discounts = ranks - times[0] / (times[0] + 2 * times[1]) * (ranks + 1) * times[1:] / times[:3]
    return np.concatenate([[0], discounts]) if (discounts > 0).all() else _PLAIN_DISCOUNTS


def _estimate(orders: Sequence[_Counts], depth: int, corpus: int, lower: Array) -> Array:
    """Estimate one corpus's probability for every n-gram of an order, seen there or not."""
    level = orders[depth]
    counts = level.counts[corpus]
    if depth + 1 < len(orders):  # lower orders count the different tokens that came before
        above = orders[depth + 1]
        before = np.bincount(above.suffixes[above.counts[corpus] > 0], minlength=len(counts))
        counts = np.where(level.at_start, counts, before)
    counts = counts * (level.tokens != START)
    taken = _discounts(counts)[np.minimum(counts, 3)]
    totals, freed = (np.bincount(level.parents, part)[level.parents] for part in (counts, taken))
    fallback = lower[level.suffixes]
    estimate = np.where(
        totals > 0, (counts - taken + freed * fallback) / np.maximum(totals, 1), fallback
    )
    return np.where(level.tokens == START, _TINY, estimate)


def _mix(orders: Sequence[_Counts], weights: Array) -> list[Array]:
    own = np.full((len(weights), 1), 1 / (len(orders[0].tokens) - 1))
    mixed, shares = [], weights
    for depth, level in enumerate(orders):
        own = np.array([_estimate(orders, depth, n, lower) for n, lower in enumerate(own)])
        joint = shares[:, level.parents] * own
        mixed.append(joint.sum(axis=0))
        shares = joint / mixed[-1]
    return mixed


def _left_over(level: _Counts, upper: Array, lower: Array, kept: Array, size: int) -> list[Array]:
    """Compute the mass that each history's kept n-grams leave, at this order and one below."""
    parts = (upper[kept], lower[level.suffixes[kept]])
    return [np.maximum(1 - np.bincount(level.parents[kept], part, size), _TINY) for part in parts]


def _prune(
    orders: Sequence[_Counts], probabilities: Sequence[Array], shares: Array, most: int
) -> list[Array]:
    losses = [np.full(len(orders[0].tokens), np.inf)]
    for depth, level in enumerate(orders[1:], 1):
        upper, lower = probabilities[depth], probabilities[depth - 1]
        everything = np.ones(len(upper), bool)
        left, below = (
            m[level.parents] for m in _left_over(level, upper, lower, everything, len(lower))
        )
        without = (left + upper) / (below + lower[level.suffixes])
        loss = upper * np.log(upper / (without * lower[level.suffixes]))
        loss += left * np.log(left / below / without)
        losses.append(loss * (shares * orders[depth - 1].counts).sum(axis=0)[level.parents])
    for depth in range(len(orders) - 1, 1, -1):  # an n-gram needs its history and its suffix
        for needed in (orders[depth].parents, orders[depth].suffixes):
            np.maximum.at(losses[depth - 1], needed, losses[depth])
    threshold = -np.partition(-np.concatenate(losses), most)[most]
    return [(loss > threshold) | (depth == 0) for depth, loss in enumerate(losses)]


def _levels(
    orders: Sequence[_Counts], probabilities: Sequence[Array], kept: Sequence[Array]
) -> list[Level]:
    levels, below = [], np.zeros(1, np.int64)
    for depth, (level, keep) in enumerate(zip(orders, kept, strict=True)):
        backoffs = np.ones(len(keep))
        if depth + 1 < len(orders):
            upper, lower = probabilities[depth + 1], probabilities[depth]
            left = _left_over(orders[depth + 1], upper, lower, kept[depth + 1], len(keep))
            backoffs = np.divide(*left)
        parents, suffixes = below[level.parents[keep]], below[level.suffixes[keep]]
        weights = np.log(probabilities[depth][keep]), np.log(backoffs[keep])
        levels.append(Level(parents, level.tokens[keep], suffixes, *weights))
        below = sum(int(done.sum()) for done in kept[:depth]) + np.cumsum(keep)
    return levels
