"""Brings the catalogs in line with the parts, so that no unchanged page is indexed again.

A part that the index does not cover adopts its pages, by their stamps, from entries whose parts
have gone or never came. This needs no record of what became of a part, so it follows any writer
and any kill. Entries that no part adopts are dropped.
"""

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence, Set
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from inkbeam.keyword_search.catalogs import STAMPED, Catalog, as_bytes, joined_years, stamps_of
from inkbeam.keyword_search.columns import last_at_most, starts_of
from inkbeam.keyword_search.index_folder import covered_parts
from inkbeam.keyword_search.keys import ranges
from inkbeam.keyword_search.loading import PartGoneError
from inkbeam.keyword_search.segments import Segment
from inkbeam.output.folder import Output
from inkbeam.schemas.errors import SetupError
from inkbeam.schemas.geometry import Array
from inkbeam.storage import files
from inkbeam.storage.bucket import CONNECTIONS

_PAGES_IN_HAND = 262_144
_RECORD_BITS = 32


class Missing(NamedTuple):
    """The pages of a part that the index lacks."""

    part: str
    total: int  # the part's pages
    pages: pa.Table  # with the columns `STAMPED`


@dataclass(frozen=True, eq=False)
class _Part:
    name: str
    pages: pa.Table
    dated: Array  # for each record that has a date: its page's row, then its number
    years: Array  # of each of those


class Adoption:
    """Matches segments with parts. `amend` gives a segment a new catalog."""

    def __init__(
        self,
        output: Output,
        segments: Sequence[Segment],
        parts: Collection[str],
        amend: Callable[[Segment, Catalog], Segment],
    ) -> None:
        self._output, self._amend = output, amend
        self.segments = list(segments)
        self._settled = covered_parts(segments).intersection(parts)
        self._unsettled = sorted(set(parts) - self._settled)

    def run(self, on_damage: Callable[[SetupError], None]) -> Iterator[Missing]:
        """Yield what no segment has. Afterwards `segments` answer for the parts, and no others."""
        for parts, is_last in self._in_hand(on_damage):
            wanted = _Wanted(parts)
            for at, segment in self._loose():
                catalog = wanted.adopt(segment, self._settled, is_last)
                if catalog is not None:
                    self.segments[at] = self._amend(segment, catalog)
            self._settled.update(part.name for part in parts)
            yield from wanted.missing()

    def _loose(self) -> list[tuple[int, Segment]]:
        numbered = enumerate(self.segments)
        return [(at, own) for at, own in numbered if not self._settled.issuperset(own.parts)]

    def _in_hand(
        self, on_damage: Callable[[SetupError], None]
    ) -> Iterator[tuple[list[_Part], bool]]:
        """Read the unsettled parts some at a time, and tell which are the last."""
        dated = bool(self._loose())

        def read(part: str) -> _Part | None:
            try:
                return _read_part(self._output, part, dated)
            except SetupError as error:
                on_damage(error)
                return None

        held: list[_Part] = []
        count = 0
        for first in range(0, len(self._unsettled), CONNECTIONS):
            if count >= _PAGES_IN_HAND:
                yield held, False
                held, count = [], 0
            some = self._unsettled[first : first + CONNECTIONS]
            for part in filter(None, files.each(read, some, self._output.root)):
                held.append(part)
                count += len(part.pages)
        yield held, True


def _read_part(output: Output, part: str, dated: bool) -> _Part:
    """Read a part's pages, and its records' years: dates are carried after a page is indexed."""
    keys = years = np.zeros(0, np.int64)
    columns = ["page_id", "record", "date_min", "date_max"]
    records = output.read("records", part, columns) if dated else None
    # A writer removes `pages` first, so if that is still there, so were the records.
    pages = output.read("pages", part, STAMPED)
    if not len(pages) and not files.exists(output.path("pages", part)):
        raise PartGoneError(part)
    if records:
        first, last = records["date_min"], records["date_max"]
        cells = [pc.index_in(records["page_id"], pages["page_id"]), records["record"]]
        cells += [pc.year(pc.coalesce(*own)) for own in ((first, last), (last, first))]
        table = pa.table(cells, names=columns).drop_null()
        rows, numbers, *span = (own.to_numpy().astype(np.int64) for own in table.columns)
        keys, years = (rows << _RECORD_BITS) + numbers, joined_years(*span)
    return _Part(part, pages, keys, years)


class _Wanted:
    """The pages of some parts, in one run of rows, as they are being found."""

    def __init__(self, parts: Sequence[_Part]) -> None:
        self._parts, self._starts = parts, starts_of([len(own.pages) for own in parts])
        self._page_ids = as_bytes(i for own in parts for i in own.pages["page_id"].to_pylist())
        self._is_found = np.zeros(len(self._page_ids), bool)
        self._rows = _Lookup(stamps_of(own.pages, own.name) for own in parts)
        shifts = self._starts[:-1] << _RECORD_BITS
        self._records = _Lookup(own.dated + at for own, at in zip(parts, shifts, strict=True))
        self._years = np.concatenate([*(own.years for own in parts), [0]])

    def adopt(self, segment: Segment, settled: Set[str], is_last: bool) -> Catalog | None:
        """Take a segment's loose entries that are wanted here; None if nothing changes."""
        owners = segment.catalog["owners"].whole()
        names = {part.name: at for at, part in enumerate(self._parts)}
        # The last two stand for the negative owners.
        loose = np.array([*(part not in settled for part in segment.parts), False, False])[owners]
        claims = np.array([*(names.get(part, -1) for part in segment.parts), -1, -1])[owners]
        slots = np.flatnonzero(loose)
        rows, firsts = np.unique(self._rows.find(segment.catalog["stamps"].take(slots)), True)
        is_new = ~np.append(self._is_found, True)[rows]
        slots, rows = slots[firsts[is_new]], rows[is_new]
        self._is_found[rows] = True
        homes = last_at_most(self._starts, rows)
        dropped = loose if is_last else claims >= 0
        dropped[slots] = False
        if (claims[slots] == homes).all() and not dropped.any():
            return None
        catalog, page_records = Catalog.read(segment.catalog), segment.data["page_records"].whole()
        if len(slots):
            catalog = replace(
                catalog,
                parts=[*catalog.parts, *names],
                totals=[*catalog.totals, *np.diff(self._starts).tolist()],
                page_ids=catalog.page_ids.astype(np.result_type(catalog.page_ids, self._page_ids)),
            )
            catalog.owners[slots] = len(segment.parts) + homes
            catalog.page_ids[slots] = self._page_ids[rows]
            pages, records = ranges(page_records[slots], page_records[slots + 1])
            keys = (rows[pages] << _RECORD_BITS) + segment.data["record_numbers"].take(records)
            catalog.years[records] = self._years[self._records.find(keys)]
        return catalog.without(dropped, dropped.repeat(np.diff(page_records)))

    def missing(self) -> Iterator[Missing]:
        for part, found in zip(
            self._parts, np.split(self._is_found, self._starts[1:]), strict=False
        ):
            if not found.all():
                yield Missing(part.name, len(found), part.pages.filter(~found))


class _Lookup:
    """Finds numbers' places in some arrays, taken as one."""

    def __init__(self, arrays: Iterable[Array]) -> None:
        self._sorted, self._places = np.unique(
            np.concatenate([np.zeros(0, np.int64), *arrays]), True
        )

    def find(self, numbers: Array) -> Array:
        """Give each number's first place, or -1."""
        if not len(self._sorted):
            return np.full(len(numbers), -1)
        at = last_at_most(self._sorted, numbers)
        return np.where(self._sorted[at] == numbers, self._places[at], -1)
