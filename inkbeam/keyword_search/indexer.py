"""Keeps the search index in line with an output's parts.

A new segment is whole before those that it replaces are removed, and queries pass over what is
unfinished, doubled or stale. So this may be killed at any moment.
"""

import logging
from collections.abc import Iterator, Sequence

from inkbeam.keyword_search.loading import Slice, read_page_posteriors, slices_of
from inkbeam.keyword_search.patching import follow_swaps
from inkbeam.keyword_search.segments import (
    FOLDER,
    Contents,
    Header,
    Segment,
    UnusableSegmentError,
    incomplete_parts,
    read_header,
    remove_segment,
    share_out,
    write_segment,
)
from inkbeam.output.folder import Output
from inkbeam.output.swaps import Swap
from inkbeam.schemas.errors import SetupError
from inkbeam.storage import files

# A segment is built in memory. It is full at this many postings, some 800 pages: a query spends a
# few milliseconds on each segment, and withdrawing a scan rewrites one.
_FULL = 4_000_000
# Segments under this many bytes are merged once there are too many of them.
_SMALL, _MAX_SMALL = 6_000_000, 8

log = logging.getLogger(__name__)


def update_index(output: Output, swaps: Sequence[Swap] = ()) -> None:
    """Index new parts, and drop all of those that are gone. The caller holds the output's lock.

    Of a part that one of `swaps` made, only the changed pages are indexed.
    """
    try:
        if swaps:
            follow_swaps(output, _sound_headers(output), swaps)
    except UnusableSegmentError as error:
        _discard(output, error)
    except SetupError:  # a part cannot be read; that is met and told below
        pass
    while True:
        try:
            return _update(output)
        except UnusableSegmentError as error:
            _discard(output, error)


def _update(output: Output) -> None:
    parts, headers = output.parts("pages"), _sound_headers(output)
    owners = share_out(headers, set(parts))
    small = [header for header in headers if header.size < _SMALL]
    merged = small if len(small) > _MAX_SMALL else []
    builder = _Builder(output)
    for header in headers:
        live = {piece for piece, _ in header.slices if owners.get(piece) is header}
        if not live:
            remove_segment(output, header.name)
        elif len(live) < len(header.slices) or header in merged:
            builder.add(Segment(output, header, whole=True).contents().only(live), header.name)
    for contents in _missing(output, parts, set(owners)):
        builder.add(contents)
    builder.flush()


def _sound_headers(output: Output) -> list[Header]:
    """Read the sound segments' headers, and remove everything else in the index's folder."""
    headers = []
    for name in files.names_in(output.path(FOLDER)):
        try:
            if header := read_header(output, name):
                headers.append(header)
            else:
                remove_segment(output, name)
        except UnusableSegmentError as error:
            _discard(output, error)
    return headers


def _discard(output: Output, error: UnusableSegmentError) -> None:
    """Remove a segment, even one of a newer format: it may hold a scan since withdrawn."""
    log.warning("%s %s, and is built again.", output.path(FOLDER, error.name), error.cause)
    remove_segment(output, error.name)


def _missing(output: Output, parts: list[str], covered: set[Slice]) -> Iterator[Contents]:
    for part in incomplete_parts(parts, covered):
        try:
            for piece, page_ids in slices_of(output, part).items():
                if piece not in covered:
                    yield Contents.of(piece, read_page_posteriors(output, part, page_ids))
        except SetupError as error:
            log.warning("%s. It is left out of the search index.", error)


class _Builder:
    """Gathers contents into segments, and then removes the segments that they came from."""

    def __init__(self, output: Output) -> None:
        self._output = output
        self._held: list[Contents] = []
        self._spent: list[str] = []

    def add(self, contents: Contents, *spent: str) -> None:
        if sum(len(own.postings) for own in (*self._held, contents)) > _FULL:
            self.flush()
        self._held.append(contents)
        self._spent += spent

    def flush(self) -> None:
        if self._held:
            contents, self._held = Contents.joined(self._held), []
            write_segment(self._output, contents)
        while self._spent:
            remove_segment(self._output, self._spent.pop())
