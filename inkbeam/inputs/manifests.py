"""Reads a manifest: paths in a text file, or a CSV or Parquet table with further columns."""

import re
from collections.abc import Iterator, Sequence
from itertools import chain, islice, product, takewhile
from pathlib import Path
from typing import NamedTuple

from inkbeam.formats import delimited
from inkbeam.formats.parquet_tables import PARQUET_SUFFIXES, parquet_slices, text_rows
from inkbeam.formats.textfiles import decode_blocks, lines_of, opened_unzipped, plain_suffix
from inkbeam.images.suffixes import PAGE_SUFFIXES
from inkbeam.schemas.errors import BadFileError
from inkbeam.schemas.records import Metadata
from inkbeam.storage import files

_SUFFIXES = (".txt", ".lst", ".list", ".csv", ".tsv", *PARQUET_SUFFIXES)
_HEAD_BYTES = 4096
_PATH_TITLES = ("path", "file path", "filepath", "image path", "chemin", "file", "filename")
_ADDRESS_TITLES = ("uri", "url", "image url", "manifest url", "iiif manifest", "manifest", "iiif")
_COLUMNS = (
    (*_PATH_TITLES, "file name", "fichier", "image", "scan", "source", *_ADDRESS_TITLES),
    ("id", "source id", "page id", "identifier", "identifiant"),
)


class ManifestRow(NamedTuple):
    path: str  # as it was written; empty for an item that has no scan
    id: str | None
    metadata: Metadata | None  # None if the manifest is a bare list


def is_manifest(name: str) -> bool:
    return plain_suffix(Path(name)) in _SUFFIXES


def read_manifest(path: str) -> Iterator[ManifestRow]:
    """Read a manifest's rows. Only a few megabytes of it are held at a time."""
    with opened_unzipped(Path(files.on_disk(path))) as file:
        head = file.read(_HEAD_BYTES)
        if head.startswith(b"PK\x03\x04"):
            raise BadFileError(path, "it is a workbook or an archive; save it as CSV")
        if head.startswith(b"PAR1") or plain_suffix(Path(path)) in PARQUET_SUFFIXES:
            slices = parquet_slices(file, path)
            rows = (row for table in slices for row in text_rows(table, path))
            yield from _rows(next(slices).column_names, rows, path)
        else:
            yield from _rows(*_text_table(decode_blocks(file, head, path), path), path)


def _rows(titles: Sequence[str], rows: Iterator[list[str]], path: str) -> Iterator[ManifestRow]:
    titles = [title.strip() for title in titles]
    at, id_at = delimited.find_columns(titles, _COLUMNS)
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


def _text_table(blocks: Iterator[str], path: str) -> tuple[Sequence[str], Iterator[list[str]]]:
    """Split a text into titles and rows."""
    text = next(blocks, "")
    lines = chain.from_iterable(map(lines_of, chain([text], blocks)))
    if header := _find_header(text):
        if len(header.titles) > 1:
            return header.titles, (cells for _, cells in delimited.rows_in(lines, header, path))
        return header.titles, _listed(islice(lines, header.row + 1, None))
    first = (line for line in islice(lines_of(text), 200) if line.strip())
    sample = list(map(delimited.without_quoted, first))
    several = re.compile(r"[,;\t|][^,;\t|]" if delimited.named_as_table(Path(path)) else r"\S\t+\S")
    if sample and all(map(several.search, sample)):
        raise BadFileError(path, "it has several columns; call the one with the files `path`")
    return ["path"], _listed(lines)


def _find_header(text: str) -> delimited.Header | None:
    """Find the row with the best title for the path, among those before the first file."""
    above = takewhile(
        lambda row: not any(title.strip().lower().endswith(PAGE_SUFFIXES) for title in row.titles),
        delimited.possible_headers(text),
    )
    for title, header in product(_COLUMNS[0], above):
        if delimited.find_columns(header.titles, [[title]]) != [None]:
            return header
    return None


def _listed(lines: Iterator[str]) -> Iterator[list[str]]:
    return ([delimited.unquote(line)] for line in map(str.strip, lines) if not line.startswith("#"))
