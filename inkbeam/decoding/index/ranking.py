"""Intersects hit lists in order and ranks the entries (Schall et al. 2016, sections II-E to II-G).

An entry's sum is that of its best chain of n-grams which come in the same order in the entry and
in the posteriors. Adding up the hit lists without regard to order bounds that sum, so the chain
is only worked out for entries whose bound could reach the top. The result is exact.
"""

from typing import NamedTuple

import numpy as np
from numba import njit

from inkbeam.decoding.index.extraction import FRAME, FULL_STRENGTH, GRAM, STRENGTH
from inkbeam.decoding.index.shard import MAX_SYMBOLS, Entries, HitLists, gram_at, read_symbols
from inkbeam.schemas.geometry import Array, Integer

WEIGHT_UNIT = 2  # weights are stored doubled, which makes them whole for n of 2 and 3
_GRADES = 200  # to a rank of 1


class Ranking(NamedTuple):
    """Ranking settings. `blend` 0 finds an entry anywhere in a line; 1 wants the whole line."""

    most_entries: int = 48
    blend: float = 0.3
    length_slack: int = 2  # only entries within this many symbols of the greedy text are ranked


@njit(cache=True)
def weight(position: int, n: int, length: int) -> int:
    """Weigh an n-gram: each symbol has n, shared by the n-grams over it (the paper's Table II)."""
    total = 0
    for symbol in range(position, position + n):
        total += WEIGHT_UNIT * n // min(n, symbol + 1, length - symbol, length - n + 1)
    return total


@njit(cache=True, inline="always")
def first_at_least(values: Array, low: int, high: int, wanted: int) -> int:
    while low < high:
        middle = (low + high) >> 1
        if values[middle] < wanted:
            low = middle + 1
        else:
            high = middle
    return low


@njit(cache=True)
def _lists_for(query: Array, hits: HitLists) -> Array:
    """Look up (n-grams, 3): where each hit list starts and ends, and its greatest strength."""
    lists, count = np.zeros((len(query), 3), np.int64), 0
    for row in range(len(query)):
        index = first_at_least(hits.grams, 0, len(hits.grams), query[row, GRAM])
        if index < len(hits.grams) and hits.grams[index] == query[row, GRAM]:
            count += row == 0 or query[row, GRAM] != query[row - 1, GRAM]
            lists[count - 1, 0], lists[count - 1, 1] = hits.starts[index], hits.starts[index + 1]
            lists[count - 1, 2] = max(lists[count - 1, 2], query[row, STRENGTH])
    return lists[:count]


@njit(cache=True, inline="always")
def _best_chain(
    symbols: Array, weights: Array, n: int, query: Array, grams: Array, chains: Array
) -> int:
    """Score the best ordered chain of n-grams. `chains` is room for (frame, sum) a match."""
    best = count = 0
    for position in range(len(weights)):
        gram, earlier = gram_at(symbols, position, n), count
        row = first_at_least(grams, 0, len(grams), gram)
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
    index = len(top)
    while index and (
        rank > ranks[index - 1] or (rank == ranks[index - 1] and entry < top[index - 1])
    ):
        index -= 1
        if index + 1 < len(top):
            top[index + 1], ranks[index + 1] = top[index], ranks[index]
    if index < len(top):
        top[index], ranks[index] = entry, rank


@njit(cache=True, inline="always")
def _scale(length: int, query_length: int, n: int, blend: float) -> float:
    return ((1 - blend) / length + blend / query_length) / (n * WEIGHT_UNIT * FULL_STRENGTH)


@njit(cache=True)
def _bound_entries(
    lists: Array, hits: HitLists, first: int, end: int, weights: Array, bounds: Array, met: Array
) -> Integer:
    """Add up the hits of entries `first` to `end` in `bounds`, and list those in `met`."""
    hit_entries, hit_positions, count = hits.hit_entries, hits.hit_positions, np.uint64(0)
    for row in range(len(lists)):
        low = first_at_least(hit_entries, lists[row, 0], lists[row, 1], first)
        high, strength = first_at_least(hit_entries, low, lists[row, 1], end), lists[row, 2]
        lists[row, 0] = high
        for hit in range(np.uint64(low), np.uint64(high)):  # unsigned: no test for negative indices
            met[count] = slot = np.uint64(hit_entries[hit] - first)
            count += np.uint64(bounds[slot] == 0)
            bounds[slot] += strength * weights[hit_positions[hit]]
    return np.int64(count)


@njit(cache=True)
def _promising(
    lists: Array, hits: HitLists, by_length: Array, weights: Array, scales: Array, shortest: int
) -> tuple[Array, Array]:
    """Grade every entry that has a hit by the bound on its rank, in whole 1/_GRADES."""
    most = total = 0
    for length in range(shortest, len(scales)):
        most = max(most, by_length[length + 1] - by_length[length])
    for row in range(len(lists)):
        total += lists[row, 1] - lists[row, 0]
    bounds, count = np.zeros(most, np.int32), 0
    found, grades = np.empty(total + 1, np.uint32), np.empty(total, np.uint8)
    for length in range(shortest, len(scales)):
        first, end, scale = by_length[length], by_length[length + 1], scales[length] * _GRADES
        met = _bound_entries(lists, hits, first, end, weights[length], bounds, found[count:])
        for index in range(np.uint64(count), np.uint64(count + met)):
            slot = found[index]
            found[index], grades[index] = first + slot, min(255, int(bounds[slot] * scale))
            bounds[slot] = 0
        count += met
    return found[:count], grades[:count]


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
    """Rank a shard's entries, and return the best. `query` must hold no dropped n-gram."""
    shortest = max(n, query_length - ranking.length_slack)
    longest = min(MAX_SYMBOLS, query_length + ranking.length_slack)
    while longest >= shortest and entries.by_length[longest] == len(entries.numbers):
        longest -= 1
    weights, scales = np.empty((longest + 1, longest + 1), np.int32), np.empty(longest + 1)
    for length in range(shortest, longest + 1):
        scales[length] = _scale(length, query_length, n, ranking.blend)
        for position in range(length - n + 1):
            weights[length, position] = weight(position, n, length)
    found, grades = _promising(
        _lists_for(query, hits), hits, entries.by_length, weights, scales, shortest
    )
    tally = np.zeros(256, np.int64)
    for grade in grades:
        tally[grade] += 1
    top, ranks = np.zeros(ranking.most_entries, np.int64), np.zeros(ranking.most_entries)
    symbols = np.empty(MAX_SYMBOLS, np.uint16)
    chains = np.empty((longest * len(query), 2), np.int64)
    units, offsets, grams = entries.units, entries.offsets, query[:, GRAM]
    # Band by band from the best grade, each larger than the last, until none can reach the top.
    done, wanted = 256, len(top)
    while done > max(0, int(ranks[-1] * _GRADES) - 1):
        low, size = done, 0
        while low > max(0, int(ranks[-1] * _GRADES) - 1) and size < wanted:
            low -= 1
            size += tally[low]
        for index, grade in enumerate(grades):
            if np.uint8(grade - low) < done - low and (
                grade == 255 or grade + 1 >= ranks[-1] * _GRADES
            ):
                length = read_symbols(units, offsets[found[index]], table, symbols)
                total = _best_chain(
                    symbols, weights[length, : length - n + 1], n, query, grams, chains
                )
                _offer(found[index], total * scales[length], top, ranks)
        done, wanted = low, 8 * wanted
    count = np.count_nonzero(ranks)
    return top[:count], ranks[:count]
