"""Reads a segment: a file that indexes some pages, and never changes.

    each page's posteriors, a chunk  |  the sorted postings, in blocks  |  arrays, as in `columns`

Pages, records and lines are numbered through the segment. The arrays are:

    page_offsets                   where each page starts in the file
    page_lines, page_records       its first line and its first record
    posting_counts                 its postings
    record_lines, record_numbers   each record's first line, and its number in the tables
    block_offsets, block_starts    where each block starts in the file, and its first posting

and those of its first catalog. A later catalog is a small file beside it.
"""

from collections.abc import Container, Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import islice
from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np
import pyarrow as pa

from inkbeam.keyword_search.catalogs import split_years
from inkbeam.keyword_search.chunks import blaming, unpack, unpack_numbers
from inkbeam.keyword_search.columns import Columns
from inkbeam.keyword_search.keys import KEY_SHIFT, LEVEL_BITS, LINE_BITS, ranges
from inkbeam.keyword_search.page_posteriors import PagePosteriors
from inkbeam.schemas.geometry import Array
from inkbeam.storage import files
from inkbeam.storage.bucket import CONNECTIONS

FOLDER = "_search"
SEGMENT, CATALOG = ".segment", ".catalog"
# Postings in a block: a look-up unpacks one in a few hundredths of a millisecond.
BLOCK = 4096
_AND_NEXT = np.arange(2)


def lines_of(postings: Array) -> Array:
    return (postings >> LEVEL_BITS) & ((1 << LINE_BITS) - 1)


@runtime_checkable
class Masking(Protocol):
    """A container of page ids that can be asked about many at once."""

    def mask(self, page_ids: pa.Array) -> Array: ...


class Entry(NamedTuple):
    """An indexed page, not yet read."""

    segment: "Segment"
    start: int
    end: int
    page_id: str
    part: str
    years: list[int]  # of each record, joined; none if they were not asked for


@dataclass(frozen=True, eq=False)
class Segment:
    """A segment with its catalog. It holds only their headers, and reads all else on demand."""

    data: Columns
    catalog: Columns

    @property
    def name(self) -> str:
        return self.data.file.name

    @property
    def size(self) -> int:
        return self.data.file.size

    @property
    def page_count(self) -> int:
        return self.catalog["owners"].rows

    @property
    def parts(self) -> list[str]:
        return self.catalog.notes["parts"]

    @property
    def live(self) -> int:
        """The number of pages that it answers for."""
        return self.catalog.notes["live"]

    @property
    def dropped(self) -> int:
        """The number of pages that have left the tables, and are yet to leave the segment."""
        return self.catalog.notes["dropped"]

    def are_live(self, pages: Array) -> Array:
        if self.live == self.page_count:
            return np.ones(len(pages), bool)
        return self.catalog["owners"].take(pages) >= 0

    def with_lines(self) -> Array:
        """List the live pages that have lines."""
        pages = np.flatnonzero(np.diff(self.data["page_lines"].whole()))
        return pages[self.are_live(pages)]

    def page_ids(self) -> Array:
        return self.catalog["page_ids"].whole()

    def among(self, page_ids: Container[str]) -> Array:
        """Mask the pages that have one of these ids."""
        if isinstance(page_ids, Masking):
            return page_ids.mask(pa.array(self.page_ids()).cast(pa.string()))
        own = map(bytes.decode, self.page_ids().tolist())
        return np.fromiter(map(page_ids.__contains__, own), bool, self.page_count)

    def entries(self, pages: Array, dated: bool) -> list[Entry]:
        """Look these live pages up. Only `dated` ones will know their years."""
        spans = self.data["page_offsets"].take(pages[:, None] + _AND_NEXT).tolist()
        page_ids, owners = (self.catalog[name].take(pages) for name in ("page_ids", "owners"))
        years: list[list[int]] = [[]] * len(pages)
        if dated:
            starts, ends = self.data["page_records"].take(pages[:, None] + _AND_NEXT).T
            found = self.catalog["years"].take(ranges(starts, ends)[1])
            years = [own.tolist() for own in np.split(found, (ends - starts).cumsum())[:-1]]
        return [
            Entry(self, start, end, page_id.decode(), self.parts[owner], own)
            for (start, end), page_id, owner, own in zip(
                spans, page_ids, owners, years, strict=True
            )
        ]

    def page(self, entry: Entry) -> PagePosteriors:
        page = self.stored_page(entry.start, entry.end)
        spans = dict(zip(dict.fromkeys(page.records), map(split_years, entry.years), strict=False))
        years = [spans.get(record, (0, 0)) for record in page.records]
        return replace(page, page_id=entry.page_id or page.page_id, part=entry.part, years=years)

    def stored_page(self, start: int, end: int) -> PagePosteriors:
        with blaming(self.name):
            return PagePosteriors.from_bytes(unpack(self.data.file.read(start, end)))

    def blocks_of(self, keys: Array) -> Array:
        """Find the first block that may have each key, and the one after the last: (keys, 2)."""
        if not self.data["block_starts"].rows:
            return np.zeros((len(keys), 2), np.int64)
        bounds = ((keys[:, None] + _AND_NEXT) << KEY_SHIFT) - _AND_NEXT
        return self.data["block_starts"].locate(bounds.ravel()).reshape(-1, 2) + _AND_NEXT

    def postings_of(self, keys: Array) -> tuple[Array, Array]:
        """Read the blocks of many keys, each once; and where each key lies in them: (keys, 2)."""
        numbers = np.unique(ranges(*self.blocks_of(keys).T)[1])
        found = self.postings_in(*self.data["block_offsets"].take(numbers[:, None] + _AND_NEXT).T)
        return found, np.searchsorted(found, (keys[:, None] + _AND_NEXT) << KEY_SHIFT)

    def postings_in(self, starts: Array, ends: Array) -> Array:
        """Read the blocks that lie between these offsets."""
        found, size = np.empty(len(starts) * BLOCK, np.int64), 0
        with blaming(self.name):
            for chunk in self.data.file.read_each(starts.tolist(), ends.tolist()):
                block = unpack_numbers(chunk)
                found[size : size + len(block)] = block
                size += len(block)
        return found[:size]


def pages_of(entries: Iterable[Entry]) -> Iterator[PagePosteriors]:
    """Read pages as they are needed; from a store a little ahead, in threads."""
    left = iter(entries)
    for first in left:
        if first.segment.data.file.is_remote:
            some = [first, *islice(left, 4 * CONNECTIONS - 1)]
            yield from files.at_once(lambda own: own.segment.page(own), some)
        else:
            yield first.segment.page(first)
