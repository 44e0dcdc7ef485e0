"""Filters long lists, and cuts them into windows."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import pyarrow as pa
import pyarrow.compute as pc

from inkbeam.decoding.labels import unaccented
from inkbeam.output.to_rows import Row

ROWS_AT_A_TIME = 50
MAX_ROWS = 2000


@dataclass(frozen=True)
class Window:
    offset: int = 0
    filter: str = ""
    count: int = 0  # for a list that is opened again as it was left

    def size(self, usual: int) -> int:
        return min(max(self.count, usual), MAX_ROWS)

    def of(self, rows: pa.Table, columns: Sequence[str], unfiltered: int = 0) -> Row:
        """Filter the rows and cut them. `hidden` tells how many filters took, if they took any."""
        kept = containing(rows, self.filter)
        shown = kept.select(columns).slice(min(self.offset, len(kept)), self.size(ROWS_AT_A_TIME))
        hidden = max(unfiltered, len(rows)) - len(kept)
        return {"total": len(kept), "rows": shown.to_pylist()} | (
            {"hidden": hidden} if hidden else {}
        )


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
