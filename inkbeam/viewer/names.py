"""Counts the entities of a whole output, and finds where each is written."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from inkbeam.output.folder import Output
from inkbeam.output.to_rows import Row
from inkbeam.viewer.listing import Window, searchable
from inkbeam.viewer.table_cache import TableCache

# An entity is counted under the first of these that it has.
_NAMES = ("authority_name", "value", "text")
_PLACE = ["page_id", "line", "word", "end_line", "end_word", "text", "boxes"]
_ON_A_PAGE = [(key, "ascending") for key in ("record", "line", "word")]
# Each brings a snippet, which may mean decoding a scan.
_MENTIONS_AT_A_TIME = 20


@dataclass(frozen=True, eq=False)
class Counts:
    by_page: pa.Table
    in_all: pa.Table  # most frequent first

    @classmethod
    def of(cls, by_page: pa.Table) -> "Counts":
        sums = by_page.group_by(["type", "name"], use_threads=False).aggregate([("count", "sum")])
        order = [("count", "descending"), ("name", "ascending"), ("type", "ascending")]
        in_all = sums.rename_columns({"count_sum": "count"}).sort_by(order)
        return cls(by_page, in_all.append_column("words", searchable(in_all["name"].to_pylist())))


class Names:
    def __init__(self, output: Output, page_order: Callable[[], pa.ChunkedArray]) -> None:
        self._output, self._page_order = output, page_order
        columns = ["page_id", "type", *_NAMES]
        self._counts = TableCache(output, "entities", columns, _count, Counts.of)

    def by_count(self, window: Window, kind: str = "") -> Row:
        every = self._counts.current().in_all
        rows = every.filter(pc.equal(every["type"], kind)) if kind else every
        listed = window.of(rows, ["type", "name", "count"], len(every))
        return listed | {"faults": self._counts.faults}

    def mentions(self, kind: str, name: str, window: Window) -> Row:
        """List a window of an entity's mentions in the order of the pages, reading only theirs."""
        wanted = (pc.field("type") == kind) & (pc.field("name") == name)
        pages = self._counts.current(at_once=True).by_page.filter(wanted)
        indices = pc.index_in(pages["page_id"].cast(pa.string()), self._page_order())
        pages = pages.take(pc.sort_indices(indices))
        counts = pages["count"].to_numpy()
        starts, size = np.cumsum(counts) - counts, window.size(_MENTIONS_AT_A_TIME)
        inside = np.flatnonzero((starts < window.offset + size) & (starts + counts > window.offset))
        shown, by_page = pages.take(inside), defaultdict(list)
        page_ids, columns = shown["page_id"].to_pylist(), ["record", "type", *_NAMES[:-1], *_PLACE]
        for part in set(shown["part"].to_pylist()):
            own = _named(self._output.read("entities", part, columns, ("page_id", page_ids)))
            for row in own.filter(wanted).sort_by(_ON_A_PAGE).select(_PLACE).to_pylist():
                by_page[row["page_id"]].append(row)
        rows = [row for page_id in page_ids for row in by_page[page_id]]
        skipped = window.offset - int(starts[inside[0]]) if len(inside) else 0
        return {"total": int(counts.sum()), "rows": rows[skipped : skipped + size]}

    def expire(self) -> None:
        self._counts.expire()


def _named(entities: pa.Table) -> pa.Table:
    return entities.append_column("name", pc.coalesce(*(entities[name] for name in _NAMES)))


def _count(entities: pa.Table, _part: str) -> pa.Table:
    groups = _named(entities).group_by(["type", "name", "page_id"], use_threads=False)
    counts = groups.aggregate([([], "count_all")]).rename_columns({"count_all": "count"})
    pages = counts["page_id"].dictionary_encode()  # else the ids would take most of the memory
    return counts.drop_columns("page_id").append_column("page_id", pages)
