"""Reads a user's Parquet table as text, as the same table would be in CSV."""

from collections.abc import Callable, Iterator
from datetime import datetime, time

import pyarrow as pa
import pyarrow.parquet as pq

from inkbeam.schemas.errors import BadFileError

PARQUET_SUFFIXES = (".parquet", ".pq")


def parse_parquet(data: bytes, path: str) -> pa.Table:
    try:
        table = pq.read_table(pa.BufferReader(data))
        table.validate(full=True)
        # pandas stores its row numbers under such a name.
        return table.select([n for n in table.column_names if not n.startswith("__index_level_")])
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
        for batch in table.to_batches(10_000):
            for cells in zip(*(column.to_pylist() for column in batch.columns), strict=True):
                yield [as_text(cell) for cell in cells]
    except (ValueError, OverflowError) as error:
        raise BadFileError(path, f"a cell cannot be read ({error})") from error
