"""Picks from the index the few lines that each query of a list is worth scoring on.

The estimates are those of `ranking`. But a single search scores whole pages, while hundreds of
queries would then need every page many times over.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from inkbeam.keyword_search.catalogs import split_years
from inkbeam.keyword_search.columns import last_at_most
from inkbeam.keyword_search.estimates import Clues, Postings, added_up, best_of, has_any
from inkbeam.keyword_search.keys import ranges
from inkbeam.keyword_search.query import Query
from inkbeam.keyword_search.segments import Segment
from inkbeam.schemas.geometry import Array

# The least share of a word's trigrams that a line must have. On dev this keeps 99% of the true
# hits of whole pages; 0.5 keeps 97%.
MIN_WORTH = 0.35
# A shorter word may lose all its trigrams to one misread letter, so a record need not show it.
_MIN_TRIGRAMS = 4
# An estimate with this share of the highest possible one is of words that were transcribed so.
_NEARLY = 0.95
# Some 130 MB of postings. A longer list takes a full segment in several turns.
_BLOCKS_IN_HAND = 4000


class _Records:
    """A segment's records, which all the queries of a list share."""

    def __init__(self, segment: Segment, dated: bool) -> None:
        self.starts, sizes = (
            segment.data["record_lines"].whole(),
            segment.data["page_records"].whole(),
        )
        self._live = segment.are_live(np.arange(segment.page_count)).repeat(np.diff(sizes))
        self._years = segment.catalog["years"].whole() if dated else None

    def allowed(self, lines: Array, query: Query, typed: Array | None) -> Array:
        """Mask the lines whose records the filters allow. `typed` are the type's lines."""
        records = last_at_most(self.starts, lines)
        allowed = self._live[records]
        if self._years is not None:
            allowed &= query.allows_years(*split_years(self._years[records]))
        if typed is not None:
            allowed &= has_any(typed, self.starts[np.add(records, [[0], [1]])])
        return allowed


class Shortlist:
    """Keeps one query's most promising lines: those of `depth` records, or of all with None.

    For one word each line counts as a record. `sure_depth` are enough if they all have the words
    in their transcription.
    """

    def __init__(self, query: Query, depth: int | None, sure_depth: int | None) -> None:
        self.query, self._depth, self._sure_depth = query, depth, sure_depth
        self.clues = Clues(query)
        self._sure = _NEARLY * self.clues.ceiling
        self._cutoff = 0.0
        self.lines, self._homes = np.zeros((2, 0), np.int64)  # each with its segment's number
        self._estimates = np.zeros(0)

    def add(self, found: Postings, records: _Records, first_line: int) -> None:
        """Consider a segment."""
        is_single = len(self.clues.each) == 1  # else a good record's weaker lines are scored too
        passing = self.clues.passing(found, MIN_WORTH, is_single * self._cutoff)
        if is_single:
            lines, homes, estimates = passing[0][0], *passing[0]
        else:
            lines, homes, estimates = self._by_record(passing, records)
        kept = np.flatnonzero(estimates > self._cutoff)
        if len(kept):
            kept = kept[records.allowed(lines[kept], self.query, self.clues.typed_lines(found))]
            self._keep_best(lines[kept] + first_line, homes[kept] + first_line, estimates[kept])

    def _by_record(
        self, passing: list[tuple[Array, Array]], records: _Records
    ) -> tuple[Array, ...]:
        """Give the lines of the records that have every needed clue, their records, and theirs."""
        homes = [last_at_most(records.starts, lines) for lines, _ in passing]
        each = [best_of(own, estimates) for own, (_, estimates) in zip(homes, passing, strict=True)]
        found, sums = added_up(each)
        for clue, (own, _) in zip(self.clues.each, each, strict=True):
            if len(clue) > _MIN_TRIGRAMS:
                sums[~np.isin(found, own)] = 0
        kept = found[sums > self._cutoff]
        lines = np.concatenate([own for own, _ in passing])[np.isin(np.concatenate(homes), kept)]
        own = last_at_most(records.starts, lines := np.unique(lines))
        return lines, own, sums[found.searchsorted(own)]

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


def fill(shortlists: Sequence[Shortlist], segment: Segment, first_line: int) -> None:
    """Offer a segment's lines to each shortlist. Many share the postings that are unpacked."""
    records = _Records(segment, any(own.query.is_dated for own in shortlists))
    for some in _turns(shortlists, segment):
        found = Postings(segment, np.concatenate([own.clues.keys for own in some]))
        for own in some:
            own.add(found, records, first_line)


def _turns(shortlists: Sequence[Shortlist], segment: Segment) -> Iterator[Sequence[Shortlist]]:
    if segment.data["block_starts"].rows <= _BLOCKS_IN_HAND:
        yield shortlists
        return
    ordered = sorted(shortlists, key=lambda own: own.query.terms)  # neighbours share trigrams
    spans = segment.blocks_of(np.concatenate([own.clues.keys for own in ordered]))
    cuts = np.cumsum([len(own.clues.keys) for own in ordered])[:-1]
    first, held = 0, set[int]()
    for at, own in enumerate(np.split(spans, cuts)):
        held.update(blocks := ranges(*own.T)[1].tolist())
        if len(held) > _BLOCKS_IN_HAND and at > first:
            yield ordered[first:at]
            first, held = at, set(blocks)
    yield ordered[first:]
