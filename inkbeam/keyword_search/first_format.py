"""Reads the segments of format 1, and converts them.

_search/NAME/data           chunks: each page's posteriors, the blocks of postings, and a directory
                            of arrays. Then where that directory starts
_search/NAME/segment.json   the version, the size of the data, and which slices of parts it has

Pages and blocks are packed as they are today. Pages that have no lines are left out.
"""

import io
import json
import struct
import zlib
from collections import Counter
from collections.abc import Container
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress

import numpy as np

from inkbeam.keyword_search.building import Draft, Outline, new_name, packed_blocks
from inkbeam.keyword_search.catalogs import STAMPED, Catalog, as_bytes, joined_years, stamps_of
from inkbeam.keyword_search.chunks import ChunkFile, blaming, unpack
from inkbeam.keyword_search.columns import Column, Columns, last_at_most, starts_of, write_columns
from inkbeam.keyword_search.keys import LEVEL_BITS
from inkbeam.keyword_search.page_posteriors import PagePosteriors
from inkbeam.keyword_search.segments import BLOCK, FOLDER, Segment, lines_of
from inkbeam.output.folder import Output
from inkbeam.output.parquet import DamagedFileError
from inkbeam.schemas.compatibility import parse_versioned
from inkbeam.schemas.geometry import Array
from inkbeam.storage import files

HEADER = "segment.json"
_TRAILER = struct.Struct("<Q")


class _Directory(Columns):
    """Today's arrays, made in memory, for the chunks of a file that has others."""

    def __init__(self, data: bytes, file: ChunkFile) -> None:
        self._arrays = Columns(ChunkFile(file.name, data, len(data)))
        self.file, self.notes = file, self._arrays.notes

    def __getitem__(self, name: str) -> Column:
        return self._arrays[name]


@dataclass(frozen=True, eq=False)
class FirstSegment(Segment):
    """A segment of format 1. It counts a part's slices and not its pages, and has no stamps."""

    def page_ids(self) -> Array:
        return self._page_ids

    @cached_property
    def _page_ids(self) -> Array:
        offsets = self.data["page_offsets"].whole().tolist()
        return as_bytes(page.page_id for page in map(self.stored_page, offsets, offsets[1:]))


def open_first(output: Output, name: str) -> FirstSegment:
    with blaming(name):
        path = output.path(FOLDER, name, HEADER)
        fields = parse_versioned(files.read(path), path, 1, "damaged")
        if fields["checksum"] != zlib.crc32(json.dumps(slices := fields["slices"]).encode()):
            raise ValueError("wrong checksum")
        file = ChunkFile(name, path := output.path(FOLDER, name, "data"), files.size(path))
        if file.size != fields["size"]:
            raise ValueError("wrong size")
        (start,) = _TRAILER.unpack(file.read(end := file.size - _TRAILER.size, file.size))
        old = np.load(io.BytesIO(unpack(file.read(start, end))))
    pages, offsets = len(page_records := starts_of(old["page_sizes"])) - 1, old["offsets"]
    record_lines = starts_of(old["record_sizes"])
    held = Counter(part for (part, _, _), _ in slices)
    totals = {part: total for (part, _, total), _ in slices}
    places = {part: place for place, part in enumerate(held)}
    owners = np.repeat([places[own[0]] for own, _ in slices], [size for _, size in slices])
    arrays = {
        "owners": owners,
        "page_ids": np.zeros(pages, "S1"),
        "stamps": np.zeros(pages, np.int64),
        "years": joined_years(*old["years"].astype(np.int64).T),
        "page_offsets": offsets[: pages + 1],
        "page_lines": record_lines[page_records],
        "page_records": page_records,
        "record_lines": record_lines,
        "block_offsets": offsets[pages:],
        "block_starts": old["block_starts"],
    }
    notes = {"parts": list(held), "held": list(held.values()), "totals": list(totals.values())}
    write_columns(
        sink := io.BytesIO(), notes | {"live": pages, "dropped": 0, "replaces": []}, arrays
    )
    directory = _Directory(sink.getvalue(), file)
    return FirstSegment(directory, directory)


def convert(output: Output, segment: Segment, parts: Container[str]) -> None:
    """Write a segment anew in today's format, with the pages that it has of these parts."""
    data, catalog = segment.data, Catalog.read(segment.catalog)
    offsets, blocks = data["page_offsets"].whole().tolist(), data["block_offsets"].whole()
    chunks = data.file.read_each(offsets[:-1], offsets[1:])
    numbers, page_ids, types = list[int](), [], set[str]()
    with blaming(segment.name):
        for page in map(PagePosteriors.from_bytes, map(unpack, chunks)):
            numbers += dict.fromkeys(page.records)
            page_ids.append(page.page_id)
            types.update(kind for kind, *_ in page.entities)
    postings = segment.postings_in(blocks[:-1], blocks[1:])
    homes = last_at_most(data["page_lines"].whole(), lines_of(postings))
    outline = Outline(
        np.diff(data["page_records"].whole()),
        np.bincount(homes, minlength=len(chunks)),
        np.diff(data["record_lines"].whole()),
        np.array(numbers, np.int64),
        frozenset(types),
    )
    known = [_stamps(output, part) if part in parts else {} for part in catalog.parts]
    found = [
        known[own].get(page_id, 0) for own, page_id in zip(catalog.owners, page_ids, strict=True)
    ]
    if not (kept := (stamps := np.array(found, np.int64)) != 0).any():
        return
    catalog = replace(
        catalog, totals=list(map(len, known)), page_ids=as_bytes(page_ids), stamps=stamps
    )
    catalog = catalog.only(kept, kept.repeat(outline.page_sizes))
    lines, gaps = outline.new_lines(kept)
    postings = postings[lines[lines_of(postings)]]
    postings -= gaps[lines_of(postings)] << LEVEL_BITS
    draft = Draft(
        list(compress(chunks, kept)),
        packed_blocks(postings),
        postings[::BLOCK].tolist(),
        outline.only(kept),
        catalog.years,
    )
    files.write(output.path(FOLDER, new_name()), draft.to_bytes(catalog, [segment.name]))


def _stamps(output: Output, part: str) -> dict[str, int]:
    try:
        pages = output.read("pages", part, STAMPED)
    except DamagedFileError:  # told when its pages are to be indexed again
        return {}
    return dict(zip(pages["page_id"].to_pylist(), stamps_of(pages, part).tolist(), strict=True))
