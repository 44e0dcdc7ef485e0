"""Writes CSV that a spreadsheet opens with its accents, and in which no cell is a formula."""

import csv
import io
import json
import re
from collections.abc import Iterable, Sequence
from datetime import date
from typing import BinaryIO

# What OWASP lists for CSV injection, also in full width. Spreadsheets skip what cannot be seen.
_FORMULA = re.compile(
    r"[\t\r\n]|[\s\x00-\x1f\u200b-\u200f\u2060\ufeff]*[=+\-@\uff1d\uff0b\uff0d\uff20]"
)
_DIGITS = 7  # all that a 32-bit number has


def write_csv(sink: BinaryIO, header: Sequence[str], rows: Iterable[Iterable[object]]) -> int:
    """Write a table, and count its rows. Without the byte order mark Excel garbles UTF-8."""
    text, count = io.TextIOWrapper(sink, "utf-8-sig", errors="replace", newline=""), 0
    # All text is quoted, since LibreOffice also parts cells at a bare semicolon or tab.
    writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC)
    writer.writerow(map(_cell, header))
    for row in rows:
        writer.writerow(map(_cell, row))
        count += 1
    text.detach()
    return count


def _cell(value: object) -> object:
    if isinstance(value, str):
        return f"'{value}" if _FORMULA.match(value) else value
    if isinstance(value, float):
        return float(f"{value:.{_DIGITS}g}")
    if isinstance(value, date):
        return value.isoformat()
    if isinstance(value, list | tuple | dict):
        return json.dumps(value, ensure_ascii=False, default=str)
    return value
