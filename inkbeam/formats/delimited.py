"""Reads CSV for lists, corpora and manifests, whatever its separator, title rows and case."""

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from inkbeam.formats.textfiles import lines_of, plain_suffix
from inkbeam.schemas.errors import BadFileError

# For each wanted column, the titles that it may have, best first. Only the first must be there.
Columns = Sequence[Sequence[str]]
Row = tuple[int, list[str]]  # a line's number, and its cells

_DELIMITERS = ",;\t|"
_ROWS_BEFORE_HEADER = 20
_TITLE_ROWS = 3
_MEND_QUOTE = 'remove a stray quote, or write a ditto mark as `""""`'


class Header(NamedTuple):
    row: int
    delimiter: str
    titles: list[str]


def named_as_table(path: Path) -> bool:
    return plain_suffix(path) in (".csv", ".tsv")


def find_columns(titles: Sequence[str], columns: Columns) -> list[int | None]:
    tidy = [re.sub(r"[\s_-]+", " ", title).strip().lower() for title in titles]
    return [next((tidy.index(name) for name in names if name in tidy), None) for names in columns]


def without_quoted(line: str) -> str:
    """Replace each quoted cell with one letter, so that only true separators remain."""
    return re.sub(r'"[^"]*"', "x", line)


def unquote(line: str) -> str:
    """Remove the quotes that spreadsheets and Windows put around an item of a plain list."""
    return line[1:-1].replace('""', '"') if len(line) > 1 and line[0] == line[-1] == '"' else line


def possible_headers(text: str) -> Iterator[Header]:
    """Split each of the first lines at its most frequent separator."""
    for row, line in enumerate(islice(lines_of(text), _ROWS_BEFORE_HEADER)):
        delimiter = max(_DELIMITERS, key=without_quoted(line).count)
        reader = csv.reader([line[:10_000]], delimiter=delimiter, skipinitialspace=True)
        yield Header(row, delimiter, next(reader, []))


def read_rows(text: str, header: Header, path: str, prose: bool = False) -> Iterator[Row]:
    """Read the rows below a header, padded to its width. Stray quotes and extra cells are errors.

    With `prose`, a cell's lines may look like anything, even like rows.
    """
    return rows_in(lines_of(text), header, path, prose)


def rows_in(every: Iterable[str], header: Header, path: str, prose: bool = False) -> Iterator[Row]:
    """Do as `read_rows` does, given every line of the text."""
    parse = partial(csv.reader, delimiter=header.delimiter, skipinitialspace=True)
    number, width = header.row + 2, len(header.titles)
    rest = islice(every, header.row, None)
    separator = _separator(next(rest, ""), header.delimiter)
    taken: list[str] = []  # the lines of the row in hand

    def lines() -> Iterator[str]:
        for line in rest:
            taken.append(f"{line}\n")
            yield taken[-1]

    try:
        for cells in parse(lines()):
            # Text after a closing quote is harmless within a line. Over several it swallows rows.
            if len(taken) > 1 or (cells and "\n" in cells[-1]):
                next(parse(taken, strict=True))
                if not prose and width > 1 and _joins_rows(taken, len(cells[:width]), separator):
                    cause = f"a quote here and one in line {number + len(taken) - 1} join rows"
                    raise BadFileError(path, f"line {number}: {cause}; {_MEND_QUOTE}")
            elif '"' in taken[0] and _joins_cells(taken[0], len(cells), header):
                raise BadFileError(path, f"line {number}: two quotes join cells; {_MEND_QUOTE}")
            if any(cell.strip() for cell in cells[width:]):
                cause = f"more cells than the header; quote text that has `{header.delimiter}`"
                raise BadFileError(path, f"line {number}: {cause}")
            yield number, cells[:width] + [""] * (width - len(cells))
            number += len(taken)
            taken.clear()
    except csv.Error as error:
        raise BadFileError(path, f"line {number}: a quote may be left open ({error})") from error


def _separator(header_line: str, delimiter: str) -> re.Pattern[str]:
    """Match what parts cells. Before a space it is punctuation, unless the header has that too."""
    is_spaced = f"{delimiter} " in without_quoted(header_line)
    return re.compile(re.escape(delimiter) + ("" if is_spaced else "(?! )"))


def _joins_rows(lines: Sequence[str], cells: int, separator: re.Pattern[str]) -> bool:
    """Tell whether a row of several lines is rows that two stray quotes have joined.

    That is valid CSV. But the first and last lines of a true row share its separators, whereas
    here each has them all.
    """
    first, last = lines[0], lines[-1]
    # A line of an address may end in a comma, and "1,200 francs" holds one.
    certain = first.rstrip(" \n" + _DELIMITERS), re.sub(r"(?<=\d),(?=\d)", "", last)
    is_full = (len(separator.findall(line)) >= cells - 1 for line in (first, last))
    return all(map(separator.search, certain)) and all(is_full)


def _joins_cells(line: str, cells: int, header: Header) -> bool:
    """Tell whether a stray quote has paired with a later one of its line."""
    is_short, is_odd = cells < len(header.titles), line.count('"') % 2
    if not (is_short or is_odd):
        return False
    mark = re.escape(header.delimiter)
    return any(
        (is_short and quoted.startswith(header.delimiter))  # ditto marks
        or (is_odd and quoted.rstrip(" ").endswith(header.delimiter) and after.strip())
        for quoted, after in re.findall(f' *(?:"((?:[^"]|"")*+)")?([^{mark}]*){mark}?', line)
    )


def table_rows(
    text: str, path: Path, columns: Columns, prose: bool = False
) -> Iterator[Row] | None:
    """Read the wanted columns; None for a plain list. A table with no known header is refused."""
    if header := _find_header(text, named_as_table(path), columns):
        indices = find_columns(header.titles, columns)
        rows = read_rows(text, header, str(path), prose)
        return ((line, ["" if n is None else cells[n] for n in indices]) for line, cells in rows)
    sample = [line.strip(" ") for line in islice(lines_of(text), 200) if line.strip(' \t,;"')]
    # "Havre, Le" is one entry in a plain list, but "76351,Le Havre" is two columns anywhere.
    mark = re.compile(r"[;|]|,(?! )" if not named_as_table(path) else r"[,;|]")
    marked = [line for line in sample if mark.search(without_quoted(line))]
    filled = any(mark.search(without_quoted(line).rstrip(",;|")) for line in marked)
    if (filled and len(marked) > 0.9 * len(sample)) or any(
        line.strip().count("\t") > 1 for line in sample
    ):
        cause = "it has several columns and no header that says which to read"
        raise BadFileError(str(path), f"{cause}; call that one `{columns[0][0]}`")
    return None


def _find_header(text: str, is_table: bool, columns: Columns) -> Header | None:
    """Find the header. In a `.txt` file it needs two columns, as a lone `name` is just a word."""
    above: list[int] = []  # how many cells each earlier row fills
    for row, delimiter, cells in possible_headers(text):
        indices, filled = find_columns(cells, columns), sum(bool(cell.strip()) for cell in cells)
        if indices[0] is not None:
            several = len(indices) - indices.count(None) > 1
            if len(cells) > 1:  # a row as full as this one above it makes this one data
                found = several or not any(above) or (is_table and max(above) < filled)
            else:  # a title is set off from its table by a blank line
                found = is_table and (not any(above) or (not above[-1] and row <= _TITLE_ROWS))
            if found:
                return Header(row, delimiter, cells)
        above.append(filled)
    return None
