"""Lays a table out for a spreadsheet: page by page, with a column for each key of its maps."""

import hashlib
import mmap
import tempfile
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any, BinaryIO, cast

import pyarrow as pa

from inkbeam.formats.spreadsheets import write_csv
from inkbeam.output.folder import Output
from inkbeam.output.from_rows import changed_meanwhile
from inkbeam.output.page_rows import read_pages
from inkbeam.output.parquet import plain_tuples
from inkbeam.output.to_rows import Row
from inkbeam.schemas.tables import SCHEMAS
from inkbeam.storage import files

# A row gets these from its page, so that it can be cited.
_CITATION = ("source", "frame", "metadata")
_PAGES_AT_ONCE = 256
# Misread headers can give a register's columns new names on every page. The map's own cell has all.
_MAX_KEYS = 100


def save_table(
    output: Output, table: str, folder: str, overwrite: bool, notify: Callable[[str], None]
) -> int | None:
    """Write `TABLE.csv`, and count its rows; None if another file of that name was kept."""
    path = f"{folder}/{table}.csv"
    with tempfile.TemporaryFile() as draft:
        rows = _write_table(output, table, draft)
        draft.seek(0)
        if not overwrite and files.exists(path):
            with files.opened(path) as old:
                if _digest(old) == _digest(draft):
                    return rows
            # It bears no mark of ours, and someone may have worked in it.
            notify(f"{path}: kept, as it differs; export to another folder, or use --overwrite")
            return None
        # Mapped, since the table of words may be larger than the memory.
        with mmap.mmap(draft.fileno(), 0, access=mmap.ACCESS_READ) as mapped:
            files.write(path, mapped[:] if files.is_remote(path) else cast(bytes, mapped))
    return rows


def _digest(file: Any) -> bytes:
    return hashlib.file_digest(file, "sha256").digest()


def _write_table(output: Output, table: str, sink: BinaryIO) -> int:
    own = SCHEMAS[table].names
    by_page = "page_id" in own
    borrowed = [name for name in _CITATION if by_page and name not in own]
    homes = dict.fromkeys(own, table) | dict.fromkeys(borrowed, "pages")
    maps = {
        name: _keys(output, home, name)
        for name, home in homes.items()
        if pa.types.is_map(SCHEMAS[home].field(name).type)
    }
    plain = [*own, *(name for name in borrowed if name not in maps)]
    spread = [(name, key) for name, keys in maps.items() for key in keys]

    def cells(row: Row) -> list[object]:
        row |= {name: dict(row[name] or ()) or None for name in maps}
        return [*map(row.get, plain), *((row[name] or {}).get(key) for name, key in spread)]

    rows = _rows_by_page(output, table, borrowed) if by_page else _rows_as_stored(output, table)
    return write_csv(sink, [*plain, *map(".".join, spread)], map(cells, rows))


def _keys(output: Output, table: str, column: str) -> list[str]:
    """List the most frequent keys of a map, in the order in which they first appear."""
    counts: Counter[str] = Counter()
    for part in output.scan(table, [column]):
        counts.update(key for pairs in part[column].to_pylist() for key, _ in pairs or ())
    frequent = dict(counts.most_common(_MAX_KEYS))
    return [key for key in counts if key in frequent]


def _rows_as_stored(output: Output, table: str) -> Iterator[Row]:
    return (row for part in output.scan(table) for row in part.to_pylist())


def _rows_by_page(output: Output, table: str, borrowed: list[str]) -> Iterator[Row]:
    """Yield the rows a part at a time, and within a part by source and frame."""
    columns = {"pages": borrowed, table: None}
    for part in sorted(output.parts("pages"), key=lambda part: _places(output, part)[0]):
        page_ids = [page_id for _, _, page_id in _places(output, part)]
        for start in range(0, len(page_ids), _PAGES_AT_ONCE):
            some = page_ids[start : start + _PAGES_AT_ONCE]
            pages = read_pages(output, part, some, **columns)
            if len(pages) < len(some):
                raise changed_meanwhile(output)
            for rows in pages.values():
                (page,) = rows["pages"].to_pylist()
                yield from (row | page for row in rows[table].to_pylist())


def _places(output: Output, part: str) -> list[tuple[str, int, str]]:
    places = output.read("pages", part, ["source", "frame", "page_id"])
    if not len(places):
        raise changed_meanwhile(output)
    return sorted(plain_tuples(places))
