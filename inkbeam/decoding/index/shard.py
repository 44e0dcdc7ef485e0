"""Builds one shard of the index (Schall et al. 2016, section II-A).

    Entries, sorted by length in symbols, then by number, then by id:
      units[offsets[e]:offsets[e + 1]]      entry e in UTF-16: its text, a TAB, its id; and
                                            unless its prior is 0, a TAB and that in figures
      numbers[e]                            a hash of its text; `number % shards` is its shard
      by_length[l]:by_length[l + 1]         the entries of l symbols
    Hit lists, each sorted by entry and then by position:
      grams[g]                              an n-gram: its symbols, 16 bits each. Sorted
      starts[g]:starts[g + 1]               its hits
      hit_entries[h], hit_positions[h]

The paper indexes the recogniser's labels. We index symbols, which are letters and digits without
case or accent, so that one index serves any recogniser. All else is the one symbol EDGE, which
also stands before and after each entry: that way an entry shorter than n has n-grams too.
An entry's number does not depend on the other entries, so shards need not agree on anything but
which n-grams are too frequent.
"""

from collections.abc import Collection, Iterable
from functools import cache
from typing import NamedTuple

import numpy as np
from numba import njit

from inkbeam.decoding.beam import extend_key
from inkbeam.decoding.labels import unaccented
from inkbeam.formats.wordlists import Entry
from inkbeam.schemas.geometry import Array, Integer
from inkbeam.storage.arrays import frozen

EDGE = 1
MAX_SYMBOLS = 255
TAB, _NEWLINE = 9, 10


class Entries(NamedTuple):
    units: Array
    offsets: Array
    numbers: Array
    by_length: Array


class HitLists(NamedTuple):
    grams: Array
    starts: Array
    hit_entries: Array
    hit_positions: Array


@cache
def symbol_table() -> Array:
    """Map each UTF-16 code unit to its symbol. An index stores its own, since Unicode changes."""

    def symbol(character: str) -> int:
        plain = ord((unaccented(character).lower() or character)[0])
        return plain if character.isalnum() and plain < 1 << 16 and chr(plain).isalnum() else EDGE

    return frozen(np.array([symbol(chr(unit)) for unit in range(1 << 16)], np.uint16))


def to_units(text: str) -> Array:
    return np.frombuffer(text.encode("utf-16-le"), np.uint16)


def to_record(entry: Entry, prior: float = 0.0) -> str:
    record = f"{entry.text}\t{entry.id}"
    return f"{record}\t{prior:.1f}" if prior and round(prior, 1) else record


def from_units(units: Array) -> tuple[Entry, float]:
    """Read a stored entry and its prior."""
    text, identifier, *prior = units.tobytes().decode("utf-16-le").rstrip("\0").split("\t")
    return Entry(text, identifier), float(prior[0]) if prior else 0.0


def numbers_of(records: Collection[str]) -> Array:
    """Hash each record's text: (records,) uint64."""
    return _measure(_joined(records), len(records), symbol_table())[1]


def _joined(records: Iterable[str]) -> Array:
    return to_units("\n".join([*records, ""]))


def arrange(records: Iterable[str]) -> Entries:
    """Sort and deduplicate a shard's entries. One that is listed twice keeps its higher prior."""
    distinct = _distinct(records)
    units = _joined(distinct)
    offsets, numbers, lengths = _measure(units, len(distinct), symbol_table())
    order = np.lexsort((numbers, lengths))
    by_length = np.searchsorted(lengths[order], np.arange(MAX_SYMBOLS + 2))
    return Entries(*map(frozen, (*_reorder(units, offsets, order), numbers[order], by_length)))


def _distinct(records: Iterable[str]) -> list[str]:
    distinct = set(records)
    kept: dict[str, tuple[float, str]] = {}
    for record in [record for record in distinct if record.count("\t") > 1]:
        plain, _, prior = record.rpartition("\t")
        rivals = [(float(prior), record), *[(0.0, plain)] * (plain in distinct)]
        kept[plain] = max(*rivals, kept.get(plain, rivals[0]))
        distinct -= {record, plain}
    return sorted([*distinct, *(record for _, record in kept.values())])


@njit(cache=True)
def hash_extras(entries: Entries) -> Array:
    """Sum the hashes of the whole entries that have a prior, and of those that have an id."""
    totals = np.zeros(2, np.uint64)
    for entry in range(len(entries.numbers)):
        key, tabs, has_id = np.uint64(0), 0, False
        for unit in entries.units[entries.offsets[entry] : entries.offsets[entry + 1]]:
            key, tabs = extend_key(key, unit), tabs + (unit == TAB)
            has_id |= tabs == 1 and unit > TAB
        if tabs > 1:
            totals[0] += key
        if has_id:
            totals[1] += key
    return totals


