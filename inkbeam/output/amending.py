"""Stages the change to one part that some amendments ask for.

New metadata or a new time changes `pages`, which takes its own place; for a file that failed, also
`_tries`. All else gives the part a new name, with links to the files that do not change.
"""

import uuid
from collections.abc import Iterator, Mapping

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from inkbeam.entities.registers.settling import manifest_span
from inkbeam.output.commit_log import Commit, write_table_file
from inkbeam.output.edits import BY_FILE, Edit, due_amendments
from inkbeam.output.folder import Output
from inkbeam.output.parquet import noted_counts, plain_tuples
from inkbeam.output.splicing import Piece, changed
from inkbeam.schemas.records import Amendment, Metadata, page_id_of
from inkbeam.schemas.tables import FILES, PARTED, TRIES

_NAMING_FILES = [table for table, schema in PARTED.items() if "source" in schema.names]


def stage_amended(commit: Commit, part: str, by_name: Mapping[str, Amendment]) -> None:
    """Add to a commit what a part still needs of these amendments, which go by their old names."""
    output = commit.staging.output
    described = (output.read(table, part, ["source", "source_id"]) for table in BY_FILE)
    held = {name: own for rows in described for name, own in plain_tuples(rows) if name in by_name}
    if not (due := due_amendments(output, part, held, by_name)):
        return
    keys = dict(plain_tuples(output.read(FILES, part, ["source", "id_key"])))
    pages = output.read("pages", part, ["page_id", "source", "frame", "metadata"], ("source", due))
    if not all(_stays(change, keys.get(name)) for name, change in due.items()):
        _stage_edited(commit, part, due, pages)
        return
    tables = _restated(output, part, due, has_pages=bool(len(pages)))
    stored = set(
        zip(pages["source"].to_pylist(), map(_dating, pages["metadata"].to_pylist()), strict=True)
    )
    if any(dating != _dating(due[name].metadata) for name, dating in stored):
        commit.rewrite_tables(part, tables)  # a new name has its records dated again
        return
    for table, pieces in tables.items():
        staged = f"_staging/{commit.staging.run}/restated/{uuid.uuid4().hex}.parquet"
        counts = noted_counts(output.path(table, part))
        write_table_file(output.path(staged), pieces, PARTED[table], counts)
        commit.replace.append((staged, f"{table}/{part}"))
        commit.discard.append(staged)


def _stays(change: Amendment, id_key: str | None) -> bool:
    """Tell whether a file keeps its name, its id and what its page ids are made from."""
    is_in_place = (change.name, change.id) == (change.old_name, change.old_id)
    return is_in_place and (bool(change.id) or change.id_key == id_key)


def _dating(metadata: Metadata | None) -> tuple[object, str | None]:
    """Give what the dates of a page's records take from its metadata."""
    return manifest_span(metadata), dict(metadata or ()).get("iiif_position")


def _stage_edited(commit: Commit, part: str, due: Mapping[str, Amendment], pages: pa.Table) -> None:
    amend = {name: change for name, change in due.items() if change.name}
    edit = Edit(commit.staging.output, part, drop=due.keys() - amend.keys(), amend=amend)
    if edit.drop or any(
        page_id != page_id_of(amend[name].id_key or amend[name].name or "", amend[name].id, frame)
        for page_id, name, frame in plain_tuples(pages.drop_columns("metadata"))
    ):
        commit.rewrite(edit)
    else:
        commit.rewrite_tables(part, {table: edit.rows_of(table) for table in _NAMING_FILES})
        commit.lineage.add(None, [part], amend)


def _restated(
    output: Output, part: str, due: Mapping[str, Amendment], has_pages: bool
) -> dict[str, Iterator[Piece]]:
    """Give the tables that change with these files' metadata and times, in their own order."""
    names, changes = pa.array(list(due), pa.string()), due.values()
    cells = {
        "metadata": [change.metadata for change in changes],
        "source_mtime": [change.mtime_us for change in changes],
    }
    new = {name: pa.array(own, PARTED["pages"].field(name).type) for name, own in cells.items()}

    def restate(rows: pa.Table) -> pa.Table:
        places = pc.index_in(rows["source"], names)
        for name in new.keys() & rows.column_names:
            taken = new[name].take(places)  # null where the cell stays
            order = np.arange(len(rows)) + len(rows) * np.asarray(taken.is_valid())
            both = pa.chunked_array([*rows[name].chunks, *taken.chunks], taken.type)
            rows = rows.set_column(
                rows.column_names.index(name), rows.field(name), both.take(order)
            )
        return rows

    failed = output.read(TRIES, part, ["source", "source_mtime"], ("source", due))
    is_touched = any(due[name].mtime_us not in (None, old) for name, old in plain_tuples(failed))
    return {
        table: changed(output.path(table, part), PARTED[table], ("source", due), restate)
        for table, is_changed in (("pages", has_pages), (TRIES, is_touched))
        if is_changed
    }
