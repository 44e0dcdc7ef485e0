"""Filters long lists, and cuts them into windows."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import pyarrow as pa
import pyarrow.compute as pc

from inkbeam.decoding.labels import unaccented
from inkbeam.output.to_rows import Row

ROWS_AT_A_TIME = 50


@dataclass(frozen=True)
class Window:
    offset: int = 0
    filter: str = ""

    def of(self, rows: pa.Table, columns: Sequence[str]) -> Row:
        shown = rows.select(columns).slice(min(self.offset, len(rows)), ROWS_AT_A_TIME)
        return {"total": len(rows), "rows": shown.to_pylist()}


def searchable(texts: Iterable[str]) -> pa.Array:
    """Fold texts into the column `words`, which `containing` looks in."""
    return pa.array(map(_plain, texts), pa.string())


def containing(rows: pa.Table, text: str) -> pa.Table:
    """Keep the rows that have every word of `text`, whatever the case and accents."""
    for word in _plain(text).split():
        rows = rows.filter(pc.match_substring(rows["words"], word))
    return rows


def _plain(text: str) -> str:
    return (text if text.isascii() else unaccented(text)).casefold()
