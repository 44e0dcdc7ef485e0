"""Edits a part's rows. Each edit makes a copy, under a new name."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import pyarrow as pa
import pyarrow.compute as pc

from inkbeam.output.folder import Output
from inkbeam.output.lookup.inventory import Listing
from inkbeam.output.lookup.locator import parts_with
from inkbeam.output.parquet import among, plain_tuples
from inkbeam.output.splicing import Piece, changed
from inkbeam.schemas.records import Amendment, page_id_of
from inkbeam.schemas.tables import FILES, PARTED, TRIES
from inkbeam.storage import files

Tables = Mapping[str, pa.Table]
BY_FILE = ("pages", TRIES, FILES)  # the tables that have a file's name and id

# What a new reading says of the file, also for a page whose earlier text stays.
OF_THE_FILE = ("source", "source_id", "source_size", "source_mtime", "metadata")
_AMENDED = {
    "source": "name",
    "source_id": "id",
    "source_mtime": "mtime_us",
    "metadata": "metadata",
    "id_key": "id_key",
}


def parts_naming(output: Output, keys: Collection[str]) -> list[str]:
    """List every part that has one of these names, ids or checksums, and perhaps a few more."""
    if not keys:
        return []
    listing = Listing.of(output)
    # What a repair keeps of a part may be its file in FILES alone, which no digest covers.
    bare = set(output.parts(FILES)) - listing.parts
    return sorted(bare.union(parts_with(output, keys, listing)))


def parts_holding(
    output: Output, names: Collection[str], ids: Collection[str] = ()
) -> dict[str, dict[str, str | None]]:
    """Find the parts that hold files of these names or ids, with those files' names and ids."""
    names, ids = set(names), set(ids)

    def held(part: str) -> dict[str, str | None]:
        tables = (output.read(table, part, ["source", "source_id"]) for table in BY_FILE)
        rows = (row for table in tables for row in plain_tuples(table))
        return {name: own_id for name, own_id in rows if name in names or own_id in ids}

    parts = parts_naming(output, names | ids)
    found = zip(parts, files.each(held, parts, output.root), strict=True)
    return {part: own for part, own in found if own}


@dataclass(frozen=True)
class Edit:
    """What to change in one part."""

    output: Output
    part: str
    drop: Collection[str] = ()  # sources
    amend: Mapping[str, Amendment] = field(default_factory=dict)  # by old name

    def rows_of(self, table: str) -> Iterator[Piece]:
        gone, new_ids = self._page_ids
        key, dropped, amended = (
            ("page_id", gone, new_ids)
            if "page_id" in PARTED[table].names
            else ("source", self.drop, self.amend)
        )
        if "source" not in PARTED[table].names:
            amended = {old: new for old, new in new_ids.items() if old != new}

        def change(rows: pa.Table) -> pa.Table:
            rows = rows.filter(pc.invert(among(rows[key], dropped)))
            return self._amended(rows, new_ids) if amended else rows

        path = self.output.path(table, self.part)
        yield from changed(path, PARTED[table], (key, {*dropped, *amended}), change)
        if table == FILES and self.amend:  # the first releases wrote no such rows
            listed = self.output.read(FILES, self.part, ["source"])["source"].to_pylist()
            lacking = [{"source": name} for name in sorted(self.amend.keys() - set(listed))]
            yield self._amended(pa.Table.from_pylist(lacking, PARTED[FILES]), new_ids)

    @cached_property
    def _page_ids(self) -> tuple[list[str], dict[str, str]]:
        """The ids of the pages that go, and the old and new ids of those that are amended."""
        where = ("source", {*self.drop, *self.amend})
        columns = ["page_id", "source", "frame"]
        pages = list(plain_tuples(self.output.read("pages", self.part, columns, where)))
        return [page_id for page_id, source, _ in pages if source in self.drop], {
            page_id: page_id_of(change.id_key or change.name or "", change.id, frame)
            for page_id, source, frame in pages
            if (change := self.amend.get(source))
        }

    def _amended(self, rows: pa.Table, new_ids: dict[str, str]) -> pa.Table:
        names = rows.column_names
        if "page_id" in names:
            page_ids = rows["page_id"].to_pylist()
            rows = with_column(rows, "page_id", [new_ids.get(i, i) for i in page_ids])
        if "source" in names:
            changes = [self.amend.get(name) for name in rows["source"].to_pylist()]
            for column in _AMENDED.keys() & names:
                own, cells = _AMENDED[column], rows[column].to_pylist()
                for index, change in enumerate(changes):
                    if change and (own != "mtime_us" or change.mtime_us is not None):
                        cells[index] = getattr(change, own)
                rows = with_column(rows, column, cells)
        return rows


def due_amendments(
    output: Output, part: str, held: Mapping[str, str | None], by_name: Mapping[str, Amendment]
) -> dict[str, Amendment]:
    """Choose the amendments that a part's files still need. An earlier attempt may have run."""
    keys = dict(plain_tuples(output.read(FILES, part, ["source", "id_key"])))
    return {
        name: change
        for name, source_id in held.items()
        if (change := by_name[name]).old_id == source_id
        and (source_id or change.old_key in (None, keys.get(name) or name))
    }


def with_column(rows: pa.Table, column: str, values: Sequence[object]) -> pa.Table:
    own = rows.schema.field(column)
    return rows.set_column(rows.column_names.index(column), own, pa.array(values, own.type))
