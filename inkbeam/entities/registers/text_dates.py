"""Finds the date that running text gives itself, as against those that it cites."""

import re
from collections.abc import Sequence
from itertools import accumulate

from inkbeam.entities.dates import is_date_heading, record_dates
from inkbeam.entities.language_words import word_key, words_for
from inkbeam.entities.registers.partial_dates import Partial, follow, read_cell
from inkbeam.layout.cell_kinds import closing_date
from inkbeam.layout.table_records import RecordLayout
from inkbeam.schemas.records import Entity, WrittenDate

_NEAR_END = 6  # words between a record's own date and its start or end: "Fait à Paris, le"
_DATELINE = 4  # further words on a line that holds little but its date
_CLAUSE = 8  # words before a date, in which "né" or "décédé" makes it a cited one


def text_date(
    layout: RecordLayout, dates: Sequence[Entity], texts: Sequence[str], language: str | None
) -> WrittenDate | None:
    """Date a record by the `dates` that open or close it, or else by the heading above."""
    own = _own_dates(layout, dates, texts, language) if dates else []
    heading = None if layout.heading is None else texts[layout.heading]
    if not own and heading is None:
        return None
    first, last = record_dates(own, heading, language)
    if not first:
        return None
    is_heading = (first, last) == record_dates([], heading, language)
    value = f"{first}" if first == last else f"{first}/{last}"
    return WrittenDate("heading" if is_heading else "text", value)


def _own_dates(
    layout: RecordLayout, dates: Sequence[Entity], texts: Sequence[str], language: str | None
) -> list[str]:
    lines = [texts[n].split(" ") for n in layout.lines]
    starts = dict(zip(layout.lines, accumulate(map(len, lines), initial=0), strict=False))
    words, citing, own = [w for line in lines for w in line], words_for("citing", language), []
    for date in dates:
        first, last = (starts[line] + word for line, word in (date.words[0], date.words[-1]))
        on_its_lines = sum(texts[n].count(" ") + 1 for n in {line for line, _ in date.words})
        stands_out = (
            min(first, len(words) - 1 - last) <= _NEAR_END
            or on_its_lines - len(date.words) <= _DATELINE
        )
        clause = word_key(" ".join(words[max(0, first - _CLAUSE) : first + 1]))
        if stands_out and citing.isdisjoint(re.findall("[a-z]+", clause)):
            own.append(date.text)
    return own


def entry_dates(
    layouts: Sequence[RecordLayout], texts: Sequence[str], language: str | None
) -> list[WrittenDate | None]:
    """Date a list's entries by the date that ends each. It may leave parts to the one above."""
    found: list[WrittenDate | None] = []
    before = Partial()
    for layout in layouts:
        text = closing_date(texts[layout.lines[-1]], lambda own: is_date_heading(own, language))
        dates = read_cell(text or "", language)
        before = follow(before, dates[0], False) if dates else before
        found.append(WrittenDate("text", str(before)) if dates else None)
    return found
