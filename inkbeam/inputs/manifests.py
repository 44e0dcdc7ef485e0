"""Reads a manifest: paths in a text file, or a CSV or Parquet table with further columns."""

import csv
import re
from collections.abc import Iterator, Sequence
from datetime import datetime, time
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import pyarrow as pa
import pyarrow.parquet as pq

from inkbeam.formats.delimited import find_columns, named_as_table
from inkbeam.formats.textfiles import decode_text, lines_of, plain_suffix, read_unzipped
from inkbeam.images.suffixes import PAGE_SUFFIXES
from inkbeam.schemas.errors import BadFileError
from inkbeam.schemas.records import Metadata
from inkbeam.storage import files

_SUFFIXES = (".txt", ".lst", ".list", ".csv", ".tsv", ".parquet", ".pq")
_PATH_TITLES = ("path", "file path", "filepath", "image path", "chemin", "file", "filename")
_COLUMNS = (
    (*_PATH_TITLES, "file name", "fichier", "image", "scan", "source", "uri", "url"),
    ("id", "source id", "page id", "identifier", "identifiant"),
)
_DELIMITERS = ",;\t|"
_ROWS_BEFORE_HEADER = 20

_Table = tuple[Sequence[str], Iterator[Sequence[str]]]  # titles and rows


class ManifestRow(NamedTuple):
    path: str  # as it was written; empty for an item that has no scan
    id: str | None
    metadata: Metadata | None  # None if the manifest is a bare list


def is_manifest(name: str) -> bool:
    return plain_suffix(Path(name)) in _SUFFIXES


def read_manifest(path: str) -> Iterator[ManifestRow]:
    data = read_unzipped(Path(files.on_disk(path)))
    if data.startswith(b"PK\x03\x04"):
        raise BadFileError(path, "it is a workbook or an archive; save it as CSV")
    if data.startswith(b"PAR1") or plain_suffix(Path(path)) in (".parquet", ".pq"):
        titles, rows = _parquet_table(data, path)
    else:
        titles, rows = _text_table(decode_text(data, path), path)
    titles = [title.strip() for title in titles]
    at, id_at = find_columns(titles, _COLUMNS)
    if at is None:
        raise BadFileError(path, f"it has no column `path`, only {', '.join(titles)}")
    further = [n for n in range(len(titles)) if n not in (at, id_at)]
    if twice := [title for title in titles if title and titles.count(title) > 1]:
        raise BadFileError(path, f"two columns are called `{twice[0]}`; rename one")
    for row in rows:
        cells = [cell.strip() for cell in row] + [""] * len(titles)
        if any(cells) and cells[: len(titles)] != titles:  # joined files repeat their header
            metadata = sorted(
                (titles[n] or f"column {n + 1}", cells[n]) for n in further if cells[n]
            )
            source_id = None if id_at is None else cells[id_at] or None
            yield ManifestRow(cells[at], source_id, tuple(metadata) if len(titles) > 1 else None)


def _text_table(text: str, path: str) -> _Table:
    is_table = named_as_table(Path(path))
    if headers := sorted(_possible_headers(text)):
        _, number, delimiter, titles = headers[0]
        if len(titles) > 1:
            return titles, _csv_rows(text, number + 1, delimiter, len(titles), path)
        return titles, _listed(islice(lines_of(text), number + 1, None))
    sample = [re.sub(r'"[^"]*"', "", line) for line in islice(lines_of(text), 200) if line.strip()]
    several = re.compile(r"[,;\t|][^,;\t|]" if is_table else r"\S\t+\S")
    if sample and all(map(several.search, sample)):
        raise BadFileError(path, "it has several columns; call the one with the files `path`")
    return ["path"], _listed(lines_of(text))


def _possible_headers(text: str) -> Iterator[tuple[int, int, str, list[str]]]:
    """Each with the rank of its title for the path. A header comes before the first file."""
    for number, line in enumerate(islice(lines_of(text), _ROWS_BEFORE_HEADER)):
        delimiter = max(_DELIMITERS, key=re.sub(r'"[^"]*"', "", line).count)
        titles = next(csv.reader([line[:10_000]], delimiter=delimiter, skipinitialspace=True), [])
        if any(title.strip().lower().endswith(PAGE_SUFFIXES) for title in titles):
            return
        indices = find_columns(titles, [(title,) for title in _COLUMNS[0]])
        if ranks := [rank for rank, index in enumerate(indices) if index is not None]:
            yield ranks[0], number, delimiter, titles


def _listed(lines: Iterator[str]) -> Iterator[list[str]]:
    for line in map(str.strip, lines):
        if len(line) > 1 and line[0] == line[-1] == '"':  # as spreadsheets and Windows copy it
            yield [line[1:-1].replace('""', '"')]
        elif not line.startswith("#"):
            yield [line]


def _csv_rows(text: str, first: int, delimiter: str, width: int, path: str) -> Iterator[list[str]]:
    lines = (f"{line}\n" for line in islice(lines_of(text), first, None))
    # Strict, or a quote that is left open would swallow the files after it.
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    try:
        for cells in reader:
            if any(cell.strip() for cell in cells[width:]):
                raise csv.Error(f"more cells than the header; quote text that has `{delimiter}`")
            yield cells
    except csv.Error as error:
        raise BadFileError(path, f"line {first + reader.line_num}: {error}") from error


def _parquet_table(data: bytes, path: str) -> _Table:
    try:
        table = pq.read_table(pa.BufferReader(data))
        # pandas stores its row numbers under such a name.
        table = table.select([n for n in table.column_names if not n.startswith("__index_level_")])
        table.validate(full=True)
    except (OSError, ValueError, KeyError, pa.ArrowException) as error:
        raise BadFileError(path, f"not a Parquet file, or damaged ({error})") from error
    return table.column_names, _parquet_rows(table, path)


def _parquet_rows(table: pa.Table, path: str) -> Iterator[list[str]]:
    try:
        for batch in table.to_batches(10_000):
            for cells in zip(*(column.to_pylist() for column in batch.columns), strict=True):
                yield [_as_text(cell) for cell in cells]
    except (ValueError, OverflowError) as error:
        raise BadFileError(path, f"a cell cannot be read ({error})") from error


def _as_text(cell: object) -> str:
    """As the same table would have it in CSV."""
    if cell is None or cell != cell:
        return ""
    if (
        isinstance(cell, float) and cell.is_integer()
    ):  # pandas stores numbers so when one is missing
        return str(int(cell))
    if isinstance(cell, datetime) and cell.time() == time():
        return cell.date().isoformat()
    return cell.decode() if isinstance(cell, bytes) else str(cell)
