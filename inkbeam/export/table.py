"""Lays a table out for a spreadsheet: page by page, with a column for each key of its maps."""

from collections import Counter
from collections.abc import Iterator, Mapping
from typing import BinaryIO, NamedTuple

import pyarrow as pa

from inkbeam.export.choosing import Chooser
from inkbeam.formats.spreadsheets import write_csv
from inkbeam.output.folder import Output
from inkbeam.output.from_rows import changed_meanwhile
from inkbeam.output.page_rows import read_pages
from inkbeam.output.parquet import plain_tuples
from inkbeam.output.to_rows import Row
from inkbeam.schemas.records import Metadata
from inkbeam.schemas.tables import SCHEMAS

# A row gets these from its page, so that it can be cited.
_CITATION = ("source", "frame", "metadata")
_PAGES_AT_ONCE = 256
# Misread headers can give a register's columns new names on every page. The map's own cell has all.
_MAX_KEYS = 100


class Scope(NamedTuple):
    """The rows to write: all, or those in some parts that a selection takes."""

    parts: Mapping[str, list[str]] = {}  # of `pages` and of `errors`
    chooser: Chooser | None = None

    def parts_of(self, output: Output, table: str) -> list[str]:
        if not self.chooser:
            return output.parts(table)
        return self.parts.get(table, [])

    def takes(self, page_id: str | None, source: str, pairs: Metadata | None) -> bool:
        return not self.chooser or self.chooser.takes(page_id, source, dict(pairs or ()))


def write_table(output: Output, table: str, scope: Scope, sink: BinaryIO) -> int:
    """Write the selected pages' rows as CSV, and count them."""
    own = SCHEMAS[table].names
    by_page = "page_id" in own
    borrowed = [name for name in _CITATION if by_page and name not in own]
    homes = dict.fromkeys(own, table) | dict.fromkeys(borrowed, "pages")
    maps = {
        name: _keys(output, home, name, scope)
        for name, home in homes.items()
        if pa.types.is_map(SCHEMAS[home].field(name).type)
    }
    plain = [*own, *(name for name in borrowed if name not in maps)]
    spread = [(name, key) for name, keys in maps.items() for key in keys]

    def cells(row: Row) -> list[object]:
        row |= {name: dict(row[name] or ()) or None for name in maps}
        return [*map(row.get, plain), *((row[name] or {}).get(key) for name, key in spread)]

    if by_page:
        rows = _rows_by_page(output, table, borrowed, scope)
    else:
        rows = _rows_as_stored(output, table, scope)
    return write_csv(sink, [*plain, *map(".".join, spread)], map(cells, rows))


def _keys(output: Output, table: str, column: str, scope: Scope) -> list[str]:
    """List the most frequent keys of a map, in the order in which they first appear."""
    counts: Counter[str] = Counter()
    for part in _selected(output, table, column, scope):
        counts.update(key for pairs in part[column].to_pylist() for key, _ in pairs or ())
    frequent = dict(counts.most_common(_MAX_KEYS))
    return [key for key in counts if key in frequent]


def _selected(output: Output, table: str, column: str, scope: Scope) -> Iterator[pa.Table]:
    if not scope.chooser:
        yield from output.scan(table, [column])
        return
    for part in scope.parts_of(output, "pages"):
        if page_ids := [page_id for _, _, page_id in _places(output, part, scope)]:
            yield output.read(table, part, [column], ("page_id", page_ids))


def _rows_as_stored(output: Output, table: str, scope: Scope) -> Iterator[Row]:
    """Yield rows that belong to files. Only a file's pages tell its columns of the manifest."""
    for part in scope.parts_of(output, table):
        pages = output.read("pages", part, ["source", "metadata"]) if scope.chooser else None
        columns = dict(plain_tuples(pages)) if pages else {}
        for row in output.read(table, part).to_pylist():
            if scope.takes(None, row["source"], columns.get(row["source"])):
                yield row


def _rows_by_page(output: Output, table: str, borrowed: list[str], scope: Scope) -> Iterator[Row]:
    """Yield the rows a part at a time, and within a part by source and frame."""
    columns = {"pages": borrowed, table: None}
    parts = scope.parts_of(output, "pages")
    for part in sorted(parts, key=lambda part: _places(output, part, scope)[:1]):
        page_ids = [page_id for _, _, page_id in _places(output, part, scope)]
        for start in range(0, len(page_ids), _PAGES_AT_ONCE):
            some = page_ids[start : start + _PAGES_AT_ONCE]
            pages = read_pages(output, part, some, **columns)
            if len(pages) < len(some):
                raise changed_meanwhile(output)
            for rows in pages.values():
                (page,) = rows["pages"].to_pylist()
                yield from (row | page for row in rows[table].to_pylist())


def _places(output: Output, part: str, scope: Scope) -> list[tuple[str, int, str]]:
    places = output.read("pages", part, ["source", "frame", "page_id", "metadata"])
    if not len(places):
        raise changed_meanwhile(output)
    rows = plain_tuples(places)
    return sorted(row[:3] for row in rows if scope.takes(row[2], row[0], row[3]))
