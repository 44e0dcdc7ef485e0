"""Answers queries on an output.

The index names the most promising pages, and those are scored in full. Parts that it does not
cover are read from the tables.
"""

import logging
import math
import os
import sys
import threading
from collections.abc import Callable, Container, Iterable, Iterator, Sequence
from itertools import islice
from typing import TYPE_CHECKING, Any

import numpy as np

from inkbeam.keyword_search.excerpts import whole
from inkbeam.keyword_search.hits import AnyHit, Hit, cite, merged
from inkbeam.keyword_search.keys import clues_of
from inkbeam.keyword_search.loading import Slice, read_page_posteriors, slices_of
from inkbeam.keyword_search.page_posteriors import PagePosteriors
from inkbeam.keyword_search.placed_hits import PlacedHit, place
from inkbeam.keyword_search.query import Query
from inkbeam.keyword_search.ranking import page_estimates
from inkbeam.keyword_search.segments import (
    FOLDER,
    Segment,
    UnusableSegmentError,
    incomplete_parts,
    pack,
    read_header,
    share_out,
    unpack,
)
from inkbeam.output.folder import Output
from inkbeam.schemas.compatibility import accepts_keyword
from inkbeam.schemas.errors import SetupError
from inkbeam.storage import files

if TYPE_CHECKING:
    from inkbeam.keyword_search.matching import Match

# Pages that are scored in full: this many, and two more for each hit that is asked for.
DEPTH = 300
# They are taken to have this many frames, so fewer are scored if they are long or the words many.
_PAGE_FRAMES = 4500
# So many are always scored, even if the first ones give enough hits that are nearly sure.
_MIN_DEPTH = 100
# Pages of parts that the index lacks are kept for the next query, up to some 15,000 pages.
_MAX_KEPT_BYTES = 200_000_000
# A query starts again when a writer takes a part or a segment from under it.
_ATTEMPTS = 8
# Scanning more pages than this takes long enough to be explained.
_SLOW_SCAN = 1000

log = logging.getLogger(__name__)


class _PartGoneError(Exception):
    """A writer has replaced or removed the part that was being read."""


class _IndexedMeanwhileError(Exception):
    """The index has gained a part that is being scanned, as it does just after a correction."""


