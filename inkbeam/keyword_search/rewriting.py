"""Writes segments anew, without their dropped pages: several as one, or one with small changes.

Both stream, through a temporary file.
"""

import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np

from inkbeam.keyword_search.building import Outline, SegmentWriter
from inkbeam.keyword_search.catalogs import DROPPED, PURGED, Catalog
from inkbeam.keyword_search.chunks import blaming, check, pack_numbers, unpack_numbers
from inkbeam.keyword_search.columns import last_at_most
from inkbeam.keyword_search.keys import LEVEL_BITS, postings_of
from inkbeam.keyword_search.segments import BLOCK, Segment, lines_of
from inkbeam.schemas.geometry import Array
from inkbeam.storage import files

_BLOCKS_IN_HAND = 512
_PAGES_IN_HAND = 512
_COPY_BYTES = 4 * 2**20
# So many pages touch most blocks of a full segment, which may then as well be merged on its own.
_MAX_PURGED = 32


def rewrite(segments: Sequence[Segment], path: str) -> None:
    """Write a segment that replaces these, and has nothing of their dropped pages."""
    with files.changing(tempfile.gettempdir()), tempfile.TemporaryFile() as draft:
        writer, first = SegmentWriter(draft), segments[0]
        if len(segments) > 1 or first.dropped > _MAX_PURGED or not _purge(first, writer):
            _merge(segments, writer)
        files.write_from(path, draft)


def _merge(segments: Sequence[Segment], writer: SegmentWriter) -> None:
    each = files.at_once if segments[0].data.file.is_remote else map
    streams, lines = list(each(_Stream, segments)), 0
    for stream in streams:
        stream.copy_pages(writer)
        stream.number_from(lines)
        lines += int(stream.outline.record_sizes.sum())
    starts = np.sort(np.concatenate([stream.starts for stream in streams]))
    step, left = max(_BLOCKS_IN_HAND, len(streams)), np.zeros(0, np.int64)
    for bound in [*starts[step::step].tolist(), np.iinfo(np.int64).max]:
        postings = np.concatenate([left, *each(partial(_Stream.below, bound=bound), streams)])
        postings.sort()
        whole = len(postings) // BLOCK * BLOCK
        writer.add_postings(postings[:whole])
        left = postings[whole:].copy()
    writer.add_postings(left)
    writer.finish(
        Outline.joined([stream.outline for stream in streams]),
        Catalog.joined([stream.catalog for stream in streams]),
        [segment.name for segment in segments],
    )


class _Stream:
    """Gives a segment's live pages, and then their postings as the merged segment numbers them."""

    def __init__(self, segment: Segment) -> None:
        outline, catalog = Outline.read(segment.data), Catalog.read(segment.catalog)
        live, offsets = catalog.owners >= 0, segment.data["page_offsets"].whole()
        self.outline = outline.only(live)
        self.catalog = catalog.only(live, live.repeat(outline.page_sizes))
        self._segment, self._pages = segment, np.stack([offsets[:-1], offsets[1:]])[:, live]
        self._kept = None if live.all() else outline.new_lines(live)
        self._offsets = segment.data["block_offsets"].whole()
        # Without their levels, or one of a dropped line might come after the next line's posting.
        self.starts = segment.data["block_starts"].whole() >> LEVEL_BITS << LEVEL_BITS
        self._first_line, self._next, self._held = 0, 0, np.zeros(0, np.int64)

    def number_from(self, first_line: int) -> None:
        self._first_line = first_line
        self.starts = self._moved(self.starts)

    def copy_pages(self, writer: SegmentWriter) -> None:
        for at in range(0, self._pages.shape[1], _PAGES_IN_HAND):
            spans = self._pages[:, at : at + _PAGES_IN_HAND].tolist()
            chunks = self._segment.data.file.read_each(*spans)
            with blaming(self._segment.name):  # lest damage spread to a large segment
                for chunk in filter(None, chunks):
                    check(chunk)
            writer.add_pages(chunks, map(len, chunks))

    def below(self, bound: int) -> Array:
        """Take the postings that are less than `bound`."""
        first, end = self._next, int(self.starts.searchsorted(bound))
        if end > first:
            read = self._segment.postings_in(
                self._offsets[first:end], self._offsets[first + 1 : end + 1]
            )
            read = read[self._kept[0][lines_of(read)]] if self._kept else read
            self._next, self._held = end, np.concatenate([self._held, self._moved(read)])
        cut = self._held.searchsorted(bound)
        taken, self._held = self._held[:cut], self._held[cut:].copy()
        return taken

    def _moved(self, postings: Array) -> Array:
        gaps = self._kept[1][lines_of(postings)] if self._kept else 0
        return postings + ((self._first_line - gaps) << LEVEL_BITS)


def _purge(segment: Segment, writer: SegmentWriter) -> bool:
    """Repack only the blocks that the dropped pages touch, and leave holes in the numbering.

    Their postings are computed again to find those blocks. If another machine's rounding makes that
    miss one, nothing is written and False is returned.
    """
    outline, catalog = Outline.read(segment.data), Catalog.read(segment.catalog)
    offsets, blocks, starts = (
        segment.data[name].whole() for name in ("page_offsets", "block_offsets", "block_starts")
    )
    dropped, page_lines = catalog.owners == DROPPED, segment.data["page_lines"].whole()
    touched = np.zeros(len(starts), bool)
    for page in np.flatnonzero(dropped & (np.diff(offsets) > 0)):
        postings = postings_of(segment.stored_page(*offsets[page : page + 2].tolist()))
        touched[last_at_most(starts, postings + (page_lines[page] << LEVEL_BITS))] = True
    stays, left = (~dropped).repeat(np.diff(page_lines)), outline.posting_counts[dropped].sum()
    numbers, repacked = np.flatnonzero(touched), dict[int, bytes]()
    chunks = segment.data.file.read_each(blocks[numbers].tolist(), blocks[numbers + 1].tolist())
    for number in reversed(numbers.tolist()):
        with blaming(segment.name):
            postings = unpack_numbers(chunks.pop())
        kept = postings[stays[lines_of(postings)]]
        left -= len(postings) - len(kept)
        repacked[number], starts[number] = (pack_numbers(kept), kept[0]) if len(kept) else (b"", 0)
    if left:
        return False
    gone = dict.fromkeys(np.flatnonzero(dropped).tolist(), b"")
    writer.add_pages(_patched(segment, offsets, gone), (np.diff(offsets) * ~dropped).tolist())
    sizes = np.diff(blocks)
    sizes[list(repacked)] = list(map(len, repacked.values()))
    chunked = _patched(segment, blocks, repacked)
    writer.add_blocks(chunked, sizes[sizes > 0].tolist(), starts[sizes > 0].tolist())
    catalog.owners[dropped] = PURGED
    outline = replace(outline, posting_counts=outline.posting_counts * ~dropped)
    writer.finish(outline, catalog, [segment.name])
    return True


def _patched(segment: Segment, offsets: Array, new: dict[int, bytes]) -> Iterator[bytes]:
    """Copy the chunks between some offsets, a few megabytes at a time, with `new` ones for some."""
    bounds, changed = offsets.tolist(), sorted(new, reverse=True)
    cuts = np.flatnonzero(np.diff(offsets[:-1] // _COPY_BYTES, prepend=-1)).tolist()
    for first, end in pairwise([*cuts, len(bounds) - 1]):
        data, at = segment.data.file.read(base := bounds[first], bounds[end]), 0
        while changed and changed[-1] < end:
            yield data[at : bounds[number := changed.pop()] - base]
            yield new[number]
            at = bounds[number + 1] - base
        yield data[at:]
