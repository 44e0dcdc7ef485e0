"""Reads a list of queries, and writes hits for a spreadsheet."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import BinaryIO

from inkbeam.formats.spreadsheets import write_csv
from inkbeam.formats.wordlists import ENTRY_COLUMNS, listed_rows
from inkbeam.keyword_search.hits import Hit
from inkbeam.keyword_search.query import Query
from inkbeam.schemas.errors import BadFileError, UsageError

MAX_QUERIES = 10_000
_TITLES = [("query", *ENTRY_COLUMNS[0]), ENTRY_COLUMNS[1]]
_FIELDS = ("text", "context", "source", "frame", "page_id", "line", "record")
_BOX = ("x", "y", "width", "height")


def read_queries(path: Path, query_of: Callable[[str], Query]) -> list[Query]:
    """Read a query a line, or a table's column of them. Each counts once."""
    queries: dict[str, Query] = {}
    for line, (cell, _) in listed_rows(path, _TITLES, ids_matter=False, keep_quotes=True):
        if not any(map(str.isalnum, text := " ".join(cell.split()))):
            continue
        try:
            queries[text] = query_of(text)
        except UsageError as error:
            raise BadFileError(str(path), f"line {line}: {error}") from error
        if len(queries) > MAX_QUERIES:
            raise BadFileError(str(path), f"it has over {MAX_QUERIES:,} queries; split it")
    if not queries:
        raise BadFileError(str(path), "it has no queries")
    return list(queries.values())


def write_hits(sink: BinaryIO, hits: Sequence[tuple[str, Hit]]) -> None:
    """Write each query with its hit as a row of CSV, with the manifest's columns."""
    first, last = ["query", "score", "matched"], ["citation", *_FIELDS, *_BOX]
    keys = list(dict.fromkeys(key for _, hit in hits for key in hit.metadata))
    titles = [f"metadata.{key}" if key in first + last else key for key in keys]
    rows = (
        [
            query,
            hit.score,
            hit.matched,
            *map(hit.metadata.get, keys),
            hit.citation,
            *(getattr(hit, name) for name in _FIELDS),
            *hit.box,
        ]
        for query, hit in hits
    )
    write_csv(sink, [*first, *titles, *last], rows)
