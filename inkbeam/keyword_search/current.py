"""Gives a searcher the index as it stands, and the pages that it lacks, from the tables."""

import logging
from collections.abc import Container, Iterable, Iterator

from inkbeam.keyword_search.adoption import Adoption
from inkbeam.keyword_search.chunks import UnusableSegmentError, pack, unpack
from inkbeam.keyword_search.first_format import FirstSegment
from inkbeam.keyword_search.index_folder import (
    covered_parts,
    list_files,
    open_segments,
    with_catalog,
)
from inkbeam.keyword_search.loading import SLICE_PAGES, PartGoneError, read_page_posteriors
from inkbeam.keyword_search.page_posteriors import PagePosteriors
from inkbeam.keyword_search.segments import FOLDER, Segment
from inkbeam.output.folder import Output
from inkbeam.schemas.errors import SetupError
from inkbeam.storage import files

# Pages that the index lacks are kept for the next query, up to some 15,000 pages.
_MAX_KEPT_BYTES = 200_000_000
# Scanning more pages than this takes long enough to be explained.
_SLOW_SCAN = 1000

Slice = tuple[str, tuple[str, ...]]  # a part, and the ids of some of its pages

log = logging.getLogger(__name__)


class IndexedMeanwhileError(Exception):
    """The index has gained a part that is being scanned."""


class CurrentIndex:
    """Follows an output's index. A catalog that lags behind the parts is amended in memory."""

    def __init__(self, output: Output) -> None:
        self.segments: list[Segment] = []  # whose live pages are all in the tables
        self._output = output
        self._stored: list[Segment] = []
        self._state: tuple[list[str], list[Segment]] | None = None  # that `segments` are for
        self._unusable: set[str] = set()
        self._unindexed: list[Slice] = []
        self._kept: dict[Slice, list[bytes]] = {}
        self._room = _MAX_KEPT_BYTES
        self._told_of_scan = False

    def refresh(self, parts: list[str]) -> None:
        """Look at the index again, for these parts."""
        if (state := (parts, self._open())) == self._state:
            return
        adoption = Adoption(self._output, self._stored, parts, with_catalog)
        self._unindexed = [
            (part, tuple(pages["page_id"][at : at + SLICE_PAGES].to_pylist()))
            for part, _, pages in adoption.run(_refuse)
            for at in range(0, len(pages), SLICE_PAGES)
        ]
        self.segments, self._state = [own for own in adoption.segments if own.live], state
        for piece in self._kept.keys() - self._unindexed:
            self._room += sum(map(len, self._kept.pop(piece)))

    def give_up(self, error: UnusableSegmentError) -> None:
        """Do without a file from now on."""
        self._unusable.add(error.name)
        self._state = None
        if error.name in files.names_in(self._output.path(FOLDER)):
            log.warning(
                "%s %s, so its pages are scanned. Delete it; `inkbeam compact` builds it again.",
                self._output.path(FOLDER, error.name),
                error.cause,
            )

    def unindexed_pages(self, within: Container[str] | None = None) -> Iterator[PagePosteriors]:
        count = sum(len(page_ids) for _, page_ids in self._unindexed)
        if count > _SLOW_SCAN and not self._told_of_scan:
            self._told_of_scan = True
            log.warning(
                f"{count:,} pages are not in the search index yet, so this is slow. A run adds"
                " them when it ends, and so does `inkbeam compact`."
            )
        for at, piece in enumerate(self._unindexed):
            if within is None or any(page_id in within for page_id in piece[1]):
                if at and piece not in self._kept and piece[0] in covered_parts(self._open()):
                    raise IndexedMeanwhileError
                yield from (
                    p for p in self._scanned(piece) if within is None or p.page_id in within
                )

    def entity_types(self) -> list[str]:
        types, parts = set[str](), {part for part, _ in self._unindexed}
        for segment in self.segments:
            if isinstance(segment, FirstSegment):
                parts.update(segment.parts)
            else:
                types.update(segment.data.notes["types"])
        for part in parts:
            found = self._output.read("entities", part, ["type"])["type"].unique().to_pylist()
            types.update(kind.upper() for kind in found)
        return sorted(types)

    def _open(self) -> list[Segment]:
        """Open the segments; again if a writer takes one away meanwhile, since it has an heir."""
        while True:
            listed, given_up = list_files(self._output).items(), len(self._unusable)
            sizes = {path: n for path, n in listed if path.partition("/")[0] not in self._unusable}
            self._stored = open_segments(self._output, sizes, self.give_up, self._stored)
            if len(self._unusable) == given_up:
                return self._stored

    def _scanned(self, piece: Slice) -> Iterable[PagePosteriors]:
        if piece in self._kept:
            return (PagePosteriors.from_bytes(unpack(chunk)) for chunk in self._kept[piece])
        pages = list(filter(None, read_page_posteriors(self._output, *piece)))
        # A writer removes `pages` first, so if that is still there, so was all that we read.
        if not files.exists(self._output.path("pages", piece[0])):
            raise PartGoneError(piece[0])
        if self._room > 0:
            self._kept[piece] = [pack(page.to_bytes()) for page in pages]
            self._room -= sum(map(len, self._kept[piece]))
        return pages


def _refuse(error: SetupError) -> None:
    raise error
