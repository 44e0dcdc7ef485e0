"""Edits a part's rows. Files never change, so each edit makes a copy."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import pyarrow as pa
import pyarrow.compute as pc

from inkbeam.output.folder import Output
from inkbeam.output.parquet import among, plain_tuples
from inkbeam.schemas.records import Amendment, page_id_of
from inkbeam.schemas.tables import PARTED, TRIES
from inkbeam.storage import files

Tables = Mapping[str, pa.Table]

# What a new reading says of the file, also for a page whose corrected text stays.
_OF_THE_FILE = ("source", "source_id", "source_size", "source_mtime", "recipe", "metadata")


def parts_holding(
    output: Output, names: Collection[str], ids: Collection[str] = ()
) -> dict[str, dict[str, str | None]]:
    """Find the parts that hold files of these names or ids, with those files' names and ids."""
    names, ids = set(names), set(ids)

    def held(file: tuple[str, str]) -> dict[str, str | None]:
        rows = plain_tuples(output.read(*file, ["source", "source_id"]))
        return {name: own_id for name, own_id in rows if name in names or own_id in ids}

    ledgers = [(t, part) for t in ("pages", TRIES) if names or ids for part in output.parts(t)]
    holders: dict[str, dict[str, str | None]] = {}
    for (_, part), found in zip(ledgers, files.each(held, ledgers, output.root), strict=True):
        if found:
            holders.setdefault(part, {}).update(found)
    return holders


@dataclass(frozen=True)
class Edit:
    """What to change in one part."""

    output: Output
    part: str
    drop: Collection[str] = ()  # sources
    amend: Mapping[str, Amendment] = field(default_factory=dict)  # by old name
    swap: Tables = field(default_factory=dict)  # new rows for some of its pages

    def rows_of(self, table: str) -> Iterator[pa.Table]:
        pages = self.output.read("pages", self.part, ["page_id", "source", "frame"]).to_pylist()
        gone = [page["page_id"] for page in pages if page["source"] in self.drop]
        gone += self.swap["pages"]["page_id"].to_pylist() if self.swap else []
        new_ids = {
            page["page_id"]: page_id_of(change.name or "", change.id, page["frame"])
            for page in pages
            if (change := self.amend.get(page["source"]))
        }
        key, dropped = (
            ("page_id", gone) if "page_id" in PARTED[table].names else ("source", self.drop)
        )
        for rows in self.output.groups(table, self.part):
            rows = rows.filter(pc.invert(among(rows[key], dropped)))
            yield self._amended(rows, new_ids) if self.amend else rows
        if table in self.swap:
            yield self.swap[table]

    def _amended(self, rows: pa.Table, new_ids: dict[str, str]) -> pa.Table:
        names = rows.column_names
        if "page_id" in names:
            rows = _with(rows, "page_id", [new_ids.get(i, i) for i in rows["page_id"].to_pylist()])
        if "source" in names:
            changes = [self.amend.get(name) for name in rows["source"].to_pylist()]
            for column, own in (("source", "name"), ("source_id", "id"), ("metadata", "metadata")):
                if column in names:
                    pairs = zip(changes, rows[column].to_pylist(), strict=True)
                    rows = _with(rows, column, [getattr(c, own) if c else old for c, old in pairs])
        return rows


def corrections_in(output: Output, part: str, sources: Collection[str]) -> Tables | None:
    """Read the rows of these sources' corrected pages."""
    pages = output.read("pages", part, ["page_id", "origin"], ("source", sources))
    page_ids = pages["page_id"].filter(among(pages["origin"], ["human"])).to_pylist()
    tables = [table for table, schema in PARTED.items() if "page_id" in schema.names]
    where = ("page_id", page_ids)
    return {table: output.read(table, part, where=where) for table in tables} if page_ids else None


def with_corrections(new: Tables, corrected: Tables) -> dict[str, pa.Table]:
    """Put a batch's corrected pages in the place of their new transcription.

    A correction gives way only to a later one.
    """
    fresh = new["pages"].to_pylist()
    readings = new[TRIES].to_pylist() + fresh
    by_name = {row["source"]: row for row in readings}
    by_id = {row["source_id"]: row for row in readings if row["source_id"]}
    imported = {row["page_id"]: row["processed_at"] for row in fresh if row["origin"] == "human"}
    kept = {}
    for page in corrected["pages"].to_pylist():
        if file := by_id.get(page["source_id"]) or by_name.get(page["source"]):
            old_id, page = page["page_id"], page | {c: file[c] for c in _OF_THE_FILE if c in file}
            page["page_id"] = page_id_of(page["source"], page["source_id"], page["frame"])
            if imported.get(page["page_id"], page["processed_at"]) <= page["processed_at"]:
                kept[old_id] = page
    page_ids = [page["page_id"] for page in kept.values()]
    places = {(page["source"], page["frame"]) for page in kept.values()}
    errors = [
        row for row in new["errors"].to_pylist() if (row["source"], row["frame"]) not in places
    ]
    merged = {**new, "errors": pa.Table.from_pylist(errors, PARTED["errors"])}
    for table, rows in corrected.items():
        if table == "pages":
            rows = pa.Table.from_pylist(list(kept.values()), rows.schema)
        else:
            rows = rows.filter(among(rows["page_id"], list(kept)))
            rows = _with(rows, "page_id", [kept[i]["page_id"] for i in rows["page_id"].to_pylist()])
        others = new[table].filter(pc.invert(among(new[table]["page_id"], page_ids)))
        merged[table] = pa.concat_tables([others, rows])
    return merged


def _with(rows: pa.Table, column: str, values: Sequence[object]) -> pa.Table:
    own = rows.schema.field(column)
    return rows.set_column(rows.column_names.index(column), own, pa.array(values, own.type))
