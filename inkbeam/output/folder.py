"""Lays out an output folder, and reads its tables.

_inkbeam.json                       the format version
TABLE/PART.parquet                  a part has the same name in every table where it has rows
_tries/PART.parquet                 how often each failed file was tried
_files/PART.parquet                 each file's checksum, page count and what its ids come from
_withdrawn/NAME.parquet             the files that `inkbeam remove` took out
_runs/RUN.json                      each run's summary
_run_logs/RUN.log                   each run's log
_damaged/PART/TABLE.parquet         what `inkbeam check --repair` took out
_dates.json                         the parts whose dates have been carried from page to page
_dates/NAME.json                    the folders in which they must be carried again
_recipes/HALF.json                  what a recipe tags with, for later corrections
_recipes/HALF.STEP.json             the names of the models behind it
_waiting.json                       the files that the last run has left, counted by group
_inventory/NAME.parquet             an entry for each page and error, for `status` and the viewer
_locator/NAME.parquet               which part holds which page id, name, id and checksum
_search/                            the index of `inkbeam search`
_staging/RUN/BATCH-ATTEMPT/         what workers write
_staging/RUN/plans/, packs/         the counts and amendments of a run, and records on their way
_log/COMMIT.json                    a change to the tables that has begun and not ended
_locks/RUN                          who may publish
"""

import os
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass

import pyarrow as pa

from inkbeam.output.json_files import read_json, write_json
from inkbeam.output.parquet import Where, plain_tuples, read_groups, to_parquet
from inkbeam.schemas.errors import SetupError, UsageError
from inkbeam.schemas.records import Known
from inkbeam.schemas.tables import PARTED, SCHEMAS, TRIES, WITHDRAWN
from inkbeam.storage import files
from inkbeam.storage.bucket import CONNECTIONS

WITHDRAWN_TABLE = "_withdrawn"
_STORED = PARTED | {WITHDRAWN_TABLE: WITHDRAWN}
_HEADER = "_inkbeam.json"
# Has no rows and is never removed, so that a table opens at every moment.
EMPTY_PART = "0-schema.parquet"


@dataclass(frozen=True)
class Output:
    """Names the places in an output folder, and reads its tables part by part."""

    root: str

    @classmethod
    def open(cls, path: str) -> "Output":
        """Open an output that exists already."""
        output = cls(files.canonical(path))
        if not files.exists(output.path(_HEADER)):
            raise UsageError(f"{path}: not a folder written by `inkbeam run`")
        read_json(output.path(_HEADER))
        return output

    @classmethod
    def create(cls, path: str) -> "Output":
        """Open an output, and create it or its tables if need be."""
        output = cls(files.canonical(path))
        if not files.is_remote(output.root) and not files.exists(output.root):
            # Made aside, so that a kill cannot leave some tables without the others.
            draft = cls(f"{os.path.dirname(output.root)}/.inkbeam-{os.urandom(8).hex()}")
            with suppress(SetupError):  # met again below, under the name that the user knows
                draft._furnish()
                files.move(draft.root, output.root)
            with suppress(SetupError):
                files.delete(draft.root)
        output._furnish()
        return output

    def _furnish(self) -> None:
        if not files.exists(self.path(_HEADER)):
            if taken := [table for table in SCHEMAS if files.names_in(self.path(table))]:
                raise UsageError(
                    f"{self.root}: its folder `{taken[0]}` is not ours; choose another output"
                )
            write_json(self.path(_HEADER), {})
        self.open(self.root)
        for table, schema in SCHEMAS.items():
            if not files.exists(self.path(table, EMPTY_PART)):
                files.write(self.path(table, EMPTY_PART), to_parquet(schema.empty_table()))

    def path(self, *names: str) -> str:
        return "/".join((self.root, *names))

    def parts(self, table: str) -> list[str]:
        """List a table's files that have rows."""
        names = files.names_in(self.path(table))
        return [name for name in names if name.endswith(".parquet") and name != EMPTY_PART]

    def all_parts(self) -> list[str]:
        return sorted({*self.parts("pages"), *self.parts("errors"), *self.parts(TRIES)})

    def read(
        self,
        table: str,
        part: str,
        columns: Sequence[str] | None = None,
        where: Where | None = None,
    ) -> pa.Table:
        """Read one part of a table; no rows if the part has none there.

        `where` is a column and its wanted values. Only the row groups that have one are read.
        """
        groups = list(self.groups(table, part, columns, where))
        schema = _STORED[table]
        return pa.concat_tables(groups or [schema.empty_table().select(columns or schema.names)])

    def groups(
        self,
        table: str,
        part: str,
        columns: Sequence[str] | None = None,
        where: Where | None = None,
    ) -> Iterator[pa.Table]:
        """Read one part, a row group at a time."""
        return read_groups(self.path(table, part), _STORED[table], columns, where)

    def scan(self, table: str, columns: Sequence[str] | None = None) -> Iterator[pa.Table]:
        parts, step = self.parts(table), CONNECTIONS if files.is_remote(self.root) else 1
        for first in range(0, len(parts), step):
            some = parts[first : first + step]
            yield from files.each(lambda part: self.read(table, part, columns), some, self.root)

    def withdrawn(self) -> set[Known]:
        return {Known(*row) for part in self.scan(WITHDRAWN_TABLE) for row in plain_tuples(part)}