class Searcher:
    """Answers queries on an output as it is at each moment. It only reads; threads may share it."""

    def __init__(self, output: Output) -> None:
        self._output = output
        self._segments: dict[str, Segment | None] = {}  # None if it cannot be used
        self._kept: dict[Slice, list[bytes]] = {}
        self._room = _MAX_KEPT_BYTES
        self._told_of_scan = False
        self._turn = threading.Lock()

    def search(self, query: Query) -> list[Hit]:
        """Return the hits, best first."""
        return self._search(query, None, cite)

    def search_within(self, query: Query, page_ids: Container[str] | None) -> list[PlacedHit]:
        """Return the hits on these pages, or on all, with the box of each word."""
        return self._search(query, page_ids, place)

    def _search(
        self,
        query: Query,
        within: Container[str] | None,
        hit_of: Callable[["Match", PagePosteriors], AnyHit],
    ) -> list[AnyHit]:
        def answer(parts: list[str]) -> list[list[AnyHit]]:
            each = (self._matches(own, parts, within) for own in query.alternatives)
            return [[hit_of(*found) for found in own] for own in each]

        return merged(self._retrying(answer), query.limit)

    def search_list(self, queries: Sequence[Query]) -> list[list[Hit]]:
        """Return each query's hits, from one pass over the index."""
        plain = list(dict.fromkeys(own for query in queries for own in query.alternatives))
        each = self._retrying(lambda parts: self._list_hits(plain, parts)) if plain else []
        hits = dict(zip(plain, each, strict=True))
        return [merged([hits[own] for own in query.alternatives], query.limit) for query in queries]

    def _retrying(self, answer: Callable[[list[str]], list[list[AnyHit]]]) -> list[list[AnyHit]]:
        """Answer from the output's parts, again if a writer changes them meanwhile."""
        with self._turn:
            changes = 0
            while changes < _ATTEMPTS:
                parts = self._output.parts("pages")
                try:
                    return answer(parts)
                except UnusableSegmentError as error:
                    self._give_up(error)
                except _IndexedMeanwhileError:
                    continue
                except _PartGoneError:
                    changes += 1
                except SetupError:
                    if set(parts) <= set(self._output.parts("pages")):
                        raise
                    changes += 1
        raise SetupError(f"{self._output.root}: its parts keep being replaced; try again later")

    def _matches(
        self, query: Query, parts: list[str], within: Container[str] | None
    ) -> list[tuple["Match", PagePosteriors]]:
        # Imported here: it loads numba, which the writers that import this package do not need.
        from inkbeam.keyword_search.matching import BestMatches

        best, live = BestMatches(query), self._live(parts)
        matched: dict[str, PagePosteriors] = {}

        def score(page: PagePosteriors) -> None:
            if best.add(whole(page)):
                matched[page.page_id] = page
                if query.limit and len(matched) > 4 * query.limit:
                    for beaten in matched.keys() - {match.page_id for match in best.matches()}:
                        del matched[beaten]

        for page in self._uncovered(parts, live):
            if within is None or page.page_id in within:
                score(page)
        depth = _depth(query)
        max_frames = best.frames_read + depth * _PAGE_FRAMES if depth else math.inf
        for seen, page in enumerate(islice(self._promising(query, live, within), depth), 1):
            score(page)
            if seen >= _MIN_DEPTH and (best.is_hard_to_beat() or best.frames_read > max_frames):
                break
        return [(match, matched[match.page_id]) for match in best.matches()]

    def _list_hits(self, queries: list[Query], parts: list[str]) -> list[list[Hit]]:
        from inkbeam.keyword_search.one_pass import hits_of
        from inkbeam.keyword_search.shortlist import Shortlist

        shortlists = [
            Shortlist(query, _depth(query), query.limit and max(_MIN_DEPTH, 2 * query.limit))
            for query in queries
        ]
        live = self._live(parts)
        return hits_of(shortlists, live, self._uncovered(parts, live), _MIN_DEPTH)

    def _live(self, parts: list[str]) -> dict[Segment, set[Slice]]:
        """Find the slices that each segment answers for."""
        segments = self._usable_segments()
        owners = share_out((segment.header for segment in segments), set(parts))
        return {
            segment: {p for p, _ in segment.header.slices if owners.get(p) is segment.header}
            for segment in segments
        }

    def _usable_segments(self) -> list[Segment]:
        names = files.names_in(self._output.path(FOLDER))
        self._segments = {name: self._segments[name] for name in names if name in self._segments}
        for name in names:
            try:
                if name not in self._segments and (header := read_header(self._output, name)):
                    self._segments[name] = Segment(self._output, header)
            except UnusableSegmentError as error:
                self._give_up(error)
        return list(filter(None, self._segments.values()))

    def _give_up(self, error: UnusableSegmentError) -> None:
        self._segments[error.name] = None
        if error.name in files.names_in(self._output.path(FOLDER)):
            log.warning(
                "%s %s, so its pages are scanned. Delete it; `inkbeam compact` builds it again.",
                self._output.path(FOLDER, error.name),
                error.cause,
            )

    def _promising(
        self, query: Query, live: dict[Segment, set[Slice]], within: Container[str] | None
    ) -> Iterator[PagePosteriors]:
        """Yield the indexed pages that the filters allow, the most promising first."""
        masks = {segment: segment.pages_of(own) for segment, own in live.items() if own}
        if within is not None:
            for segment, mask in masks.items():
                mask &= np.array([page_id in within for page_id in segment.page_ids], bool)
        segments, clues = (
            [segment for segment, mask in masks.items() if mask.any()],
            clues_of(query),
        )
        if not segments:
            return
        allowed = np.concatenate([masks[own] for own in segments])
        estimates = np.concatenate([page_estimates(own, query, clues) for own in segments])
        estimates = np.where(allowed, estimates, -np.inf)
        starts = np.cumsum([0, *(segment.header.pages for segment in segments)])
        best = np.argsort(-estimates, kind="stable")[: np.isfinite(estimates).sum()]
        for index, number in zip(best, np.searchsorted(starts, best, "right") - 1, strict=True):
            yield segments[number].page(index - starts[number])

    def _uncovered(
        self, parts: list[str], live: dict[Segment, set[Slice]]
    ) -> Iterator[PagePosteriors]:
        """Yield every page that the index lacks."""
        covered = {piece for own in live.values() for piece in own}
        missing = {
            piece: page_ids
            for part in incomplete_parts(parts, covered)
            for piece, page_ids in slices_of(self._output, part).items()
            if piece not in covered
        }
        for piece in self._kept.keys() - missing.keys():
            self._room += sum(map(len, self._kept.pop(piece)))
        if (pages := sum(map(len, missing.values()))) > _SLOW_SCAN and not self._told_of_scan:
            self._told_of_scan = True
            log.warning(
                f"{pages:,} pages are not in the search index yet, so this is slow. A run adds"
                " them when it ends, and so does `inkbeam compact`."
            )
        for piece, page_ids in missing.items():
            if piece.number and piece not in self._kept and self._is_indexed(piece.part):
                raise _IndexedMeanwhileError
            yield from self._scanned(piece, page_ids)

    def _is_indexed(self, part: str) -> bool:
        covered = (piece for own in self._live([part]).values() for piece in own)
        return not incomplete_parts([part], covered)

    def _scanned(self, piece: Slice, page_ids: list[str]) -> Iterable[PagePosteriors]:
        if piece in self._kept:
            return (PagePosteriors.from_bytes(unpack(chunk)) for chunk in self._kept[piece])
        pages = list(read_page_posteriors(self._output, piece.part, page_ids))
        # A writer removes `pages` first, so if that is still there, so was all that we read.
        if not files.exists(self._output.path("pages", piece.part)):
            raise _PartGoneError(piece.part)
        if self._room > 0:
            self._kept[piece] = [pack(page.to_bytes()) for page in pages]
            self._room -= sum(map(len, self._kept[piece]))
        return pages


def _depth(query: Query) -> int | None:
    return min(DEPTH + 2 * query.limit, sys.maxsize) if query.limit else None


@accepts_keyword("output_path", meaning="output")
def search(output: str | os.PathLike[str], text: str, **options: Any) -> list[Hit]:
    """Search an output, and return the hits best first. The options are the fields of `Query`."""
    return Searcher(Output.open(os.fspath(output))).search(Query(text, **options))
