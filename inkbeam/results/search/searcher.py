"""Answers queries on an output."""

import os
from typing import Any

from inkbeam.results.search.gathering import read_sheets, slices_of
from inkbeam.results.search.hits import Hit, cite
from inkbeam.results.search.query import Query
from inkbeam.storage.output import Output


class Searcher:
    """Answers queries on an output as it is at each moment."""

    def __init__(self, output: Output) -> None:
        self._output = output

    def search(self, query: Query) -> list[Hit]:
        """The hits, best first."""
        from inkbeam.results.search.matching import LEAST_SCORE, matches_in

        output, terms = self._output, query.terms
        found = [
            (part, match)
            for part in output.parts("pages")
            for page_ids in slices_of(output, part).values()
            for sheet in read_sheets(output, part, page_ids)
            for match in matches_in(sheet, query, terms, LEAST_SCORE)
        ]
        best = sorted(found, key=lambda pair: -pair[1].score)[: query.limit]
        hits = [
            hit
            for part in {part for part, _ in best}
            for hit in cite(output, part, [match for own, match in best if own == part])
        ]
        return sorted(hits, key=lambda hit: (-hit.score, hit.source, hit.frame, hit.line))


def search(output_path: str | os.PathLike[str], text: str, **options: Any) -> list[Hit]:
    """The hits for one query, best first. The options are the fields of `Query`."""
    return Searcher(Output.open(os.fspath(output_path))).search(Query(text, **options))
