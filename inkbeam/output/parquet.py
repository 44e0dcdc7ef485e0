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
    "compression_level": 3,  # 16 saved 2%, and took eight times as long
    "use_dictionary": ["page_id", "alphabet", "floor"]
    + [f"{name}.list.element" for name in ("counts", "labels", "costs")],
}
GROUP_BYTES = 4 * 2**20  # in memory: what must be read to get at one page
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
        for group in in_groups(pieces):
            writer.write_table(group)
            rows += len(group)
    return bytes(sink.getvalue()), rows


def in_groups(pieces: Iterable[pa.Table]) -> Iterator[pa.Table]:
    """Join pieces into row groups. A group ends only between pieces."""
    waiting: list[pa.Table] = []
    size = 0
    for piece in filter(len, pieces):
        waiting.append(piece)
        size += piece.nbytes
        if size >= GROUP_BYTES:
            yield pa.concat_tables(waiting)
            waiting, size = [], 0
    if waiting:
        yield pa.concat_tables(waiting)


def read_groups(
    path: str, schema: pa.Schema, columns: Sequence[str] | None, where: Where | None
) -> Iterator[pa.Table]:
    """Read the wanted rows of each row group in today's schema; nothing if the file is gone."""
    wanted = _chosen(schema, columns)
    with opened(path) as file:
        for group, mask in enumerate(masks_of(path, file, where) if file else ()):
            if where is None or mask.any():
                rows = conform(file.read_row_group(group, wanted.names, use_threads=False), wanted)
                yield rows if where is None else rows.filter(mask)


def read_noted(
    path: str, schema: pa.Schema, columns: Sequence[str]
) -> tuple[pa.Table, dict[str, int] | None]:
    """Read a file's columns and its `noted_counts` at one opening; no rows if it is gone."""
    wanted = _chosen(schema, columns)
    with opened(path) as file:
        rows = conform(file.read(columns, use_threads=False), wanted) if file else None
        return wanted.empty_table() if rows is None else rows, _counts(file)


def noted_counts(path: str) -> dict[str, int] | None:
    """Read the counts that a file was written with; None if it has none, or is gone."""
    with opened(path) as file:
        return _counts(file)


def _counts(file: pq.ParquetFile | None) -> dict[str, int] | None:
    noted = (file.metadata.metadata or {}).get(_COUNTS) if file else None
    return json.loads(noted) if noted else None


def _chosen(schema: pa.Schema, columns: Sequence[str] | None) -> pa.Schema:
    return pa.schema([schema.field(name) for name in columns or schema.names], schema.metadata)


def row_count(path: str) -> int:
    with opened(path) as file:
        return int(file.metadata.num_rows) if file else 0


def column_names(path: str) -> list[str]:
    with opened(path) as file:
        return list(file.schema_arrow.names) if file else []


@contextmanager
def opened(path: str, **options: object) -> Iterator[Any]:
    """Open a Parquet file; None if it is gone."""
    is_remote = files.is_remote(path)
    with naming_faults(path):
        try:
            source = files.opened(path) if is_remote else pa.OSFile(path)
        except FileNotFoundError:
            source = None
        if source is None:
            yield None
            return
        with source, pq.ParquetFile(source, pre_buffer=is_remote, **options) as file:
            yield file


@contextmanager
def naming_faults(path: str) -> Iterator[None]:
    try:
        yield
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


def masks_of(path: str, file: pq.ParquetFile, where: Where | None) -> list[Any]:
    """Mask the rows of `where` in each row group of an open file. With no `where`, each is None."""
    sizes = [file.metadata.row_group(group).num_rows for group in range(file.num_row_groups)]
    if where is None or not sizes:
        return [None] * len(sizes)
    name, values = where
    if name not in file.schema_arrow.names:
        return [np.zeros(size, bool) for size in sizes]
    if len(sizes) == 1:
        return [among(file.read([name], use_threads=False)[0], values).to_numpy()]
    # As a dictionary: a large part's page ids, once for each word, would take 100 MB.
    with opened(path, read_dictionary=[name]) as again:
        if again is None:  # a writer has just taken it away
            return []
        chunks = again.read([name], use_threads=False)[0].chunks
    wanted = pa.array(list(values), pa.string())
    found = (pc.is_in(own.dictionary, wanted).take(own.indices).fill_null(False) for own in chunks)
    return np.split(pa.chunked_array(found, pa.bool_()).to_numpy(), np.cumsum(sizes)[:-1])


def conform(rows: pa.Table, schema: pa.Schema) -> pa.Table:
    """Cast rows to today's schema. A column that the file lacks is null."""
    there = set(rows.column_names)
    columns = [rows[f.name] if f.name in there else pa.nulls(len(rows), f.type) for f in schema]
    return pa.Table.from_arrays(columns, schema=schema)
