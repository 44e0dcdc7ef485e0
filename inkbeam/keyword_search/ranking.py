"""Finds the indexed pages that promise most for a query. A page is as good as its best record."""

from collections.abc import Container, Iterator, Sequence
from functools import partial
from itertools import islice

import numpy as np

from inkbeam.keyword_search.catalogs import split_years
from inkbeam.keyword_search.estimates import ROUNDING, Clues, Postings, added_up, best_of, has_any
from inkbeam.keyword_search.keys import ranges, type_key
from inkbeam.keyword_search.page_posteriors import PagePosteriors
from inkbeam.keyword_search.query import Query
from inkbeam.keyword_search.segments import Entry, Segment, lines_of, pages_of
from inkbeam.schemas.geometry import Array
from inkbeam.storage import files
from inkbeam.storage.bucket import CONNECTIONS

_ENTRIES_AT_ONCE = 512


def promising_pages(
    segments: Sequence[Segment], query: Query, depth: int | None, within: Container[str] | None
) -> Iterator[PagePosteriors]:
    """Yield the pages that the filters allow: the `depth` most promising first, in order."""
    return pages_of(islice(_Ranking(query, within).entries(segments, depth), depth))


class _Ranking:
    def __init__(self, query: Query, within: Container[str] | None) -> None:
        self._query, self._clues, self._within = query, Clues(query), within
        self._masks: dict[Segment, Array] = {}  # of the pages within
        self._cutoff = 0.0  # what a page must beat, once there are enough

    def entries(self, segments: Sequence[Segment], depth: int | None) -> Iterator[Entry]:
        is_remote, dated = any(own.data.file.is_remote for own in segments), self._query.is_dated
        homes, pages = self._best(segments, depth, is_remote) if depth else np.zeros((2, 0), int)

        def look_up(home: int) -> Iterator[Entry]:
            return iter(segments[home].entries(pages[homes == home], dated))

        used = np.unique(homes).tolist()
        found = dict(zip(used, (files.at_once if is_remote else map)(look_up, used), strict=True))
        yield from (next(found[home]) for home in homes.tolist())
        # A page with none of the keys may still hold a word that was badly misread.
        for home, segment in enumerate(segments):
            rest = np.setdiff1d(self._all_pages(segment), pages[homes == home], assume_unique=True)
            for at in range(0, len(rest), _ENTRIES_AT_ONCE):
                yield from segment.entries(rest[at : at + _ENTRIES_AT_ONCE], dated)

    def _best(self, segments: Sequence[Segment], depth: int, is_remote: bool) -> Array:
        """Find the best pages that have any key: their segments' places, and their numbers."""
        best, estimates = np.zeros((2, 0), np.int64), np.zeros(0)
        step, each = (CONNECTIONS, files.at_once) if is_remote else (1, map)
        for first in range(0, len(segments), step):
            if self._cutoff > self._clues.ceiling - ROUNDING:
                break
            found = each(partial(self._estimates, depth=depth), segments[first : first + step])
            for home, (pages, own) in enumerate(found, first):
                best = np.hstack([best, [np.full_like(pages, home), pages]])
                order = np.argsort(-(estimates := np.append(estimates, own)), kind="stable")[:depth]
                best, estimates = best[:, order], estimates[order]
            self._cutoff = estimates[-1] if len(estimates) == depth else 0.0
        return best

    def _estimates(self, segment: Segment, depth: int) -> tuple[Array, Array]:
        """Find a segment's best pages, of those that beat the cutoff, and their estimates."""
        pages, estimates = np.zeros(0, np.int64), np.zeros(0)
        if self._within is not None and not self._mask(segment, self._within).any():
            return pages, estimates
        found = Postings(segment, self._clues.keys)
        passing = self._clues.passing(found, ROUNDING, self._cutoff)
        if not any(len(lines) for lines, _ in passing):
            return pages, estimates
        # No record is better than its page's best lines, so most pages need no closer look.
        starts, bounds = segment.data["page_lines"].whole(), np.zeros(segment.page_count)
        cuts = [lines.searchsorted(starts) for lines, _ in passing]
        for own, (_, roots) in zip(cuts, passing, strict=True):
            filled = np.flatnonzero(np.diff(own))
            bounds[filled] += np.maximum.reduceat(roots, own[filled])
        left = np.flatnonzero(bounds > self._cutoff)
        left = left[self._allows_pages(segment, left)]
        if len(passing) == 1 and not self._query.is_dated and not self._query.type:
            return left, bounds[left]
        left, size = left[np.argsort(-bounds[left], kind="stable")], depth
        typed = self._clues.typed_lines(found)
        while len(left) and np.count_nonzero(estimates >= bounds[left[0]]) < depth:
            some, left, size = np.sort(left[:size]), left[size:], 4 * size
            places = [ranges(own[some], own[some + 1])[1] for own in cuts]
            each = [
                (lines[at], roots[at]) for at, (lines, roots) in zip(places, passing, strict=True)
            ]
            more, better = self._by_record(segment, each, typed)
            pages, estimates = np.append(pages, more), np.append(estimates, better)
        return pages, estimates

    def _by_record(
        self, segment: Segment, passing: list[tuple[Array, Array]], typed: Array | None
    ) -> tuple[Array, Array]:
        """Estimate the pages of each clue's lines by their best records that the filters allow."""
        lines, cuts = [own for own, _ in passing], np.cumsum([len(own) for own, _ in passing])
        homes = np.split(segment.data["record_lines"].locate(np.concatenate(lines)), cuts[:-1])
        each = [best_of(own, roots) for own, (_, roots) in zip(homes, passing, strict=True)]
        records, sums = added_up(each)
        kept = np.flatnonzero(sums > self._cutoff)
        kept = kept[self._allows_records(segment, records[kept], typed)]
        return best_of(segment.data["page_records"].locate(records[kept]), sums[kept])

    def _all_pages(self, segment: Segment) -> Array:
        """List the pages that the filters allow."""
        if self._within is not None and not self._mask(segment, self._within).any():
            return np.zeros(0, np.int64)
        pages, kind, typed = segment.with_lines(), self._query.entity_type, None
        if kind:
            postings, ((start, end),) = segment.postings_of(np.array([type_key(kind)]))
            typed = lines_of(postings[start:end])
        if kind or self._query.is_dated:
            records = np.arange(segment.catalog["years"].rows)
            records = records[self._allows_records(segment, records, typed)]
            pages = np.unique(segment.data["page_records"].locate(records))
        return pages[self._allows_pages(segment, pages)]

    def _allows_pages(self, segment: Segment, pages: Array) -> Array:
        allowed = segment.are_live(pages)
        return (
            allowed if self._within is None else allowed & self._mask(segment, self._within)[pages]
        )

    def _allows_records(self, segment: Segment, records: Array, typed: Array | None) -> Array:
        allowed = np.ones(len(records), bool)
        if self._query.is_dated:
            allowed &= self._query.allows_years(
                *split_years(segment.catalog["years"].take(records))
            )
        if typed is not None:
            allowed &= has_any(
                typed, segment.data["record_lines"].take(np.add(records, [[0], [1]]))
            )
        return allowed

    def _mask(self, segment: Segment, within: Container[str]) -> Array:
        if segment not in self._masks:
            self._masks[segment] = segment.among(within)
        return self._masks[segment]
