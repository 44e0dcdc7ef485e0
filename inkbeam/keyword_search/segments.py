"""Stores the index as segments, which each cover some slices of parts and never change.

_search/NAME/data           chunks: each page's posteriors; the sorted postings in blocks, as
                            differences; a directory of arrays. Then where that directory starts
_search/NAME/segment.json   the format version, the slices and the size of the data. Written last

Every chunk is compressed and has a checksum, so a query reads little and notices any damage in it.
"""

import io
import json
import struct
import uuid
import zlib
from collections.abc import Container, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, compress

import numpy as np
import pyarrow as pa

from inkbeam.keyword_search.keys import KEY_SHIFT, LEVEL_BITS, LINE_BITS, postings_of
from inkbeam.keyword_search.loading import Slice
from inkbeam.keyword_search.page_posteriors import PagePosteriors
from inkbeam.keyword_search.spelling import RECORD_END
from inkbeam.output.folder import Output
from inkbeam.schemas.compatibility import NewerFormatError, parse_versioned
from inkbeam.schemas.errors import BadFileError, UsageError
from inkbeam.schemas.geometry import Array
from inkbeam.storage import files

FOLDER = "_search"
FORMAT_VERSION = 1
_HEADER, _DATA = "segment.json", "data"
# Postings in a block: a look-up unpacks one in a few hundredths of a millisecond.
_BLOCK = 4096
_CHUNK_HEAD = struct.Struct("<II")  # checksum of the rest, and the size unpacked
_TRAILER = struct.Struct("<Q")


class UnusableSegmentError(Exception):
    """A segment is damaged, gone or of another format. The tables hold all that it did."""

    def __init__(self, name: str, cause: str = "is damaged") -> None:
        super().__init__(name, cause)
        self.name, self.cause = name, cause


def pack(data: bytes) -> bytes:
    body = pa.compress(data, "zstd", asbytes=True)
    return _CHUNK_HEAD.pack(zlib.crc32(body, len(data)), len(data)) + body


def unpack(chunk: bytes) -> bytes:
    checksum, size = _CHUNK_HEAD.unpack_from(chunk)
    body = chunk[_CHUNK_HEAD.size :]
    if zlib.crc32(body, size) != checksum:
        raise ValueError("wrong checksum")
    return pa.decompress(body, size, "zstd", asbytes=True)


def lines_of(postings: Array) -> Array:
    return (postings >> LEVEL_BITS) & ((1 << LINE_BITS) - 1)


@dataclass(frozen=True, eq=False)
class Contents:
    """What a segment holds, in memory. Pages, records and lines are numbered through it."""

    slices: list[tuple[Slice, int]]  # with the number of pages of each
    pages: list[bytes]  # packed
    page_sizes: Array  # (pages,) in records
    record_sizes: Array  # (records,) in lines
    years: Array  # (records, 2)
    postings: Array  # int64, in any order
    page_ids: list[str]

    @classmethod
    def of(cls, piece: Slice, pages: Iterable[PagePosteriors]) -> "Contents":
        packed, page_sizes, record_ends, years = [], [], [0], []
        postings, page_ids = [np.zeros(0, np.int64)], []
        for page in pages:
            start = record_ends[-1]
            lasts = [line for line, end in enumerate(page.breaks) if end == RECORD_END]
            packed.append(pack(page.to_bytes()))
            postings.append(postings_of(page) + (start << LEVEL_BITS))
            page_ids.append(page.page_id)
            page_sizes.append(len(lasts))
            record_ends += [start + line + 1 for line in lasts]
            years += [page.years[line] for line in lasts]
        return cls(
            [(piece, len(packed))],
            packed,
            np.array(page_sizes, np.int32),
            np.diff(record_ends).astype(np.int32),
            np.array(years, np.int16).reshape(-1, 2),
            np.concatenate(postings),
            page_ids,
        )

    @classmethod
    def joined(cls, each: Sequence["Contents"]) -> "Contents":
        postings, at, lines = np.concatenate([own.postings for own in each]), 0, 0
        for own in each:
            postings[at : at + len(own.postings)] += lines << LEVEL_BITS
            at, lines = at + len(own.postings), lines + int(own.record_sizes.sum())
        return cls(
            [piece for own in each for piece in own.slices],
            [page for own in each for page in own.pages],
            np.concatenate([own.page_sizes for own in each]),
            np.concatenate([own.record_sizes for own in each]),
            np.concatenate([own.years for own in each]),
            postings,
            [page_id for own in each for page_id in own.page_ids],
        )

    def only(self, kept: Container[Slice]) -> "Contents":
        slices = [(piece, size) for piece, size in self.slices if piece in kept]
        return self.of_pages(_page_mask(self.slices, kept), slices)

    def of_pages(self, pages: Array, slices: list[tuple[Slice, int]]) -> "Contents":
        """Keep the pages of a mask, which make up `slices`."""
        records = pages.repeat(self.page_sizes)
        lines = records.repeat(self.record_sizes)
        postings = self.postings[lines[lines_of(self.postings)]]
        postings -= (np.cumsum(~lines) << LEVEL_BITS)[lines_of(postings)]
        return Contents(
            slices,
            list(compress(self.pages, pages)),
            self.page_sizes[pages],
            self.record_sizes[records],
            self.years[records],
            postings,
            list(compress(self.page_ids, pages)),
        )


