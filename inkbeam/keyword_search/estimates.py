"""Estimates from postings how well lines answer a query. Only lines that have a key are touched."""

import math
from collections.abc import Sequence

import numpy as np
from numba import njit

from inkbeam.keyword_search.keys import LEVEL_BITS, LEVELS, LINE_BITS, clues_of, type_key
from inkbeam.keyword_search.query import Query
from inkbeam.keyword_search.segments import Segment, lines_of
from inkbeam.schemas.geometry import Array

ROUNDING = 1e-5  # of an estimate
_WINDOW = 512  # lines whose worths are added up at a time
_LINE_MASK = (1 << LINE_BITS) - 1


class Postings:
    """A segment's postings of some keys."""

    def __init__(self, segment: Segment, keys: Array) -> None:
        self._keys = np.unique(keys)
        self.postings, self._bounds = segment.postings_of(self._keys)

    def bounds_of(self, keys: Array | int) -> Array:
        return self._bounds[self._keys.searchsorted(keys)]


class Clues:
    """A query's clues, as arrays."""

    def __init__(self, query: Query) -> None:
        self.each = clues_of(query)
        self._keys = [np.array([key for key, _ in clue]) for clue in self.each]
        self._worths = [np.array([worths for _, worths in clue]) for clue in self.each]
        self._type = [type_key(query.entity_type)] if query.entity_type else []
        self.keys = np.concatenate([*self._keys, np.array(self._type, np.int64)])
        # The estimate of a record that has every key, beyond doubt.
        self._ceilings = np.sqrt([own[:, 0].sum() for own in self._worths])
        self.ceiling = float(self._ceilings.sum())

    def passing(self, found: Postings, least: float, cutoff: float) -> list[tuple[Array, Array]]:
        """Find for each clue the lines that are worth `least`, and the roots of their worths.

        The root favours a record with something of every word over one that lacks a word. A line
        is left out if its record could not reach `cutoff` with it, however good the other clues.
        """
        needed = (cutoff - self.ceiling + self._ceilings - ROUNDING).clip(0).astype(float) ** 2
        return [
            _passing_lines(found.postings, found.bounds_of(keys), worths, max(least, own))
            for keys, worths, own in zip(self._keys, self._worths, needed.tolist(), strict=True)
        ]

    def typed_lines(self, found: Postings) -> Array | None:
        """List the lines that have an entity of the query's type, if it names one."""
        if not self._type:
            return None
        return lines_of(found.postings[slice(*found.bounds_of(self._type[0]))])


def best_of(homes: Array, estimates: Array) -> tuple[Array, Array]:
    """Keep the best estimate of each record or page. `homes` are in order."""
    starts = np.flatnonzero(np.diff(homes, prepend=-1))
    return homes[starts], np.maximum.reduceat(estimates, starts)


def added_up(each: Sequence[tuple[Array, Array]]) -> tuple[Array, Array]:
    """Add up several clues' estimates, by record or page."""
    homes, estimates = map(np.concatenate, zip(*each, strict=True))
    order = np.argsort(homes, kind="stable")  # which merges the sorted runs
    starts = np.flatnonzero(np.diff(homes := homes[order], prepend=-1))
    return homes[starts], np.add.reduceat(estimates[order], starts)


def has_any(lines: Array, spans: Array) -> Array:
    """Tell which spans, (2, records), hold one of these sorted lines."""
    starts, ends = lines.searchsorted(spans)
    return starts < ends


@njit(cache=True)
def _passing_lines(
    postings: Array, bounds: Array, worths: Array, least: float
) -> tuple[Array, Array]:
    """Add up `worths`, (keys, LEVELS), a window of lines at a time. Empty windows are skipped."""
    size = 0
    for key in range(len(bounds)):
        size += bounds[key, 1] - bounds[key, 0]
    lines, roots, count = np.empty(size, np.int64), np.empty(size, np.float64), 0
    totals, places, first = np.zeros(_WINDOW, np.float32), bounds[:, 0].copy(), 0
    while first <= _LINE_MASK:
        following, last = _LINE_MASK + 1, -1
        for key in range(len(bounds)):
            at = places[key]
            while at < bounds[key, 1]:
                line = (postings[at] >> LEVEL_BITS) & _LINE_MASK
                if line >= first + _WINDOW:
                    following = min(following, line)
                    break
                totals[line - first] += worths[key, postings[at] & (LEVELS - 1)]
                at, last = at + 1, max(last, line - first)
            places[key] = at
        for line in range(last + 1):
            if totals[line] >= least:
                lines[count], roots[count] = first + line, math.sqrt(totals[line])
                count += 1
            totals[line] = 0
        first = following
    return lines[:count], roots[:count]
