"""Picks from the index the few lines that each query of a list is worth scoring on.

The estimates are those of `ranking`. But a single search scores whole pages, while hundreds of
queries would then need every page many times over.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numba import njit

from inkbeam.keyword_search.keys import LEVEL_BITS, LEVELS, LINE_BITS, Clue, clues_of, type_key
from inkbeam.keyword_search.query import Query
from inkbeam.keyword_search.segments import Segment, lines_of
from inkbeam.schemas.geometry import Array

# The least share of a word's trigrams that a line must have. On dev this keeps 99% of the true
# hits of whole pages; 0.5 keeps 97%.
MIN_WORTH = 0.35
# A shorter word may lose all its trigrams to one misread letter, so a record need not show it.
_MIN_TRIGRAMS = 4
# An estimate with this share of the highest possible one is of words that were transcribed so.
_NEARLY = 0.95


@dataclass(frozen=True, eq=False)
class _Postings:
    """A segment's postings of some keys, and how its lines fall into records."""

    postings: Array
    bounds: Array  # (keys, 2), into `postings`
    records: Array  # (lines,)


class Shortlist:
    """Keeps one query's most promising lines: those of `depth` records, or of all with None.

    For one word each line counts as a record. `sure_depth` are enough if they all have the words
    in their transcription.
    """

    def __init__(self, query: Query, depth: int | None, sure_depth: int | None) -> None:
        self.query, self._depth, self._sure_depth = query, depth, sure_depth
        self.clues = clues_of(query)
        self._worths = [np.array([worths for _, worths in clue]) for clue in self.clues]
        self._sure = _NEARLY * sum(math.sqrt(own[:, 0].sum()) for own in self._worths)
        self._cutoff = 0.0
        self.lines, self._homes = np.zeros((2, 0), np.int64)  # numbered through all segments
        self._estimates = np.zeros(0)

    def add(self, found: _Postings, keys: list[Array], allowed: Array, first_line: int) -> None:
        """Consider a segment. `keys` index its bounds, clue by clue; `allowed` masks records."""
        passing = [
            _passing_lines(found.postings, found.bounds[own], worths, len(found.records), MIN_WORTH)
            for own, worths in zip(keys, self._worths, strict=True)
        ]
        if len(passing) == 1:
            lines = homes = passing[0][0]
            estimates = np.sqrt(passing[0][1])
        else:
            by_record = self._record_estimates(passing, found.records, len(allowed))
            lines = np.concatenate([own for own, _ in passing])
            lines = np.unique(lines[by_record[found.records[lines]] > self._cutoff])
            homes = found.records[lines]
            estimates = by_record[homes]
        kept = (estimates > self._cutoff) & allowed[found.records[lines]]
        if kept.any():
            self._keep_best(lines[kept] + first_line, homes[kept] + first_line, estimates[kept])

    def _record_estimates(
        self, passing: list[tuple[Array, Array]], records: Array, size: int
    ) -> Array:
        estimates = np.zeros(size)
        for clue, (lines, worths) in zip(self.clues, passing, strict=True):
            best = np.full(size, -np.inf if _is_needed(clue) else 0.0, np.float32)
            np.maximum.at(best, records[lines], np.sqrt(worths))
            estimates += best
        return estimates

    def _keep_best(self, lines: Array, homes: Array, estimates: Array) -> None:
        estimates = np.concatenate([self._estimates, estimates])
        order = np.argsort(-estimates, kind="stable")
        lines = np.concatenate([self.lines, lines])[order]
        homes, estimates = np.concatenate([self._homes, homes])[order], estimates[order]
        if self._depth and self._sure_depth:
            starts = np.flatnonzero(np.diff(homes, prepend=-1))
            sure = np.count_nonzero(estimates[starts] >= self._sure)
            if len(starts) > (
                depth := self._sure_depth if sure > self._sure_depth else self._depth
            ):
                order = order[: starts[depth]]
                self._cutoff = estimates[len(order) - 1]
        self.lines, self._homes, self._estimates = (
            own[: len(order)] for own in (lines, homes, estimates)
        )


def fill(shortlists: Sequence[Shortlist], segment: Segment, pages: Array, first_line: int) -> None:
    """Offer a segment's lines to each shortlist, unpacking each posting once. `pages` is a mask."""
    types = {own.query.entity_type for own in shortlists}
    keys = {key for own in shortlists for clue in own.clues for key, _ in clue}
    keys.update(type_key(kind) for kind in types if kind)
    place = {key: number for number, key in enumerate(sorted(keys))}
    records = np.arange(len(segment.record_sizes)).repeat(segment.record_sizes)
    found = _Postings(*segment.postings_of(np.array(list(place))), records)
    live = {kind: pages.repeat(segment.page_sizes) for kind in types}
    for kind in filter(None, types):
        typed = records[lines_of(found.postings[slice(*found.bounds[place[type_key(kind)]])])]
        live[kind] &= np.bincount(typed, minlength=len(segment.years)) > 0
    for own in shortlists:
        allowed = live[own.query.entity_type] & own.query.allows_years(*segment.years.T)
        own_keys = [np.array([place[key] for key, _ in clue]) for clue in own.clues]
        own.add(found, own_keys, allowed, first_line)


def _is_needed(clue: Clue) -> bool:
    return len(clue) > _MIN_TRIGRAMS


@njit(cache=True)
def _passing_lines(
    postings: Array, bounds: Array, worths: Array, size: int, least: float
) -> tuple[Array, Array]:
    """Add up a clue's `worths`, (keys, LEVELS): the lines that reach `least`, and their sums."""
    totals = np.zeros(size, np.float32)
    for key in range(len(bounds)):
        for posting in postings[bounds[key, 0] : bounds[key, 1]]:
            line = (posting >> LEVEL_BITS) & ((1 << LINE_BITS) - 1)
            totals[line] += worths[key, posting & (LEVELS - 1)]
    lines = np.flatnonzero(totals >= least)
    return lines, totals[lines]
