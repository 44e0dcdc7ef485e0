"""Counts the entities of a whole output, and finds where each is written."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from inkbeam.output.folder import Output
from inkbeam.output.to_rows import Row
from inkbeam.viewer.listing import Window, containing, searchable
from inkbeam.viewer.table_cache import TableCache

# An entity is counted under the first of these that it has.
_NAMES = ("authority_name", "value", "text")
_PLACE = ["page_id", "line", "word", "end_line", "end_word", "text", "boxes"]
# Each brings a snippet, which may mean decoding a scan.
_MENTIONS_AT_A_TIME = 20


@dataclass(frozen=True, eq=False)
class Counts:
    by_part: pa.Table
    in_all: pa.Table  # most frequent first

    @classmethod
    def of(cls, by_part: pa.Table) -> "Counts":
        sums = by_part.group_by(["type", "name"], use_threads=False).aggregate([("count", "sum")])
        order = [("count", "descending"), ("name", "ascending"), ("type", "ascending")]
        in_all = sums.rename_columns({"count_sum": "count"}).sort_by(order)
        return cls(by_part, in_all.append_column("words", searchable(in_all["name"].to_pylist())))


class Names:
    def __init__(self, output: Output) -> None:
        self._output = output
        self._counts = TableCache(output, "entities", ["type", *_NAMES], _count, Counts.of)

    def by_count(self, window: Window, kind: str = "") -> Row:
        rows = self._counts.current().in_all
        rows = rows.filter(pc.equal(rows["type"], kind)) if kind else rows
        listed = window.of(containing(rows, window.filter), ["type", "name", "count"])
        return listed | {"faults": self._counts.faults}

    def mentions(self, kind: str, name: str, offset: int) -> Row:
        """List a window of an entity's mentions, reading only the parts that hold it."""
        wanted = (pc.field("type") == kind) & (pc.field("name") == name)
        parts = self._counts.current(at_once=True).by_part.filter(wanted)
        counts = parts["count"].to_numpy()
        starts, end = np.cumsum(counts) - counts, offset + _MENTIONS_AT_A_TIME
        rows: list[Row] = []
        for index in np.flatnonzero((starts < end) & (starts + counts > offset)).tolist():
            part = parts["part"][index].as_py()
            own = self._output.read("entities", part, ["type", *_NAMES[:-1], *_PLACE])
            own = _named(own).filter(wanted).select(_PLACE)
            rows += own.slice(max(0, offset - starts[index]), end - offset - len(rows)).to_pylist()
        return {"total": int(counts.sum()), "rows": rows}


def _named(entities: pa.Table) -> pa.Table:
    return entities.append_column("name", pc.coalesce(*(entities[name] for name in _NAMES)))


def _count(entities: pa.Table) -> pa.Table:
    groups = _named(entities).group_by(["type", "name"], use_threads=False)
    return groups.aggregate([([], "count_all")]).rename_columns({"count_all": "count"})
