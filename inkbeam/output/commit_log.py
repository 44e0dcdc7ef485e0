"""Commits changes to the tables through a log, so that a kill at any moment doubles no row.

A commit is written to `_log` before it begins and removed when it has ended. Each of its steps can
be done twice. Deletes come first; `pages` goes first and comes back last.
"""

import uuid
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field

import pyarrow as pa

from inkbeam.output.edits import Edit
from inkbeam.output.folder import Output
from inkbeam.output.json_files import read_json, write_json
from inkbeam.output.lock import Lock
from inkbeam.output.parquet import join_to_parquet, row_count
from inkbeam.output.staging import COPY, Staging, new_run_id
from inkbeam.schemas.tables import PARTED
from inkbeam.storage import files


@dataclass
class Commit:
    """A change to the tables. Paths are relative, so that a moved output can still be recovered."""

    staging: Staging  # where it keeps new files until it begins
    delete: list[str] = field(default_factory=list)
    add: list[tuple[str, str]] = field(default_factory=list)  # staged file, its place in a table
    discard: list[str] = field(default_factory=list)  # staged files and folders that are then spent

    def drop_part(self, part: str) -> None:
        self.delete += [f"{table}/{part}" for table in PARTED]

    def rewrite(self, edit: Edit) -> None:
        self.drop_part(edit.part)
        self.add_part(edit.rows_of)

    def rewrite_tables(self, part: str, tables: Mapping[str, Iterable[pa.Table]]) -> str:
        """Swap a part for one with these tables anew and its other files as they are; name it."""
        self.drop_part(part)
        paths = {table: self.staging.output.path(table, part) for table in PARTED}
        copied = {table: path for table, path in paths.items() if table not in {*tables, "pages"}}
        pages = self.staging.output.groups("pages", part)
        self.add_part({"pages": pages, **tables}.__getitem__, copied=copied)
        return self.add[-1][1].rpartition("/")[2]

    def add_part(
        self,
        rows_of: Callable[[str], Iterable[pa.Table]],
        schemas: dict[str, pa.Schema] = PARTED,
        name: str | None = None,
        copied: Mapping[str, str] = {},
    ) -> None:
        """Stage a new part, from the pieces that `rows_of` gives or from `copied` files."""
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
                data, rows = join_to_parquet(rows_of(table), schemas[table], counts)
                if rows:
                    files.write(staged, data)
            if rows:
                counts[table] = rows
                part = name or f"{self.staging.run}-{copy}.parquet"
                self.add.append((f"{folder}/{table}.parquet", f"{table}/{part}"))

    def carry_out(self, lock: Lock) -> None:
        lock.check()
        steps = {"delete": self.delete, "add": self.add, "discard": self.discard}
        path = self.staging.output.path("_log", f"{new_run_id()}.json")
        write_json(path, steps)
        finish_commits(self.staging.output, lock)


def parts_in_hand(output: Output) -> set[str]:
    """List the parts that open commits are adding or removing."""
    paths = []
    for name in files.names_in(output.path("_log")):
        with suppress(FileNotFoundError):  # it has ended meanwhile
            commit = read_json(output.path("_log", name))
            paths += [*commit["delete"], *(target for _, target in commit["add"])]
    return {path.rpartition("/")[2] for path in paths}


def finish_commits(output: Output, lock: Lock) -> None:
    def delete(file: str) -> None:
        files.delete(output.path(file))

    def add(pair: list[str]) -> None:
        if not files.exists(output.path(pair[1])):
            files.move(output.path(pair[0]), output.path(pair[1]))

    for name in files.names_in(output.path("_log")):
        lock.check()
        commit = read_json(output.path("_log", name))
        old, new, spent = commit["delete"], commit["add"], commit["discard"]
        for pages in (True, False):
            files.each(delete, [f for f in old if f.startswith("pages/") == pages], output.root)
        for pages in (False, True):
            files.each(add, [p for p in new if p[1].startswith("pages/") == pages], output.root)
        files.each(delete, spent, output.root)
        delete(f"_log/{name}")
