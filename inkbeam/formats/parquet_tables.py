"""Reads a user's Parquet table as text, as the same table would be in CSV."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import datetime, time
from typing import BinaryIO

import pyarrow as pa
import pyarrow.parquet as pq

from inkbeam.schemas.errors import BadFileError

PARQUET_SUFFIXES = (".parquet", ".pq")
_ROWS_AT_ONCE = 10_000


def parse_parquet(data: bytes, path: str) -> pa.Table:
    with _naming_damage(path):
        return _checked(pq.read_table(pa.BufferReader(data)))


def parquet_slices(file: BinaryIO, path: str) -> Iterator[pa.Table]:
    """Read a long table some rows at a time. The first slice has none, and gives the columns."""
    with _naming_damage(path):
        table = pq.ParquetFile(file, buffer_size=2**20, pre_buffer=False)
        yield _checked(table.schema_arrow.empty_table())
        for batch in table.iter_batches(_ROWS_AT_ONCE, use_threads=False):
            yield _checked(pa.Table.from_batches([batch]))


def _checked(table: pa.Table) -> pa.Table:
    table.validate(full=True)
    # pandas stores its row numbers under such a name.
    return table.select([n for n in table.column_names if not n.startswith("__index_level_")])


@contextmanager
def _naming_damage(path: str) -> Iterator[None]:
    try:
        yield
    except (OSError, ValueError, KeyError, pa.ArrowException) as error:
        raise BadFileError(path, f"damaged, or not a Parquet file ({error!s:.200})") from error


def cell_text(cell: object) -> str:
    if cell is None or cell != cell:
        return ""
    if isinstance(cell, float) and cell.is_integer():  # pandas stores ids so when one is missing
        return str(int(cell))
    if isinstance(cell, datetime) and cell.time() == time():
        return cell.date().isoformat()
    return cell.decode() if isinstance(cell, bytes) else str(cell)


def text_rows(
    table: pa.Table, path: str, as_text: Callable[[object], str] = cell_text
) -> Iterator[list[str]]:
    try:
        for batch in table.to_batches(_ROWS_AT_ONCE):
            for cells in zip(*(column.to_pylist() for column in batch.columns), strict=True):
                yield [as_text(cell) for cell in cells]
    except (ValueError, OverflowError) as error:
        raise BadFileError(path, f"a cell cannot be read ({error})") from error
