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
from inkbeam.schemas.errors import SetupError
from inkbeam.schemas.geometry import Array
from inkbeam.storage import files

_BLOCKS_IN_HAND = 512
_PAGES_IN_HAND = 512
_COPY_BYTES = 4 * 2**20
# So many pages touch most blocks of a full segment, which may then as well be merged on its own.
_MAX_PURGED = 32


def rewrite(segments: Sequence[Segment], path: str) -> None:
    """Write a segment that replaces these, and has nothing of their dropped pages."""
    try:
        with tempfile.TemporaryFile() as draft:
            writer, first = SegmentWriter(draft), segments[0]
            if len(segments) > 1 or first.dropped > _MAX_PURGED or not _purge(first, writer):
                _merge(segments, writer)
            files.write_from(path, draft)
    except OSError as error:
        raise SetupError(
            f"{tempfile.gettempdir()}: cannot be written ({error.strerror})"
        ) from error


def _merge(segments: Sequence[Segment], writer: SegmentWriter) -> None:
    outlines, catalogs, streams, lines = [], [], [], 0
    for segment in segments:
        outline, catalog = Outline.read(segment.data), Catalog.read(segment.catalog)
        live = catalog.owners >= 0
        _copy_pages(segment, np.flatnonzero(live), writer)
        streams.append(_Stream(segment, lines, None if live.all() else outline.new_lines(live)))
        outlines.append(outline.only(live))
        catalogs.append(catalog.only(live, live.repeat(outline.page_sizes)))
        lines += int(outlines[-1].record_sizes.sum())
    starts = np.sort(np.concatenate([stream.starts for stream in streams]))
    step, left = max(_BLOCKS_IN_HAND, len(streams)), np.zeros(0, np.int64)
    each = files.at_once if segments[0].data.file.is_remote else map
    for bound in [*starts[step::step].tolist(), np.iinfo(np.int64).max]:
        postings = np.concatenate([left, *each(partial(_Stream.below, bound=bound), streams)])
        postings.sort()
        whole = len(postings) // BLOCK * BLOCK
        writer.add_postings(postings[:whole])
        left = postings[whole:].copy()
    writer.add_postings(left)
    writer.finish(
        Outline.joined(outlines), Catalog.joined(catalogs), [own.name for own in segments]
    )


def _copy_pages(segment: Segment, pages: Array, writer: SegmentWriter) -> None:
    offsets = segment.data["page_offsets"].whole()
    for at in range(0, len(pages), _PAGES_IN_HAND):
        some = pages[at : at + _PAGES_IN_HAND]
        chunks = segment.data.file.read_each(offsets[some].tolist(), offsets[some + 1].tolist())
        with blaming(segment.name):  # lest damage spread to a large segment
            for chunk in filter(None, chunks):
                check(chunk)
        writer.add_pages(chunks, map(len, chunks))


class _Stream:
    """Gives a segment's postings in order, with its lines as the merged segment numbers them."""

    def __init__(self, segment: Segment, first_line: int, kept: tuple[Array, Array] | None) -> None:
        self._segment, self._first_line, self._kept = segment, first_line, kept
        self._offsets = segment.data["block_offsets"].whole()
        # Without their levels, or one of a dropped line might come after the next line's posting.
        self.starts = self._moved(segment.data["block_starts"].whole() >> LEVEL_BITS << LEVEL_BITS)
        self._next, self._held = 0, np.zeros(0, np.int64)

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
