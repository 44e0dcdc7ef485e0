"""Reads an authority list: a plain list, or a CSV or Parquet table of id, name and variants."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import pyarrow as pa
import pyarrow.parquet as pq

from inkbeam.formats.delimited import Row, find_columns
from inkbeam.formats.folding import fold
from inkbeam.formats.textfiles import read_unzipped
from inkbeam.formats.wordlists import ENTRY_COLUMNS, LONGEST_ENTRY, listed_rows, tidy_rows
from inkbeam.schemas.errors import BadFileError

_COLUMNS = (*ENTRY_COLUMNS, ("variants", "variant", "variantes", "aliases", "alternate names"))


class Authority(NamedTuple):
    id: str  # the name, in a list that has no ids
    name: str
    variants: tuple[str, ...]


def read_authorities(path: Path) -> Iterator[Authority]:
    """In text, variants are parted by `|` or `;`, or else by commas."""
    is_parquet = path.suffix.lower() in (".parquet", ".pq")
    rows = _parquet_rows(path) if is_parquet else listed_rows(path, _COLUMNS)
    for name, identifier, cell in tidy_rows(rows, path):
        variants = map(fold, re.split("[|;]" if re.search("[|;]", cell) else ",", cell))
        usable = (v for v in variants if 0 < len(v.encode("utf-16-le")) <= 2 * LONGEST_ENTRY)
        yield Authority(identifier or name, name, tuple(usable))


def _parquet_rows(path: Path) -> Iterator[Row]:
    try:
        table = pq.read_table(pa.BufferReader(read_unzipped(path)))
        table.validate(full=True)
        indices = find_columns(table.column_names, _COLUMNS)
    except (OSError, ValueError, pa.ArrowException) as error:
        raise BadFileError(str(path), f"damaged, or not a Parquet file ({error!s:.200})") from error
    if indices[0] is None:
        raise BadFileError(
            str(path), f"it has no column `name`, only {', '.join(table.column_names)}"
        )
    columns = ([None] * len(table) if n is None else table.column(n).to_pylist() for n in indices)
    for number, cells in enumerate(zip(*columns, strict=True), 1):
        yield number, [_as_text(cell) for cell in cells]


def _as_text(cell: object) -> str:
    if isinstance(cell, list):
        return "".join(f"{_as_text(item)}|" for item in cell)
    if isinstance(cell, float) and cell.is_integer():  # pandas stores ids so when one is missing
        return str(int(cell))
    return "" if cell is None or cell != cell else str(cell)
