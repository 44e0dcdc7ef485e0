"""Writes and reads the tables' Parquet files."""

import json
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from inkbeam.schemas.errors import SetupError
from inkbeam.storage import files

Where = tuple[str, Collection[str]]  # a column, and the values that are wanted

# Posteriors are most of an output, and are only ever looked up by page.
_POSTERIORS_OPTIONS = {
    "compression_level": 16,
    "use_dictionary": ["page_id", "alphabet", "floor"]
    + [f"{name}.list.element" for name in ("counts", "labels", "costs")],
}
_GROUP_BYTES = 4 * 2**20  # in memory: what must be read to get at one page
_COUNTS = b"inkbeam.part_rows"
HOW_TO_MEND = "restore it from a copy, or run `inkbeam check --repair` on the output"


class DamagedFileError(SetupError):
    """A file of a table is there, but is not whole."""


def to_parquet(table: pa.Table, counts: Mapping[str, int] | None = None) -> bytes:
    return join_to_parquet([table], table.schema, counts)[0]


def join_to_parquet(
    pieces: Iterable[pa.Table], schema: pa.Schema, counts: Mapping[str, int] | None = None
) -> tuple[bytes, int]:
    """Write pieces as one file, and count its rows. Only a row group is held unpacked.

    `counts`, the rows that the part has in other tables, are noted so that a loss will show.
    """
    if counts:
        schema = schema.with_metadata({**(schema.metadata or {}), _COUNTS: json.dumps(counts)})
    sink, rows = pa.BufferOutputStream(), 0
    options = _POSTERIORS_OPTIONS if "costs" in schema.names else {}
    with pq.ParquetWriter(sink, schema, compression="zstd", **options) as writer:
        waiting: list[pa.Table] = []
        size = 0
        for piece in pieces:
            waiting.append(piece)
            size, rows = size + piece.nbytes, rows + piece.num_rows
            if size >= _GROUP_BYTES:
                writer.write_table(pa.concat_tables(waiting))
                waiting, size = [], 0
        if any(map(len, waiting)):
            writer.write_table(pa.concat_tables(waiting))
    return bytes(sink.getvalue()), rows


def read_groups(
    path: str, schema: pa.Schema, columns: Sequence[str] | None, where: Where | None
) -> Iterator[pa.Table]:
    """Read the wanted rows of each row group in today's schema; nothing if the file is gone."""
    wanted = pa.schema([schema.field(name) for name in columns or schema.names], schema.metadata)
    with _opened(path) as file:
        for group, chosen in _groups_with(file, where) if file else ():
            rows = _conform(file.read_row_group(group, wanted.names, use_threads=False), wanted)
            yield rows if chosen is None else rows.filter(chosen)


def noted_counts(path: str) -> dict[str, int] | None:
    """Read the counts that a file was written with; None if it has none, or is gone."""
    with _opened(path) as file:
        noted = (file.schema_arrow.metadata or {}).get(_COUNTS) if file else None
    return json.loads(noted) if noted else None


def row_count(path: str) -> int:
    with _opened(path) as file:
        return int(file.metadata.num_rows) if file else 0


def column_names(path: str) -> list[str]:
    with _opened(path) as file:
        return list(file.schema_arrow.names) if file else []


@contextmanager
def _opened(path: str) -> Iterator[Any]:
    try:
        source = files.opened(path) if files.is_remote(path) else pa.OSFile(path)
    except FileNotFoundError:
        source = None
    except OSError as error:
        raise SetupError(f"{path}: cannot be read ({error})") from error
    if source is None:
        yield None
        return
    try:
        with source, pq.ParquetFile(source, pre_buffer=files.is_remote(path)) as file:
            yield file
    except (OSError, pa.ArrowException) as error:
        if getattr(error, "errno", None):  # the disk's or the store's, and not the content's
            raise SetupError(f"{path}: cannot be read ({error})") from error
        raise DamagedFileError(f"{path}: cannot be read ({error}); {HOW_TO_MEND}") from error


def among(column: pa.ChunkedArray, values: Collection[str]) -> pa.ChunkedArray:
    return pc.is_in(column, pa.array(list(values), pa.string()), skip_nulls=True)


def plain_rows(table: pa.Table) -> list[dict[str, Any]]:
    """Convert a table to dicts, with times as microseconds."""
    return [dict(zip(table.column_names, row, strict=True)) for row in plain_tuples(table)]


def plain_tuples(table: pa.Table) -> Iterator[tuple[Any, ...]]:
    columns = (c.cast(pa.int64()) if pa.types.is_timestamp(c.type) else c for c in table.columns)
    return zip(*(column.to_pylist() for column in columns), strict=True)


def _groups_with(file: pq.ParquetFile, where: Where | None) -> Iterator[tuple[int, Any]]:
    groups = range(file.num_row_groups)
    if where is None:
        yield from ((group, None) for group in groups)
    elif where[0] in file.schema_arrow.names:
        chosen = among(file.read([where[0]], use_threads=False)[0], where[1]).to_numpy()
        ends = np.cumsum([file.metadata.row_group(group).num_rows for group in groups])
        for group, own in zip(groups, np.split(chosen, ends[:-1]), strict=False):
            if own.any():
                yield group, own


def _conform(rows: pa.Table, schema: pa.Schema) -> pa.Table:
    """Cast rows to today's schema. A column that the file lacks is null."""
    there = set(rows.column_names)
    columns = [rows[f.name] if f.name in there else pa.nulls(len(rows), f.type) for f in schema]
    return pa.Table.from_arrays(columns, schema=schema)