@njit(cache=True, inline="always")
def read_symbols(units: Array, start: int, table: Array, symbols: Array) -> int:
    """Write the symbols of the text at `start`, edges included, and return how many."""
    symbols[0], count = EDGE, 1
    while units[start] != TAB:
        symbol = table[units[start]]
        symbols[count] = symbol
        count += symbol != EDGE or symbols[count - 1] != EDGE
        start += 1
    symbols[count] = EDGE
    return count + (symbols[count - 1] != EDGE)


@njit(cache=True, inline="always")
def gram_at(symbols: Array, position: int, n: int) -> Integer:
    gram = np.int64(0)
    for offset in range(n):
        gram = (gram << 16) | np.int64(symbols[position + offset])
    return gram


@njit(cache=True, inline="always")
def number_at(units: Array, start: int) -> Integer:
    number = np.uint64(0)
    while units[start] != TAB:
        number, start = extend_key(number, units[start]), start + 1
    return number


@njit(cache=True)
def _measure(units: Array, count: int, table: Array) -> tuple[Array, Array, Array]:
    offsets, numbers = np.zeros(count + 1, np.int64), np.empty(count, np.uint64)
    lengths, symbols = np.empty(count, np.uint8), np.empty(MAX_SYMBOLS, np.uint16)
    for entry in range(count):
        end = offsets[entry]
        numbers[entry] = number_at(units, end)
        lengths[entry] = read_symbols(units, end, table, symbols)
        while units[end] != _NEWLINE:
            end += 1
        offsets[entry + 1] = end + 1
    return offsets, numbers, lengths


@njit(cache=True)
def _reorder(units: Array, offsets: Array, order: Array) -> tuple[Array, Array]:
    moved, starts = np.empty(len(units) - len(order), np.uint16), np.zeros(len(offsets), np.int64)
    for index, entry in enumerate(order):
        starts[index + 1] = starts[index] + offsets[entry + 1] - offsets[entry] - 1
        for unit in range(starts[index + 1] - starts[index]):
            moved[starts[index] + unit] = units[offsets[entry] + unit]
    return moved, starts


@njit(cache=True)
def count_grams(entries: Entries, table: Array, n: int) -> Array:
    """Count (n-grams, 3): an n-gram, its hits, and the entries that it occurs in."""
    counts, symbols = {0: (0, 0, 0)}, np.empty(MAX_SYMBOLS, np.uint16)
    counts.clear()
    for entry in range(len(entries.numbers)):
        length = read_symbols(entries.units, entries.offsets[entry], table, symbols)
        for position in range(length - n + 1):
            gram = gram_at(symbols, position, n)
            hits, holders, last = counts.get(gram, (0, 0, -1))
            counts[gram] = (hits + 1, holders + (last != entry), entry)
    rows = np.empty((len(counts), 3), np.int64)
    for row, (gram, (hits, holders, _)) in enumerate(counts.items()):
        rows[row, 0], rows[row, 1], rows[row, 2] = gram, hits, holders
    return rows


def list_hits(entries: Entries, counts: Array, dropped: Collection[int], n: int) -> HitLists:
    """Build the hit lists. `counts` is what `count_grams` gave for these entries."""
    kept = counts[~np.isin(counts[:, 0], list(dropped))]
    grams, hits, _ = kept[np.argsort(kept[:, 0])].T.copy()
    starts = np.concatenate([[0], np.cumsum(hits)])
    hit_lists = _fill(entries, symbol_table(), n, grams, starts)
    return HitLists(*map(frozen, (grams, starts, *hit_lists)))


@njit(cache=True)
def _fill(
    entries: Entries, table: Array, n: int, grams: Array, starts: Array
) -> tuple[Array, Array]:
    hit_entries, hit_positions = np.empty(starts[-1], np.uint32), np.empty(starts[-1], np.uint8)
    lists = {gram: index for index, gram in enumerate(grams)}
    ends, symbols = starts.copy(), np.empty(MAX_SYMBOLS, np.uint16)
    for entry in range(len(entries.numbers)):
        length = read_symbols(entries.units, entries.offsets[entry], table, symbols)
        for position in range(length - n + 1):
            gram = gram_at(symbols, position, n)
            if gram in lists:
                index = lists[gram]
                hit_entries[ends[index]], hit_positions[ends[index]] = entry, position
                ends[index] += 1
    return hit_entries, hit_positions
