"""Reads lexicon entries from a plain list, or from a table with a header."""

import math
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice
from pathlib import Path
from typing import NamedTuple

from inkbeam.formats.arpa import is_arpa
from inkbeam.formats.counted_lists import counts_after_tabs, parse_count, split_counts
from inkbeam.formats.delimited import Columns, Row, named_as_table, table_rows, unquote
from inkbeam.formats.folding import fold
from inkbeam.formats.textfiles import files_in, lines_of, read_text
from inkbeam.schemas.errors import BadFileError

LONGEST_ENTRY = 250  # a position in the index takes one byte, and the limit leaves room for edges
_ENGLISH_TITLES = ("name", "word", "entry", "term", "text", "label", "surname", "place")
ENTRY_COLUMNS: Columns = (
    (*_ENGLISH_TITLES, "nom", "mot", "libellé", "libelle", "commune"),
    ("id", "identifier", "code", "uri", "insee", "code insee", "geonameid"),
)
_COUNT_TITLES = ("count", "frequency", "freq", "occurrences", "fréquence", "nombre", "effectif")
# What other tools add to a word, and the share of a list's entries that tells of it.
_ANNOTATIONS = (
    (re.compile(r"[^\W\d]\S* \d+"), 0.9, "counts"),
    (re.compile(r"\w+/\S+"), 0.4, "affix flags"),
)
_MARKUP = re.compile(r"""\s*(?:<\?xml|<!DOCTYPE|[\[{]\s*["{])""")


class Entry(NamedTuple):
    text: str
    id: str = ""


def list_files(paths: Sequence[str | Path]) -> list[Path]:
    return files_in(paths, (".txt", ".csv", ".tsv"))


def read_entries(path: Path) -> Iterator[Entry]:
    """Read folded entries, duplicates included. A plain list may give `text TAB id`, or counts."""
    return (entry for entry, _ in read_counted(path))


def read_counted(path: Path) -> Iterator[tuple[Entry, float | None]]:
    """Read entries as `read_entries` does, each with its count if the list gives one."""
    rows = listed_rows(path, (*ENTRY_COLUMNS, _COUNT_TITLES), ids_matter=False)
    return ((Entry(*cells), parse_count(count)) for *cells, count in tidy_rows(rows, path))


def read_with_priors(path: Path) -> Iterator[tuple[Entry, float]]:
    """Read entries with their priors: the log of each count over the mean of its list's.

    So lists mix whatever their units, and an entry without a count is an average one.
    """
    counted = []
    for entry, count in read_counted(path):
        if count is None:
            yield entry, 0.0
        else:
            counted.append((entry, count))
    rarest = min((count for _, count in counted if count), default=1.0)
    log_mean = math.log(sum(count / len(counted) for _, count in counted) or rarest)
    for entry, count in counted:
        yield entry, math.log(max(count, rarest)) - log_mean


def listed_rows(
    path: Path, columns: Columns, ids_matter: bool = True, keep_quotes: bool = False
) -> Iterator[Row]:
    """Read the rows of a table; or those of a plain list, which fill the first two columns.

    Where `ids_matter`, a number in a column of its own is never taken for a count; elsewhere a
    plain list's counts fill the third column. With `keep_quotes`, those around an entry stay,
    unless the file is named as a table.
    """
    text = read_text(path)
    if is_arpa(text):
        raise BadFileError(str(path), "this is a language model and not a list; give it as --lm")
    if _MARKUP.match(text):
        raise BadFileError(str(path), "this is XML or JSON and not a list; give one entry a line")
    if split := split_counts(text, columns[0], in_columns=not ids_matter):
        text, counts = split
    elif rows := table_rows(text, path, columns):
        return rows
    else:
        counts = [] if ids_matter else counts_after_tabs(text)
    rows = _plain_rows(text, [] if ids_matter else counts, named_as_table(path), keep_quotes)
    return ((line, cells[: len(columns)]) for line, cells in rows)


def tidy_rows(rows: Iterable[Row], path: Path) -> Iterator[list[str]]:
    """Fold and check each row's entry, and drop the rows that have none."""
    tidy = (cells for line, raw in rows if (cells := _tidy(line, raw, path))[0])
    sample = list(islice(tidy, 200))
    texts = [cells[0] for cells in sample]
    if not texts:
        raise BadFileError(str(path), "it has no entries")
    if sum(map(str.isdigit, texts)) > 0.9 * len(texts):
        raise BadFileError(str(path), "its entries are numbers; call the column of words `name`")
    for pattern, share, extra in _ANNOTATIONS:
        if len(texts) > 2 and sum(1 for t in texts if pattern.fullmatch(t)) > share * len(texts):
            way_out = "give the words alone, or a table with a header"
            raise BadFileError(str(path), f"its words seem to carry {extra}; {way_out}")
    return chain(sample, tidy)


def _tidy(line: int, cells: list[str], path: Path) -> list[str]:
    text = fold(cells[0])
    if "\n" in cells[0].strip():
        raise BadFileError(
            str(path), f"line {line}: an entry runs over several lines; a quote may be left open"
        )
    if len(text) > LONGEST_ENTRY // 2 and len(text.encode("utf-16-le")) > 2 * LONGEST_ENTRY:
        cause = f"line {line} is over the limit of {LONGEST_ENTRY} characters"
        raise BadFileError(str(path), f"{cause}; give one entry a line")
    return [text, *(" ".join(cell.split()) for cell in cells[1:])]


def _plain_rows(text: str, counts: list[str], is_table: bool, keep_quotes: bool) -> Iterator[Row]:
    for number, line in enumerate(lines_of(text), 1):
        name, _, identifier = line.strip().partition("\t")
        if is_table or not keep_quotes:
            name = unquote(name.rstrip(",;") if is_table else name)
        yield number, [name, identifier, counts[number - 1] if counts else ""]
