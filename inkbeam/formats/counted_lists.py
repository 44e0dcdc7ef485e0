"""Parts the entries of a frequency list, such as `uniq -c` writes, from their counts."""

import math
import re
from collections.abc import Container
from itertools import islice

from inkbeam.formats.textfiles import lines_of

_COUNT = r"(?P<count>\d+(?:\.\d+)?(?:[eE]-\d+)?)"
_SPACED = (
    re.compile(rf" *{_COUNT}(?: +(?P<entry>[^\t]+))?"),  # an empty line is counted too
    re.compile(rf"(?P<entry>[^\t]*\S) +{_COUNT}"),
)
# `entry TAB number` is read anyway, with the number as its id.
_IN_COLUMNS = (
    re.compile(rf" *{_COUNT}[\t,;] *(?P<entry>[^\t,;]+)"),
    re.compile(rf"(?P<entry>[^\t,;]+)[,;] *{_COUNT}"),
)
_SAMPLE, _LONGEST_LINE = 200, 1000
_GROUPED = re.compile(r"[1-9]\d{0,2}([ ,.'])\d{3}(?:\1\d{3})*")  # 12,500 or 1 200 000


def split_counts(
    text: str, titles: Container[str], in_columns: bool
) -> tuple[str, list[str]] | None:
    """Return a list's entries, each on its old line, and each line's count; None if it has none.

    A first line that has one of `titles` is the header.
    """
    sample = [line[:_LONGEST_LINE] for line in islice(lines_of(text), _SAMPLE) if line.strip()]
    names = sample[0].lower().strip().split(" ") if sample else []
    header = sample.pop(0) if len(names) == 2 and _is_header(names, titles) else ""
    for form in _SPACED + _IN_COLUMNS * in_columns:
        rows = [row for line in sample if (row := form.fullmatch(line.rstrip()))]
        if len(rows) == len(sample) > 2 and _are_counts(rows):
            lines = map(str.rstrip, lines_of(text.replace(header, "", 1)))
            entries, counts = zip(*(_split(line, form) for line in lines), strict=True)
            return "\n".join(entries), list(counts)
    return None


def counts_after_tabs(text: str) -> list[str]:
    """Return each line's number after a TAB, if these fall as counts do and ids do not."""
    sample = [line.partition("\t")[2] for line in islice(lines_of(text), _SAMPLE) if line.strip()]
    counts = [count for count in map(parse_count, sample) if count is not None]
    if len(counts) == len(sample) > 2 and counts == sorted(counts, reverse=True):
        return [line.partition("\t")[2] for line in lines_of(text)]
    return []


def parse_count(cell: str) -> float | None:
    """Read a count or a share as a spreadsheet writes it; None if the cell holds neither."""
    if not (cell := " ".join(cell.split())):
        return None
    if (grouped := _GROUPED.fullmatch(cell)) and (grouped[1] != "." or cell.count(".") > 1):
        cell = cell.replace(grouped[1], "")
    try:
        count = float(cell.replace(",", ".").removesuffix("%"))
    except ValueError:
        return None
    return count if 0 <= count < math.inf else None


def _split(line: str, form: re.Pattern[str]) -> tuple[str, str]:
    row = form.fullmatch(line) if len(line) <= _LONGEST_LINE else None
    return (row["entry"] or "", row["count"]) if row else (line, "")


def _is_header(names: list[str], titles: Container[str]) -> bool:
    return all(map(str.isalpha, names)) and any(name in titles for name in names)


def _are_counts(rows: list[re.Match[str]]) -> bool:
    """Tell counts from the numbers of `12 rue de Rivoli` or `Paris 14`, which belong there."""
    entries = [row["entry"] for row in rows if row["entry"]]
    if 2 * sum(any(map(str.isalpha, entry)) for entry in entries) <= len(rows):
        return False
    if all(re.search("[,;|]", entry) for entry in entries):  # a table with a space in a cell
        return False
    counts = [float(row["count"]) for row in rows]
    aligned = all(row[0].startswith(" ") for row in rows) and not any(
        row.start("count") > row.start("entry") >= 0 for row in rows
    )
    ranked = counts == sorted(counts, reverse=True)
    words = 2 * sum(" " not in entry for entry in entries) > len(entries)
    return aligned or ((ranked or words) and len(set(entries)) > 0.9 * len(entries))