def _page_mask(slices: Sequence[tuple[Slice, int]], kept: Container[Slice]) -> Array:
    return np.repeat([piece in kept for piece, _ in slices], [size for _, size in slices])


@dataclass(frozen=True)
class Header:
    name: str
    slices: list[tuple[Slice, int]]
    size: int

    @property
    def pages(self) -> int:
        return sum(size for _, size in self.slices)


def read_header(output: Output, name: str) -> Header | None:
    """Read a segment's header; None if the segment is not finished."""
    if not files.exists(path := output.path(FOLDER, name, _HEADER)):
        return None
    try:
        fields = parse_versioned(files.read(path), path, FORMAT_VERSION, "damaged")
        whole = fields["checksum"] == zlib.crc32(json.dumps(fields["slices"]).encode())
        if not whole or files.size(output.path(FOLDER, name, _DATA)) != fields["size"]:
            raise UnusableSegmentError(name)
        slices = [(Slice(*piece), size) for piece, size in fields["slices"]]
        return Header(name, slices, fields["size"])
    except NewerFormatError as error:
        raise UnusableSegmentError(name, "needs a newer inkbeam") from error
    except (BadFileError, OSError, ValueError, KeyError, TypeError) as error:
        raise UnusableSegmentError(name) from error


def write_segment(output: Output, contents: Contents) -> None:
    postings = contents.postings
    postings.sort()
    blocks = (postings[at : at + _BLOCK] for at in range(0, len(postings), _BLOCK))
    # Byte by byte, so that the many high bytes that are zero lie together.
    planes = (np.diff(b, prepend=0).astype("<i8").view(np.uint8).reshape(-1, 8).T for b in blocks)
    chunks = [*contents.pages, *(pack(block.tobytes()) for block in planes)]
    offsets, directory = [0, *accumulate(map(len, chunks))], io.BytesIO()
    np.savez(
        directory,
        offsets=offsets,
        block_starts=postings[::_BLOCK],
        page_sizes=contents.page_sizes,
        record_sizes=contents.record_sizes,
        years=contents.years,
        page_ids=np.array(contents.page_ids, "S"),
    )
    data = b"".join([*chunks, pack(directory.getvalue()), _TRAILER.pack(offsets[-1])])
    name = uuid.uuid4().hex[:16]
    files.write(output.path(FOLDER, name, _DATA), data)
    _write_header(output, Header(name, contents.slices, len(data)))


def copy_segment(output: Output, header: Header, slices: list[tuple[Slice, int]]) -> None:
    """Make a segment of the same data, which answers for other slices."""
    name = uuid.uuid4().hex[:16]
    files.duplicate(output.path(FOLDER, header.name, _DATA), output.path(FOLDER, name, _DATA))
    _write_header(output, Header(name, slices, header.size))


def _write_header(output: Output, header: Header) -> None:
    fields = {
        "format_version": FORMAT_VERSION,
        "slices": header.slices,
        "checksum": zlib.crc32(json.dumps(header.slices).encode()),
        "size": header.size,
    }
    files.write(output.path(FOLDER, header.name, _HEADER), json.dumps(fields).encode())


