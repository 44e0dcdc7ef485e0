"""Lays a table out for a spreadsheet: page by page, with a column for each key of its maps."""

from collections import Counter
from collections.abc import Iterator
from typing import BinaryIO

import pyarrow as pa

from inkbeam.formats.spreadsheets import write_csv
from inkbeam.output.folder import Output
from inkbeam.output.from_rows import changed_meanwhile
from inkbeam.output.groups import Selection
from inkbeam.output.page_rows import read_pages
from inkbeam.output.parquet import plain_tuples
from inkbeam.output.to_rows import Row
from inkbeam.schemas.tables import SCHEMAS

# A row gets these from its page, so that it can be cited.
_CITATION = ("source", "frame", "metadata")
_PAGES_AT_ONCE = 256
# Misread headers can give a register's columns new names on every page. The map's own cell has all.
_MAX_KEYS = 100


def write_table(output: Output, table: str, selection: Selection, sink: BinaryIO) -> int:
    """Write the selected pages' rows as CSV, and count them."""
    own = SCHEMAS[table].names
    by_page = "page_id" in own
    borrowed = [name for name in _CITATION if by_page and name not in own]
    homes = dict.fromkeys(own, table) | dict.fromkeys(borrowed, "pages")
    maps = {
        name: _keys(output, home, name, selection)
        for name, home in homes.items()
        if pa.types.is_map(SCHEMAS[home].field(name).type)
    }
    plain = [*own, *(name for name in borrowed if name not in maps)]
    spread = [(name, key) for name, keys in maps.items() for key in keys]

    def cells(row: Row) -> list[object]:
        row |= {name: dict(row[name] or ()) or None for name in maps}
        return [*map(row.get, plain), *((row[name] or {}).get(key) for name, key in spread)]

    if by_page:
        rows = _rows_by_page(output, table, borrowed, selection)
    else:
        rows = _rows_as_stored(output, table, selection)
    return write_csv(sink, [*plain, *map(".".join, spread)], map(cells, rows))


def _keys(output: Output, table: str, column: str, selection: Selection) -> list[str]:
    """List the most frequent keys of a map, in the order in which they first appear."""
    counts: Counter[str] = Counter()
    for part in _selected(output, table, column, selection):
        counts.update(key for pairs in part[column].to_pylist() for key, _ in pairs or ())
    frequent = dict(counts.most_common(_MAX_KEYS))
    return [key for key in counts if key in frequent]


def _selected(output: Output, table: str, column: str, selection: Selection) -> Iterator[pa.Table]:
    if not selection:
        yield from output.scan(table, [column])
        return
    for part in output.parts("pages"):
        if page_ids := [page_id for _, _, page_id in _places(output, part, selection)]:
            yield output.read(table, part, [column], ("page_id", page_ids))


def _rows_as_stored(output: Output, table: str, selection: Selection) -> Iterator[Row]:
    """Yield rows that belong to files. Only a file's pages tell its columns of the manifest."""
    for part in output.parts(table):
        pages = output.read("pages", part, ["source", "metadata"]) if selection else None
        columns = dict(plain_tuples(pages)) if pages else {}
        for row in output.read(table, part).to_pylist():
            if selection.takes(row["source"], dict(columns.get(row["source"]) or ())):
                yield row


def _rows_by_page(
    output: Output, table: str, borrowed: list[str], selection: Selection
) -> Iterator[Row]:
    """Yield the rows a part at a time, and within a part by source and frame."""
    columns = {"pages": borrowed, table: None}
    for part in sorted(
        output.parts("pages"), key=lambda part: _places(output, part, selection)[:1]
    ):
        page_ids = [page_id for _, _, page_id in _places(output, part, selection)]
        for start in range(0, len(page_ids), _PAGES_AT_ONCE):
            some = page_ids[start : start + _PAGES_AT_ONCE]
            pages = read_pages(output, part, some, **columns)
            if len(pages) < len(some):
                raise changed_meanwhile(output)
            for rows in pages.values():
                (page,) = rows["pages"].to_pylist()
                yield from (row | page for row in rows[table].to_pylist())


def _places(output: Output, part: str, selection: Selection) -> list[tuple[str, int, str]]:
    places = output.read("pages", part, ["source", "frame", "page_id", "metadata"])
    if not len(places):
        raise changed_meanwhile(output)
    rows = plain_tuples(places)
    return sorted(row[:3] for row in rows if selection.takes(row[0], dict(row[3] or ())))
