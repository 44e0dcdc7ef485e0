"""Writes segments, and indexes pages for them."""

import io
import uuid
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import BinaryIO

import numpy as np
import pyarrow as pa

from inkbeam.keyword_search.catalogs import Catalog, joined_years
from inkbeam.keyword_search.chunks import pack, pack_numbers
from inkbeam.keyword_search.columns import Columns, starts_of, write_columns
from inkbeam.keyword_search.keys import LEVEL_BITS, postings_of
from inkbeam.keyword_search.loading import page_posteriors_in
from inkbeam.keyword_search.page_posteriors import PagePosteriors
from inkbeam.keyword_search.segments import BLOCK, FOLDER, SEGMENT
from inkbeam.keyword_search.spelling import RECORD_END
from inkbeam.schemas.geometry import Array


def new_name() -> str:
    return uuid.uuid4().hex[:16] + SEGMENT


@dataclass(frozen=True, eq=False)
class Outline:
    """How a segment's lines fall into records and pages."""

    page_sizes: Array  # (pages,) in records; 0 for a page that has no lines
    posting_counts: Array  # (pages,)
    record_sizes: Array  # (records,) in lines
    record_numbers: Array  # (records,) as `PagePosteriors.records` has them
    types: frozenset[str]  # of its entities

    @classmethod
    def read(cls, data: Columns) -> "Outline":
        return cls(
            np.diff(data["page_records"].whole()),
            data["posting_counts"].whole(),
            np.diff(data["record_lines"].whole()),
            data["record_numbers"].whole(),
            frozenset(data.notes["types"]),
        )

    @classmethod
    def joined(cls, each: Sequence["Outline"]) -> "Outline":
        return cls(
            np.concatenate([own.page_sizes for own in each]),
            np.concatenate([own.posting_counts for own in each]),
            np.concatenate([own.record_sizes for own in each]),
            np.concatenate([own.record_numbers for own in each]),
            frozenset[str]().union(*(own.types for own in each)),
        )

    def only(self, pages: Array) -> "Outline":
        """Keep the pages of a mask."""
        records = pages.repeat(self.page_sizes)
        by_page = self.page_sizes[pages], self.posting_counts[pages]
        return Outline(
            *by_page, self.record_sizes[records], self.record_numbers[records], self.types
        )

    def new_lines(self, pages: Array) -> tuple[Array, Array]:
        """Mask the lines of a mask's pages, and tell how many other lines come before each."""
        lines = pages.repeat(self.page_sizes).repeat(self.record_sizes)
        return lines, np.cumsum(~lines) - ~lines


class SegmentWriter:
    """Writes a segment as it comes: all pages, then all postings in order, then the rest."""

    def __init__(self, sink: BinaryIO) -> None:
        self._sink = sink
        self._page_bytes: list[int] = []
        self._block_bytes: list[int] = []
        self._block_starts: list[int] = []

    def add_pages(self, chunks: Iterable[bytes], sizes: Iterable[int]) -> None:
        """Add packed pages of these sizes. The `chunks` may be cut anywhere."""
        self._sink.writelines(chunks)
        self._page_bytes += sizes

    def add_blocks(
        self, chunks: Iterable[bytes], sizes: Iterable[int], starts: Iterable[int]
    ) -> None:
        """Add packed blocks likewise, with the first posting of each."""
        self._sink.writelines(chunks)
        self._block_bytes += sizes
        self._block_starts += starts

    def add_postings(self, postings: Array) -> None:
        blocks = packed_blocks(postings)
        self.add_blocks(blocks, map(len, blocks), postings[::BLOCK].tolist())

    def finish(self, outline: Outline, catalog: Catalog, replaces: Sequence[str] = ()) -> None:
        """End the segment. Wherever it is, those that it `replaces` count for nothing."""
        page_offsets, page_records = starts_of(self._page_bytes), starts_of(outline.page_sizes)
        record_lines, (notes, arrays) = starts_of(outline.record_sizes), catalog.stored()
        arrays |= {
            "page_offsets": page_offsets,
            "page_lines": record_lines[page_records],
            "page_records": page_records,
            "posting_counts": outline.posting_counts,
            "record_lines": record_lines,
            "record_numbers": outline.record_numbers,
            "block_offsets": page_offsets[-1] + starts_of(self._block_bytes),
            "block_starts": np.array(self._block_starts, np.int64),
        }
        notes |= {"types": sorted(outline.types), "replaces": replaces}
        write_columns(self._sink, notes, arrays)


def packed_blocks(postings: Array) -> list[bytes]:
    return [pack_numbers(postings[at : at + BLOCK]) for at in range(0, len(postings), BLOCK)]


@dataclass(frozen=True, eq=False)
class Draft:
    """A small segment in memory, without its catalog."""

    pages: list[bytes]  # packed; empty for one that has no lines
    blocks: list[bytes]
    block_starts: list[int]
    outline: Outline
    years: Array  # (records,)

    @classmethod
    def of(cls, pages: Iterable[PagePosteriors | None]) -> "Draft":
        """Index pages. None stands for one that has no lines."""
        packed, page_sizes, record_ends, numbers, years = [], [], [0], [], []
        postings, types = [np.zeros(0, np.int64)], set[str]()
        for page in pages:
            if page is None:
                packed.append(b"")
                page_sizes.append(0)
                postings.append(postings[0])
                continue
            start = record_ends[-1]
            lasts = [line for line, end in enumerate(page.breaks) if end == RECORD_END]
            packed.append(pack(replace(page, page_id="", part="", years=[]).to_bytes()))
            page_sizes.append(len(lasts))
            postings.append(postings_of(page) + (start << LEVEL_BITS))
            record_ends += [start + line + 1 for line in lasts]
            numbers += [page.records[line] for line in lasts]
            years += [joined_years(*page.years[line]) for line in lasts]
            types.update(kind for kind, *_ in page.entities)
        columns = page_sizes, list(map(len, postings[1:])), np.diff(record_ends), numbers
        sizes, counts, lines, records = (np.array(own, np.int64) for own in columns)
        outline = Outline(sizes, counts, lines, records, frozenset(types))
        ordered = np.sort(np.concatenate(postings))
        starts = ordered[::BLOCK].tolist()
        return cls(packed, packed_blocks(ordered), starts, outline, np.array(years, np.int64))

    def to_bytes(self, catalog: Catalog, replaces: Sequence[str] = ()) -> bytes:
        writer = SegmentWriter(sink := io.BytesIO())
        writer.add_pages(self.pages, map(len, self.pages))
        writer.add_blocks(self.blocks, map(len, self.blocks), self.block_starts)
        writer.finish(self.outline, catalog, replaces)
        return sink.getvalue()

    def as_companion(self, pages: pa.Table, part: str) -> dict[str, bytes]:
        """Make the segment of a whole part, by its place in the output."""
        catalog = Catalog.of_part(part, len(pages), pages, self.years)
        return {f"{FOLDER}/{new_name()}": self.to_bytes(catalog)}


def index_batch(tables: Mapping[str, pa.Table], part: str) -> dict[str, bytes]:
    """Index a batch that is being staged, as the `companions` of `Staging.stage`."""
    if not len(pages := tables["pages"]):
        return {}
    return Draft.of(page_posteriors_in(tables)).as_companion(pages, part)
