"""Intersects hit lists in order and ranks the entries (Schall et al. 2016, sections II-E to II-G).

An entry's sum is that of its best chain of n-grams which come in the same order in the entry and
in the posteriors. Adding up the hit lists without regard to order bounds that sum, so the chain
is only worked out for entries whose bound could reach the top. The result is exact.
"""

from typing import NamedTuple

import numpy as np
from numba import njit

from inkbeam.decoding.index.extraction import FRAME, FULL_STRENGTH, GRAM, STRENGTH
from inkbeam.decoding.index.shard import MOST_SYMBOLS, Entries, HitLists, gram_at, read_symbols
from inkbeam.schemas.geometry import Array

WEIGHT_UNIT = 2  # weights are stored doubled, which makes them whole for n of 2 and 3


class Ranking(NamedTuple):
    """`blend` 0 finds an entry anywhere in a line; 1 wants it to be the whole line."""

    most_entries: int = 48
    blend: float = 0.5
    length_slack: int = 2  # only entries within this many symbols of the greedy text are ranked


@njit(cache=True)
def weight(position: int, n: int, length: int) -> int:
    """Each symbol has a weight of n, shared among the n-grams that cover it (the paper's Table II)."""
    total = 0
    for symbol in range(position, position + n):
        total += WEIGHT_UNIT * n // min(n, symbol + 1, length - symbol, length - n + 1)
    return total


@njit(cache=True, inline="always")
def _first_at_least(values: Array, low: int, high: int, wanted: int) -> int:
    while low < high:
        middle = (low + high) >> 1
        if values[middle] < wanted:
            low = middle + 1
        else:
            high = middle
    return low


@njit(cache=True)
def _lists_for(query: Array, hits: HitLists) -> Array:
    """(n-grams, 3): where the hit list starts and ends, and the n-gram's greatest strength."""
    lists, count = np.zeros((len(query), 3), np.int64), 0
    for row in range(len(query)):
        place = _first_at_least(hits.grams, 0, len(hits.grams), query[row, GRAM])
        if place < len(hits.grams) and hits.grams[place] == query[row, GRAM]:
            count += row == 0 or query[row, GRAM] != query[row - 1, GRAM]
            lists[count - 1, 0], lists[count - 1, 1] = hits.starts[place], hits.starts[place + 1]
            lists[count - 1, 2] = max(lists[count - 1, 2], query[row, STRENGTH])
    return lists[:count]


@njit(cache=True, inline="always")
def _best_chain(
    symbols: Array, weights: Array, n: int, query: Array, grams: Array, chains: Array
) -> int:
    """`chains` is room for the (frame, sum) of the best chain that ends in each match."""
    best = count = 0
    for position in range(len(weights)):
        gram, earlier = gram_at(symbols, position, n), count
        row = _first_at_least(grams, 0, len(grams), gram)
        while row < len(grams) and grams[row] == gram:
            before = 0
            for chain in range(earlier):
                if chains[chain, 0] < query[row, FRAME]:
                    before = max(before, chains[chain, 1])
            chains[count, 0] = query[row, FRAME]
            chains[count, 1] = before + weights[position] * query[row, STRENGTH]
            best, count, row = max(best, chains[count, 1]), count + 1, row + 1
    return best


@njit(cache=True, inline="always")
def _offer(entry: int, rank: float, top: Array, ranks: Array) -> None:
    """Keep the best entries in order; of equal ranks, the earlier entry comes first."""
    place = len(top)
    while place and (
        rank > ranks[place - 1] or (rank == ranks[place - 1] and entry < top[place - 1])
    ):
        place -= 1
        if place + 1 < len(top):
            top[place + 1], ranks[place + 1] = top[place], ranks[place]
    if place < len(top):
        top[place], ranks[place] = entry, rank


@njit(cache=True)
def rank_entries(
    query: Array,
    query_length: int,
    entries: Entries,
    hits: HitLists,
    table: Array,
    n: int,
    ranking: Ranking,
) -> tuple[Array, Array]:
    """A shard's best entries and their ranks. `query` must hold no dropped n-gram."""
    lists, grams = _lists_for(query, hits), query[:, GRAM].copy()
    hit_entries, hit_positions, by_length = hits.hit_entries, hits.hit_positions, entries.by_length
    top, ranks = np.zeros(ranking.most_entries, np.int64), np.zeros(ranking.most_entries)
    shortest = min(MOST_SYMBOLS, max(n, query_length - ranking.length_slack))
    longest = min(MOST_SYMBOLS, query_length + ranking.length_slack)
    lengths = np.arange(shortest, longest + 1)
    most = 0
    for length in lengths:
        most = max(most, by_length[length + 1] - by_length[length])
    bounds, spans = np.zeros(most, np.int32), np.empty((len(lists), 2), np.int64)
    symbols, chains = (
        np.empty(MOST_SYMBOLS, np.uint16),
        np.empty((longest * len(query), 2), np.int64),
    )
    # Lengths near the query's come first: their entries set a bar that spares work on the rest.
    for length in lengths[np.argsort(np.abs(lengths - query_length), kind="mergesort")]:
        first, end = by_length[length], by_length[length + 1]
        if first == end:
            continue
        weights = np.array([weight(position, n, length) for position in range(length - n + 1)])
        scale = ((1 - ranking.blend) / length + ranking.blend / query_length) / (
            n * WEIGHT_UNIT * FULL_STRENGTH
        )
        for row in range(len(lists)):
            low = _first_at_least(hit_entries, lists[row, 0], lists[row, 1], first)
            high = _first_at_least(hit_entries, low, lists[row, 1], end)
            spans[row, 0], spans[row, 1], strength = low, high, lists[row, 2]
            for hit in range(
                np.uint64(low), np.uint64(high)
            ):  # unsigned: no test for negative indices
                bounds[np.uint64(hit_entries[hit] - first)] += (
                    strength * weights[hit_positions[hit]]
                )
        bar = max(1, int(ranks[-1] / scale))
        for row in np.argsort(-lists[:, 2]):
            for hit in range(np.uint64(spans[row, 0]), np.uint64(spans[row, 1])):
                slot = np.uint64(hit_entries[hit] - first)
                bound, bounds[slot] = bounds[slot], 0
                if bound >= bar:
                    read_symbols(entries.units, entries.offsets[hit_entries[hit]], table, symbols)
                    total = _best_chain(symbols, weights, n, query, grams, chains)
                    _offer(hit_entries[hit], total * scale, top, ranks)
                    bar = max(1, int(ranks[-1] / scale))
    return top[ranks > 0], ranks[ranks > 0]
