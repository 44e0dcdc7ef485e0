"""Finds the indexed pages that promise most for a query. A page is as good as its best record."""

from collections.abc import Container, Iterator, Sequence
from itertools import islice

import numpy as np

from inkbeam.keyword_search.catalogs import split_years
from inkbeam.keyword_search.columns import Column
from inkbeam.keyword_search.estimates import Clues, Postings, added_up, best_of, has_any
from inkbeam.keyword_search.keys import type_key
from inkbeam.keyword_search.page_posteriors import PagePosteriors
from inkbeam.keyword_search.query import Query
from inkbeam.keyword_search.segments import Entry, Segment, lines_of, pages_of
from inkbeam.schemas.geometry import Array
from inkbeam.storage import files
from inkbeam.storage.bucket import CONNECTIONS

_ROUNDING = 1e-5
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
            if self._cutoff > self._clues.ceiling - _ROUNDING:
                break
            found = each(self._estimates, segments[first : first + step])
            for home, (pages, own) in enumerate(found, first):
                best = np.hstack([best, [np.full_like(pages, home), pages]])
                order = np.argsort(-(estimates := np.append(estimates, own)), kind="stable")[:depth]
                best, estimates = best[:, order], estimates[order]
            self._cutoff = estimates[-1] if len(estimates) == depth else 0.0
        return best

    def _estimates(self, segment: Segment) -> tuple[Array, Array]:
        """Find a segment's pages that beat the cutoff, and their estimates."""
        if self._within is not None and not self._mask(segment, self._within).any():
            return np.zeros(0, np.int64), np.zeros(0)
        found, is_single = Postings(segment, self._clues.keys), len(self._clues.each) == 1
        passing = self._clues.passing(found, is_single * self._cutoff**2 + _ROUNDING)
        # No record is better than its page's best lines, so most pages need no closer look.
        homes, pages, bounds = _summed_by(segment.data["page_lines"], passing)
        kept = np.flatnonzero(bounds > self._cutoff)
        kept = kept[self._allows_pages(segment, pages[kept])]
        if not len(kept) or (is_single and not self._query.is_dated and not self._query.type):
            return pages[kept], bounds[kept]
        masks = [np.isin(own, pages[kept]) for own in homes]
        passing = [(lines[m], own[m]) for m, (lines, own) in zip(masks, passing, strict=True)]
        _, records, sums = _summed_by(segment.data["record_lines"], passing)
        kept = np.flatnonzero(sums > self._cutoff)
        kept = kept[self._allows_records(segment, records[kept], self._clues.typed_lines(found))]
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


def _summed_by(
    starts: Column, passing: list[tuple[Array, Array]]
) -> tuple[list[Array], Array, Array]:
    """Find the page or record of each clue's lines; then list those, with their clues' sums."""
    cuts = np.cumsum([len(lines) for lines, _ in passing])[:-1]
    homes = np.split(starts.locate(np.concatenate([lines for lines, _ in passing])), cuts)
    each = [best_of(own, estimates) for own, (_, estimates) in zip(homes, passing, strict=True)]
    return homes, *added_up(each)
