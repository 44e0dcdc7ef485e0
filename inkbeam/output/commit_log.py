"""Commits changes to the tables through a log, so that a kill at any moment doubles no row.

A commit is written to `_log` before it begins and removed when it has ended. Each of its steps can
be done twice. Deletes come first; `pages` goes first and comes back last.
"""

import tempfile
import uuid
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, BinaryIO, cast

import pyarrow as pa

from inkbeam.output.edits import Edit
from inkbeam.output.folder import Output
from inkbeam.output.json_files import read_json, write_json
from inkbeam.output.lineage import Lineage
from inkbeam.output.lock import Lock
from inkbeam.output.lookup.inventory import forget
from inkbeam.output.parquet import row_count
from inkbeam.output.splicing import Piece, splice
from inkbeam.output.staging import COPY, Staging, new_run_id
from inkbeam.schemas.tables import PARTED
from inkbeam.storage import files

STEPS = ("delete", "add", "replace", "discard")
_IN_MEMORY_BYTES = 32 * 2**20
_FEW_FILES = 64  # for which threads are not worth starting on a disk


@dataclass
class Commit:
    """A change to the tables. Paths are relative, so that a moved output can still be recovered."""

    staging: Staging  # where it keeps new files until it begins
    delete: list[str] = field(default_factory=list)
    add: list[tuple[str, str]] = field(default_factory=list)  # staged file, its place in a table
    # Likewise, but the file takes the place of one that has the same pages, at a stroke.
    replace: list[tuple[str, str]] = field(default_factory=list)
    discard: list[str] = field(default_factory=list)  # staged files and folders that are then spent
    lineage: Lineage = field(default_factory=Lineage)

    @property
    def last_part(self) -> str:
        return self.add[-1][1].rpartition("/")[2]

    def drop_part(self, part: str) -> None:
        self.delete += [f"{table}/{part}" for table in PARTED]

    def rewrite(self, edit: Edit) -> None:
        self.drop_part(edit.part)
        copy = self.add_part(edit.rows_of)
        self.lineage.add(None if edit.amend else copy, [edit.part], [*edit.drop, *edit.amend])

    def rewrite_tables(self, part: str, tables: Mapping[str, Iterable[Piece]]) -> str:
        """Swap a part for one with these tables anew and its other files as they are; name it."""
        self.drop_part(part)
        paths = {table: self.staging.output.path(table, part) for table in PARTED}
        copied = {table: path for table, path in paths.items() if table not in {*tables, "pages"}}
        pages = self.staging.output.groups("pages", part)
        self.add_part({"pages": pages, **tables}.__getitem__, copied=copied)
        return self.last_part

    def add_part(
        self,
        rows_of: Callable[[str], Iterable[Piece]],
        schemas: dict[str, pa.Schema] = PARTED,
        name: str | None = None,
        copied: Mapping[str, str] = {},
    ) -> str | None:
        """Stage a part from `rows_of`'s pieces or from `copied` files; name it if it has rows."""
        copy = f"{COPY}{uuid.uuid4().hex[:16]}"
        folder = f"_staging/{self.staging.run}/{copy}"
        self.discard.append(folder)
        counts: dict[str, int] = {}
        for table in sorted(schemas, key=lambda table: table == "pages"):  # it notes all the others
            staged = self.staging.output.path(folder, f"{table}.parquet")
            if table in copied:
                if rows := row_count(copied[table]):
                    files.duplicate(copied[table], staged)
            else:
                rows = write_table_file(staged, rows_of(table), schemas[table], counts)
            if rows:
                counts[table] = rows
                part = name or f"{self.staging.run}-{copy}.parquet"
                self.add.append((f"{folder}/{table}.parquet", f"{table}/{part}"))
        return self.last_part if counts else None

    def carry_out(self, lock: Lock) -> None:
        lock.check()
        output = self.staging.output
        if self.replace:
            forget(output, {target.rpartition("/")[2] for _, target in self.replace})
        steps = {name: getattr(self, name) for name in STEPS}
        write_json(path := output.path("_log", f"{new_run_id()}.json"), steps)
        _apply(output, steps, is_resumed=False)
        files.delete(path)


def write_table_file(
    path: str, pieces: Iterable[Piece], schema: pa.Schema, counts: Mapping[str, int] | None
) -> int:
    """Write a table's file, unless it would be empty, and count its rows."""
    with (
        files.changing(tempfile.gettempdir()),
        tempfile.SpooledTemporaryFile(_IN_MEMORY_BYTES) as spooled,
    ):
        draft = cast(BinaryIO, spooled)
        if rows := splice(draft, pieces, schema, counts):
            files.write_from(path, draft)
    return rows


def parts_in_hand(output: Output) -> set[str]:
    """List the parts that open commits are adding or removing."""
    paths = []
    for name in files.names_in(output.path("_log")):
        with suppress(FileNotFoundError):  # it has ended meanwhile
            commit = read_json(output.path("_log", name))
            paths += [*commit["delete"], *(target for _, target in commit["add"])]
    return {path.rpartition("/")[2] for path in paths}


def finish_commits(output: Output, lock: Lock) -> None:
    for name in files.names_in(output.path("_log")):
        lock.check()
        _apply(output, read_json(output.path("_log", name)), is_resumed=True)
        files.delete(output.path("_log", name))


def _apply(output: Output, steps: Mapping[str, Any], is_resumed: bool) -> None:
    # In a store a move is a copy and a delete, and what is staged is discarded anyway.
    put = files.duplicate if files.is_remote(output.root) else files.move

    def delete(file: str) -> None:
        files.delete(output.path(file))

    def add(pair: list[str]) -> None:
        if not (is_resumed and files.exists(output.path(pair[1]))):
            put(*map(output.path, pair))

    def replace(pair: list[str]) -> None:
        if not is_resumed or files.exists(output.path(pair[0])):
            put(*map(output.path, pair))

    def in_parallel(step: Callable[[Any], None], items: list[Any]) -> None:
        if len(items) > _FEW_FILES:
            files.at_once(step, items)
        else:
            files.each(step, items, output.root)

    old, new = steps["delete"], steps["add"]
    for pages in (True, False):
        in_parallel(delete, [file for file in old if file.startswith("pages/") == pages])
    for pages in (False, True):
        in_parallel(add, [pair for pair in new if pair[1].startswith("pages/") == pages])
    in_parallel(replace, steps.get("replace", []))
    in_parallel(delete, steps["discard"])
