"""Reads an authority list: a plain list, or a CSV or Parquet table of id, name and variants."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import pyarrow as pa

from inkbeam.formats.delimited import Row, find_columns
from inkbeam.formats.folding import fold
from inkbeam.formats.parquet_tables import PARQUET_SUFFIXES, cell_text, parse_parquet, text_rows
from inkbeam.formats.textfiles import read_unzipped
from inkbeam.formats.wordlists import ENTRY_COLUMNS, LONGEST_ENTRY, listed_rows, tidy_rows
from inkbeam.schemas.errors import BadFileError

_COLUMNS = (*ENTRY_COLUMNS, ("variants", "variant", "variantes", "aliases", "alternate names"))


class Authority(NamedTuple):
    id: str  # the name, in a list that has no ids
    name: str
    variants: tuple[str, ...]


def read_authorities(path: Path) -> Iterator[Authority]:
    """Read an authority list. Variants are parted by `|` or `;`, or else by commas."""
    is_parquet = path.suffix.lower() in PARQUET_SUFFIXES
    rows = _parquet_rows(path) if is_parquet else listed_rows(path, _COLUMNS)
    for name, identifier, cell in tidy_rows(rows, path):
        variants = map(fold, re.split("[|;]" if re.search("[|;]", cell) else ",", cell))
        usable = (v for v in variants if 0 < len(v.encode("utf-16-le")) <= 2 * LONGEST_ENTRY)
        yield Authority(identifier or name, name, tuple(usable))


def _parquet_rows(path: Path) -> Iterator[Row]:
    table = parse_parquet(read_unzipped(path), str(path))
    indices = find_columns(titles := table.column_names, _COLUMNS)
    if indices[0] is None:
        raise BadFileError(str(path), f"it has no column `name`, only {', '.join(titles)}")
    columns = [pa.nulls(len(table)) if n is None else table.column(n) for n in indices]
    return enumerate(text_rows(pa.table(columns, ["name", "id", "variants"]), str(path), _text), 1)


def _text(cell: object) -> str:
    return "".join(f"{_text(one)}|" for one in cell) if isinstance(cell, list) else cell_text(cell)
