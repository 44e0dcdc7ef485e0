"""Adds up the inventory's entries by folder, or by a column of the manifest."""

import pyarrow as pa
import pyarrow.compute as pc

from inkbeam.output.groups import FOLDER, column_names_for
from inkbeam.output.to_rows import WITHOUT_TEXT

DOUBTFUL = 0.8  # below it, over a fifth of a page's characters are expected to be wrong
SUMS = ("pages", "failed", "without_text", "corrected", "files", "rated", "confidence", "doubtful")
_ROWS_IN_HAND = 250_000


class GroupSums:
    """Has `SUMS` for each value of a `--group-by` key. `rated` are the pages that are not blank."""

    def __init__(self, key: str) -> None:
        self.key = key
        self.columns = ["folder", "stage", "frame", "origin", "confidence"]  # that `add` needs
        self.columns += [] if key == FOLDER else ["metadata"]
        self.has_key = key == FOLDER
        self.other_keys: set[str] = set()  # the manifests' columns, as long as the key is not met
        self._pieces: list[pa.Table] = []
        self._limit = _ROWS_IN_HAND

    def add(self, entries: pa.Table) -> None:
        confidence = entries["confidence"]
        cells = {
            "pages": entries["stage"].is_null(),
            "failed": entries["stage"].is_valid(),
            "without_text": pc.equal(confidence, WITHOUT_TEXT),
            "corrected": pc.equal(entries["origin"], "human"),
            "files": pc.equal(entries["frame"], 0),
            "rated": confidence.is_valid(),
            "confidence": confidence,
            "doubtful": pc.less(confidence, pa.scalar(DOUBTFUL, pa.float32())),
            "folder": entries["folder"],
        }
        if self.key != FOLDER:
            cells["group"] = self._values(entries["metadata"])
        sums = _summed(pa.table(cells).unify_dictionaries())
        folders = sums["folder"].cast(pa.string())
        self._pieces.append(sums.drop_columns("folder").append_column("folder", folders))
        if sum(map(len, self._pieces)) > self._limit:
            self._pieces = [self._joined()]
            self._limit = max(self._limit, 2 * len(self._pieces[0]))

    def table(self) -> pa.Table:
        """Give a row for each `group`. Pages that have no value are under the empty one."""
        if not self._pieces:
            empty = {name: pa.array([], pa.int64()) for name in SUMS}
            return pa.table({"group": pa.array([], pa.string()), **empty})
        sums = self._joined()
        if self.key == FOLDER:
            return sums.rename_columns({"folder": "group"})
        values = pc.coalesce(sums["group"], _folders_value(sums), "")
        sums = sums.drop_columns(["folder", "group"])
        return _summed(sums.append_column("group", pc.utf8_normalize(values, "NFC")))

    def _joined(self) -> pa.Table:
        names = self._pieces[0].column_names
        return _summed(pa.concat_tables(own.select(names) for own in self._pieces))

    def _values(self, metadata: pa.ChunkedArray) -> pa.ChunkedArray:
        """Look up each page's value. That of an error, which has no metadata, is null."""
        names = dict.fromkeys(column_names_for(self.key))
        found = pc.coalesce(*(pc.map_lookup(metadata, name, "last") for name in names))
        self.has_key = self.has_key or found.null_count < len(found)
        for chunk in () if self.has_key else metadata.chunks:
            self.other_keys.update(chunk.keys.unique().to_pylist())
        return pc.if_else(metadata.is_valid(), found.fill_null(""), found)


def _summed(rows: pa.Table) -> pa.Table:
    keys = [name for name in ("folder", "group") if name in rows.column_names]
    options = pc.ScalarAggregateOptions(min_count=0)
    sums = rows.group_by(keys, use_threads=False).aggregate([(n, "sum", options) for n in SUMS])
    return sums.rename_columns({f"{name}_sum": name for name in SUMS})


def _folders_value(sums: pa.Table) -> pa.ChunkedArray:
    """Find for each row the value in which all the pages of its folder agree, if they do."""
    spans = sums.group_by("folder", use_threads=False).aggregate([("group", "min_max")])
    low, high = spans["group_min_max"].flatten()
    shared = pc.if_else(pc.equal(low, high), low, None)
    return shared.take(pc.index_in(sums["folder"], spans["folder"]))