def remove_segment(output: Output, name: str) -> None:
    files.delete(output.path(FOLDER, name, _HEADER))
    files.delete(output.path(FOLDER, name))


def share_out(headers: Iterable[Header], parts: Container[str]) -> dict[Slice, Header]:
    """Choose the segment that answers for each slice. A merge that was cut short leaves two."""
    by_size = sorted(headers, key=lambda header: (header.pages, header.name))
    return {piece: own for own in by_size for piece, _ in own.slices if piece.part in parts}


def incomplete_parts(parts: Iterable[str], covered: Iterable[Slice]) -> list[str]:
    have = set(covered)
    whole = {
        part
        for part, number, total in have
        if number == 0 and all(Slice(part, other, total) in have for other in range(total))
    }
    return [part for part in parts if part not in whole]


class Segment:
    """Reads a segment. It keeps no file open, so a writer may remove it at any time.

    With `whole` it is read into memory, and no copy of a remote one is left on this machine.
    """

    def __init__(self, output: Output, header: Header, whole: bool = False) -> None:
        self.header, path = header, output.path(FOLDER, header.name, _DATA)
        try:
            self._source = files.read(path) if whole else files.on_disk(path)
            end = header.size - _TRAILER.size
            (start,) = _TRAILER.unpack(self._read(end, header.size))
            directory = np.load(io.BytesIO(unpack(self._read(min(start, end), end))))
        except (OSError, UsageError, ValueError, struct.error) as error:
            raise UnusableSegmentError(header.name) from error
        self._offsets, self._block_starts = directory["offsets"], directory["block_starts"]
        self.page_sizes, self.record_sizes = directory["page_sizes"], directory["record_sizes"]
        self.years, self._page_ids = directory["years"], directory.get("page_ids")

    @cached_property
    def page_ids(self) -> list[str]:
        if self._page_ids is None:  # the first releases did not list them
            return [self.page(page).page_id for page in range(len(self.page_sizes))]
        return list(self._page_ids.astype(str).tolist())

    def pages_of(self, slices: Container[Slice]) -> Array:
        """Mask the pages that belong to these slices."""
        return _page_mask(self.header.slices, slices)

    def page(self, page: int) -> PagePosteriors:
        return PagePosteriors.from_bytes(self._chunk(page))

    def postings(self, key: int) -> Array:
        bounds = key << KEY_SHIFT, (key + 1) << KEY_SHIFT
        after, end = np.searchsorted(self._block_starts, bounds)
        found = self._blocks(range(max(0, after - 1), end))
        return found[slice(*np.searchsorted(found, bounds))]

    def postings_of(self, keys: Array) -> tuple[Array, Array]:
        """Read the blocks of many keys, each once; and where each key lies in them: (keys, 2)."""
        bounds = np.column_stack([keys, keys + 1]) << KEY_SHIFT
        spans = np.searchsorted(self._block_starts, bounds).tolist()
        numbers = {number for after, end in spans for number in range(max(0, after - 1), end)}
        found = self._blocks(sorted(numbers))
        return found, np.searchsorted(found, bounds)

    def contents(self) -> Contents:
        return Contents(
            self.header.slices,
            [pack(self._chunk(page)) for page in range(len(self.page_sizes))],
            self.page_sizes,
            self.record_sizes,
            self.years,
            self._blocks(range(len(self._block_starts))),
            self.page_ids,
        )

    def _blocks(self, numbers: Sequence[int]) -> Array:
        found, size = np.empty(len(numbers) * _BLOCK, np.int64), 0
        for number in numbers:
            chunk = self._chunk(len(self.page_sizes) + number)
            planes = np.frombuffer(chunk, np.uint8).reshape(8, -1)
            steps = planes.T.copy().view("<i8").ravel()
            np.cumsum(steps, out=found[size : size + len(steps)])
            size += len(steps)
        return found[:size]

    def _chunk(self, number: int) -> bytes:
        try:
            return unpack(self._read(*self._offsets[number : number + 2].tolist()))
        except (OSError, ValueError, struct.error) as error:
            raise UnusableSegmentError(self.header.name) from error

    def _read(self, start: int, end: int) -> bytes:
        if isinstance(self._source, bytes):
            return self._source[start:end]
        with open(self._source, "rb", buffering=0) as file:
            file.seek(start)
            return file.read(end - start)
