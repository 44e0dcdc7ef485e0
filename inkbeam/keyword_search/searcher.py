"""Answers queries on an output.

The index names the most promising pages, and those are scored in full. Parts that it does not
cover are read from the tables.
"""

import math
import os
import sys
import threading
from collections.abc import Callable, Container, Sequence
from itertools import islice
from typing import TYPE_CHECKING, Any, TypeVar

from inkbeam.keyword_search.chunks import UnusableSegmentError
from inkbeam.keyword_search.current import CurrentIndex, IndexedMeanwhileError
from inkbeam.keyword_search.excerpts import whole
from inkbeam.keyword_search.hits import AnyHit, Hit, cite, merged, with_sources
from inkbeam.keyword_search.loading import PartGoneError
from inkbeam.keyword_search.page_posteriors import PagePosteriors
from inkbeam.keyword_search.placed_hits import PlacedHit, place
from inkbeam.keyword_search.query import Query
from inkbeam.output.folder import Output
from inkbeam.schemas.compatibility import accepts_keyword
from inkbeam.schemas.errors import SetupError

if TYPE_CHECKING:
    from inkbeam.keyword_search.matching import Match

# Pages that are scored in full: this many, and two more for each hit that is asked for.
DEPTH = 300
# They are taken to have this many frames, so fewer are scored if they are long or the words many.
_PAGE_FRAMES = 4500
# So many are always scored, even if the first ones give enough hits that are nearly sure.
_MIN_DEPTH = 100
# A query starts again when a writer takes a part or a segment from under it.
_ATTEMPTS = 8

Result = TypeVar("Result")


class Searcher:
    """Answers queries on an output as it is at each moment. It only reads; threads may share it."""

    def __init__(self, output: Output) -> None:
        self._output = output
        self._index = CurrentIndex(output)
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
        def answer() -> list[AnyHit]:
            each = [self._matches(own, within) for own in query.alternatives]
            hits = merged([[hit_of(*found) for found in own] for own in each], query.limit)
            parts = {page.page_id: page.part for own in each for _, page in own}
            return with_sources(self._output, hits, parts)

        return self._retrying(answer)

    def search_list(self, queries: Sequence[Query]) -> list[list[Hit]]:
        """Return each query's hits, from one pass over the index."""
        plain = list(dict.fromkeys(own for query in queries for own in query.alternatives))
        each = self._retrying(lambda: self._list_hits(plain)) if plain else []
        hits = dict(zip(plain, each, strict=True))
        return [merged([hits[own] for own in query.alternatives], query.limit) for query in queries]

    def entity_types(self) -> list[str]:
        """List the types of the output's entities."""
        return self._retrying(self._index.entity_types)

    def _retrying(self, answer: Callable[[], Result]) -> Result:
        """Answer from the output's parts, again if a writer changes them meanwhile."""
        with self._turn:
            changes = 0
            while changes < _ATTEMPTS:
                parts = self._output.parts("pages")
                try:
                    self._index.refresh(parts)
                    return answer()
                except UnusableSegmentError as error:
                    self._index.give_up(error)
                except IndexedMeanwhileError:
                    continue
                except PartGoneError:
                    changes += 1
                except SetupError:
                    if set(parts) <= set(self._output.parts("pages")):
                        raise
                    changes += 1
        raise SetupError(f"{self._output.root}: its parts keep being replaced; try again later")

    def _matches(
        self, query: Query, within: Container[str] | None
    ) -> list[tuple["Match", PagePosteriors]]:
        # Imported here: they load numba, which the writers that import this package do not need.
        from inkbeam.keyword_search.matching import BestMatches
        from inkbeam.keyword_search.ranking import promising_pages

        best = BestMatches(query)
        matched: dict[str, PagePosteriors] = {}

        def score(page: PagePosteriors) -> None:
            if best.add(whole(page)):
                matched[page.page_id] = page
                if query.limit and len(matched) > 4 * query.limit:
                    for beaten in matched.keys() - {match.page_id for match in best.matches()}:
                        del matched[beaten]

        for page in self._index.unindexed_pages(within):
            score(page)
        depth = _depth(query)
        max_frames = best.frames_read + depth * _PAGE_FRAMES if depth else math.inf
        promising = promising_pages(self._index.segments, query, depth, within)
        for seen, page in enumerate(islice(promising, depth), 1):
            score(page)
            if seen >= _MIN_DEPTH and (best.is_hard_to_beat() or best.frames_read > max_frames):
                break
        return [(match, matched[match.page_id]) for match in best.matches()]

    def _list_hits(self, queries: list[Query]) -> list[list[Hit]]:
        from inkbeam.keyword_search.one_pass import hits_of
        from inkbeam.keyword_search.shortlist import Shortlist

        shortlists = [
            Shortlist(query, _depth(query), query.limit and max(_MIN_DEPTH, 2 * query.limit))
            for query in queries
        ]
        others = self._index.unindexed_pages()
        each, parts = hits_of(shortlists, self._index.segments, others, _MIN_DEPTH)
        cited = iter(with_sources(self._output, [hit for own in each for hit in own], parts))
        return [list(islice(cited, len(own))) for own in each]


def _depth(query: Query) -> int | None:
    return min(DEPTH + 2 * query.limit, sys.maxsize) if query.limit else None


@accepts_keyword("output_path", meaning="output")
def search(output: str | os.PathLike[str], text: str, **options: Any) -> list[Hit]:
    """Search an output, and return the hits best first. The options are the fields of `Query`."""
    return Searcher(Output.open(os.fspath(output))).search(Query(text, **options))
