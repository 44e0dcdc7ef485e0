"""An output folder.

_inkbeam.json                       the format version
TABLE/PART.parquet                  a part has the same name in every table where it has rows
_staging/RUN/BATCH-ATTEMPT/         what workers write
_log/PLAN.json                      a change to the tables that has begun and not ended
_locks/RUN                          who may publish
"""

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import pyarrow as pa
import pyarrow.parquet as pq

from inkbeam.schemas.faults import SetupError, UsageError
from inkbeam.schemas.tables import FORMAT_VERSION, SCHEMAS
from inkbeam.storage import files

_HEADER = "_inkbeam.json"
# Has no rows and is never removed, so that a table opens at every moment.
_EMPTY_PART = "0-schema.parquet"
# Posteriors are most of an output, and are only ever looked up by page.
_POSTERIORS_OPTIONS = {
    "compression_level": 16,
    "write_statistics": ["page_id"],
    "use_dictionary": ["page_id", "alphabet", "floor"]
    + [f"{name}.list.element" for name in ("counts", "labels", "costs")],
}


def to_parquet(table: pa.Table) -> bytes:
    sink = pa.BufferOutputStream()
    options = _POSTERIORS_OPTIONS if "costs" in table.column_names else {}
    pq.write_table(table, sink, compression="zstd", **options)
    return bytes(sink.getvalue())


@dataclass(frozen=True)
class Output:
    """Names the places in an output folder, and reads its tables part by part."""

    root: str

    @classmethod
    def open(cls, path: str) -> "Output":
        """An output that exists already."""
        output = cls(files.canonical(path))
        if not files.exists(output.path(_HEADER)):
            raise UsageError(f"{path}: not a folder written by `inkbeam run`")
        try:
            version = int(json.loads(files.read(output.path(_HEADER)))["format_version"])
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise SetupError(f"{output.path(_HEADER)}: cannot be read ({error})") from error
        if version > FORMAT_VERSION:
            raise SetupError(f"{path}: format {version} needs a newer inkbeam; upgrade it")
        return output

    @classmethod
    def create(cls, path: str) -> "Output":
        """An output with all its tables, made if need be."""
        output = cls(files.canonical(path))
        if not files.exists(output.path(_HEADER)):
            if taken := [table for table in SCHEMAS if files.names_in(output.path(table))]:
                raise UsageError(
                    f"{path}: its folder `{taken[0]}` is not ours; choose another output"
                )
            files.write(
                output.path(_HEADER), json.dumps({"format_version": FORMAT_VERSION}).encode()
            )
        cls.open(path)
        for table, schema in SCHEMAS.items():
            if not files.exists(output.path(table, _EMPTY_PART)):
                files.write(output.path(table, _EMPTY_PART), to_parquet(schema.empty_table()))
        return output

    def path(self, *names: str) -> str:
        return "/".join((self.root, *names))

    def parts(self, table: str) -> list[str]:
        """The names of a table's files that have rows."""
        names = files.names_in(self.path(table))
        return [name for name in names if name.endswith(".parquet") and name != _EMPTY_PART]

    def read(self, table: str, part: str, columns: Sequence[str] | None = None) -> pa.Table:
        """One part of a table; no rows if the part has none there."""
        path = self.path(table, part)
        if not files.exists(path):
            return SCHEMAS[table].empty_table().select(columns or SCHEMAS[table].names)
        try:
            with pq.ParquetFile(path) as file:
                return file.read(columns, use_threads=False)
        except (OSError, pa.ArrowException) as error:
            raise SetupError(f"{path}: cannot be read ({error}); restore it from a copy") from error

    def scan(self, table: str, columns: Sequence[str] | None = None) -> Iterator[pa.Table]:
        for part in self.parts(table):
            yield self.read(table, part, columns)
