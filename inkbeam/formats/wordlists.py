"""Reads lexicon entries from a plain list, or from a table with a header."""

import csv
import re
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from inkbeam.formats.folding import fold
from inkbeam.formats.textfiles import files_in, lines_of, read_text
from inkbeam.schemas.faults import BadFileError

LONGEST_ENTRY = 250  # a position in the index takes one byte, and the limit leaves room for edges
_NAME_COLUMNS = ("name", "word", "entry", "term", "text", "label", "surname", "place", "nom", "mot")
_ID_COLUMNS = ("id", "identifier", "code", "uri")
_DELIMITERS = ",;\t|"
_ROWS_BEFORE_HEADER = 20


class Entry(NamedTuple):
    text: str
    id: str = ""


class _Header(NamedTuple):
    row: int
    delimiter: str
    width: int
    name: int
    id: int | None


def list_files(paths: Sequence[str | Path]) -> list[Path]:
    return files_in(paths, (".txt", ".csv", ".tsv"))


def read_entries(path: Path) -> Iterator[Entry]:
    """The file's entries, folded, duplicates included. A plain list may give `text TAB id`."""
    text = read_text(path)
    found = False
    for line, name, identifier in named_rows(text, path):
        entry = Entry(fold(name), " ".join(identifier.split()))
        if len(entry.text.encode("utf-16-le")) > 2 * LONGEST_ENTRY:
            cause = f"line {line} is over the limit of {LONGEST_ENTRY} characters"
            raise BadFileError(str(path), f"{cause}; give one entry a line")
        if entry.text:
            found = True
            yield entry
    if not found:
        raise BadFileError(str(path), "it has no entries")


def named_as_table(path: Path) -> bool:
    return path.name.lower().removesuffix(".gz").endswith((".csv", ".tsv"))


def named_rows(text: str, path: Path) -> Iterator[tuple[int, str, str]]:
    """Each row's line number, text and id."""
    is_table = named_as_table(path)
    header = _find_header(text, is_table)
    return _table_rows(text, header, path) if header else _list_rows(text, path, is_table)


def _find_header(text: str, is_table: bool) -> _Header | None:
    """In a `.txt` file a lone `name` is a word like any other, so a header needs two columns."""
    filled = 0
    for row, line in enumerate(islice(lines_of(text), _ROWS_BEFORE_HEADER)):
        delimiter = max(_DELIMITERS, key=line.count)
        cells = [cell.strip(' "\u00a0').lower() for cell in line.split(delimiter)]
        name, identifier = (
            next((cells.index(title) for title in titles if title in cells), None)
            for titles in (_NAME_COLUMNS, _ID_COLUMNS)
        )
        if name is not None and (identifier is not None or is_table):
            after_blank = row > filled  # a title is set off from its table
            if len(cells) > 1 or not filled or (after_blank and filled <= 3):
                return _Header(row, delimiter, len(cells), name, identifier)
        elif name is not None and len(cells) > 1 and not filled:
            return _Header(row, delimiter, len(cells), name, identifier)
        filled += any(cells)
    return None


def _table_rows(text: str, header: _Header, path: Path) -> Iterator[tuple[int, str, str]]:
    lines = (f"{line}\n" for line in islice(lines_of(text), header.row + 1, None))
    reader = csv.reader(lines, delimiter=header.delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            line = header.row + 1 + reader.line_num
            if any(cell.strip() for cell in cells[header.width :]):
                raise csv.Error(
                    f"more cells than the header; quote text that has `{header.delimiter}`"
                )
            cells += [""] * header.width
            if "\n" in cells[header.name].strip():
                raise csv.Error("an entry runs over several lines; a quote may be left open")
            yield line, cells[header.name], "" if header.id is None else cells[header.id]
    except csv.Error as error:
        raise BadFileError(
            str(path), f"line {header.row + 1 + reader.line_num}: {error}"
        ) from error


def _list_rows(text: str, path: Path, is_table: bool) -> Iterator[tuple[int, str, str]]:
    sample = [line.strip() for line in islice(lines_of(text), 200) if line.strip(' \t,;"')]
    # "Havre, Le" is one entry in a plain list, but "76351,Le Havre" is two columns anywhere.
    mark = re.compile(r"[,;|]." if is_table else r"[;|].|,\S")
    if sum(bool(mark.search(line)) for line in sample) > 0.9 * len(sample) or any(
        line.count("\t") > 1 for line in sample
    ):
        cause = "it has several columns and no header that says which holds the entries"
        raise BadFileError(str(path), f"{cause}; call that one `name`")
    for number, line in enumerate(lines_of(text), 1):
        name, _, identifier = line.strip().partition("\t")
        name = name.rstrip(",;") if is_table else name
        if len(name) > 1 and name[0] == name[-1] == '"':  # as a spreadsheet saves a comma
            name = name[1:-1].replace('""', '"')
        yield number, name, identifier
