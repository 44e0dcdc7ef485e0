"""Reads the wanted columns of a table in text, whatever its separator, title rows and case."""

import csv
import re
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from inkbeam.formats.textfiles import lines_of, plain_suffix
from inkbeam.schemas.errors import BadFileError

# For each wanted column, the titles that it may have, best first. Only the first must be there.
Columns = Sequence[Sequence[str]]
Row = tuple[int, list[str]]  # a line's number, and its wanted cells

_DELIMITERS = ",;\t|"
_ROWS_BEFORE_HEADER = 20
_TITLE_ROWS = 3


class _Header(NamedTuple):
    row: int
    delimiter: str
    width: int
    places: list[int | None]


def named_as_table(path: Path) -> bool:
    return plain_suffix(path) in (".csv", ".tsv")


def find_columns(titles: Sequence[str], columns: Columns) -> list[int | None]:
    tidy = [re.sub(r"[\s_-]+", " ", title).strip().lower() for title in titles]
    return [next((tidy.index(name) for name in names if name in tidy), None) for names in columns]


def table_rows(text: str, path: Path, columns: Columns) -> Iterator[Row] | None:
    """None if the text is a plain list. Columns without a header that we know are refused."""
    if header := _find_header(text, named_as_table(path), columns):
        return _rows(text, header, path)
    sample = [line.strip(" ") for line in islice(lines_of(text), 200) if line.strip(' \t,;"')]
    # "Havre, Le" is one entry in a plain list, but "76351,Le Havre" is two columns anywhere.
    mark = re.compile(r"[;|]|,(?! )" if not named_as_table(path) else r"[,;|]")
    marked = [line for line in sample if mark.search(re.sub(r'"[^"]*"', "x", line))]
    filled = any(mark.search(line.rstrip(",;|")) for line in marked)
    if (filled and len(marked) > 0.9 * len(sample)) or any(
        line.strip().count("\t") > 1 for line in sample
    ):
        cause = "it has several columns and no header that says which to read"
        raise BadFileError(str(path), f"{cause}; call that one `{columns[0][0]}`")
    return None


def _find_header(text: str, is_table: bool, columns: Columns) -> _Header | None:
    """In a `.txt` file a lone `name` is a word like any other, so a header needs two columns."""
    above: list[int] = []  # how many cells each earlier row fills
    for row, line in enumerate(islice(lines_of(text), _ROWS_BEFORE_HEADER)):
        delimiter = max(_DELIMITERS, key=re.sub(r'"[^"]*"', "", line).count)
        cells = next(csv.reader([line[:10_000]], delimiter=delimiter, skipinitialspace=True), [])
        indices, filled = find_columns(cells, columns), sum(bool(cell.strip()) for cell in cells)
        if indices[0] is not None:
            several = len(indices) - indices.count(None) > 1
            if len(cells) > 1:  # a row as full as this one above it makes this one data
                found = several or not any(above) or (is_table and max(above) < filled)
            else:  # a title is set off from its table by a blank line
                found = is_table and (not any(above) or (not above[-1] and row <= _TITLE_ROWS))
            if found:
                return _Header(row, delimiter, len(cells), indices)
        above.append(filled)
    return None


def _rows(text: str, header: _Header, path: Path) -> Iterator[Row]:
    lines = (f"{line}\n" for line in islice(lines_of(text), header.row + 1, None))
    reader = csv.reader(lines, delimiter=header.delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            if any(cell.strip() for cell in cells[header.width :]):
                raise csv.Error(
                    f"more cells than the header; quote text that has `{header.delimiter}`"
                )
            cells += [""] * header.width
            yield (
                header.row + 1 + reader.line_num,
                ["" if n is None else cells[n] for n in header.places],
            )
    except csv.Error as error:
        raise BadFileError(
            str(path), f"line {header.row + 1 + reader.line_num}: {error}"
        ) from error
