"""Finds the column that dates a table's rows, where no form names it."""

from collections.abc import Sequence
from itertools import chain, pairwise

import numpy as np

from inkbeam.entities.dates import read_date
from inkbeam.entities.language_words import is_ditto, word_key, words_for
from inkbeam.entities.registers.partial_dates import read_cell
from inkbeam.layout.cell_kinds import counts_up
from inkbeam.layout.columns import overlaps
from inkbeam.layout.table_records import Table

_SCRAP = 6  # characters; a misread ditto mark has no more
_MOSTLY = 0.5
_IN_ORDER = 0.7  # of the steps between days do not go back
_MIN_DAYS = 3


def date_columns(
    cells: Sequence[Sequence[str]], titles: Sequence[str], has_heading: bool, language: str | None
) -> list[int]:
    """Find the leftmost column of dates or days, with those that hold the rest of its dates.

    `cells` are each column's filled cells, from the top.
    """
    found = (
        number
        for number, (own, title) in enumerate(zip(cells, titles, strict=True))
        if _holds_dates(own, _says_date(title, language), has_heading, language)
        or _holds_days_before_months(cells[number : number + 2], language)
    )
    # Small numbers that nothing speaks for may be the days of a month named on the page before.
    bare = (number for number, own in enumerate(cells) if _holds_days(own, language, _MIN_DAYS))
    if (first := next(chain(found, bare), None)) is None:
        return []
    columns = [first]
    while columns[-1] + 1 < len(cells) and _goes_on(cells[columns[-1] + 1], language):
        columns.append(columns[-1] + 1)
    return columns


def under_one_date(table: Table, columns: Sequence[int]) -> list[int]:
    """Add the columns that one date runs across: `23` and `dud.` may each have made one."""
    dates = table.lines.only(table.is_date)
    covered = overlaps(dates, table.columns) > np.diff(table.columns).T / 2
    joined = covered[covered[:, list(columns)].any(axis=1)].any(axis=0)
    return sorted({*np.flatnonzero(joined).tolist()} - {table.main} | {*columns})


def _says_date(title: str, language: str | None) -> bool:
    words = word_key(title).replace(",", " ").split()
    return not words_for("date_titles", language).isdisjoint(words)


def _holds_dates(
    cells: Sequence[str], titled: bool, has_heading: bool, language: str | None
) -> bool:
    readings = [read_cell(cell, language) for cell in cells]
    dates = [own[0] for own in readings if own and own[0].day]
    if not dates:
        return titled and any(readings) and all(len(cell) <= _SCRAP for cell in cells)
    scraps = sum(not own and len(c) <= _SCRAP for own, c in zip(readings, cells, strict=True))
    read = sum(map(bool, readings))
    if any(date.month for date in dates):
        # Scraps under a date are its ditto marks; under anything else they tell nothing.
        dittos = scraps if titled or readings[0] else 0
        return read + dittos >= _MOSTLY * len(cells)
    if titled:
        return read >= _MOSTLY * len(cells)
    return has_heading and _holds_days(cells, language, 1)


def _holds_days(cells: Sequence[str], language: str | None, least: int) -> bool:
    readings = [own[0] for cell in cells if (own := read_cell(cell, language))]
    days = [date.day for date in readings if date.day]
    in_order = sum(a <= b for a, b in pairwise(days)) >= _IN_ORDER * (len(days) - 1)
    mostly = len(days) >= least and len(readings) >= _MOSTLY * len(cells)
    return mostly and in_order and not counts_up(cells)


def _holds_days_before_months(pair: Sequence[Sequence[str]], language: str | None) -> bool:
    days = sum(bool(own and own[0].day) for own in (read_cell(c, language) for c in pair[0]))
    return len(pair) == 2 and days > _MOSTLY * len(pair[0]) and _goes_on(pair[1], language, False)


def _goes_on(cells: Sequence[str], language: str | None, years: bool = True) -> bool:
    """Tell whether cells hold the month or the year of a day that stands at their left."""
    first = read_date(cells[0], language) if cells else None
    if not first or first.days or not (first.months or (years and first.years)):
        return False
    parts = (read_date(cell, language) for cell in cells)
    rests = sum(bool(own.months or own.years) and not own.other_words for own in parts)
    return rests + sum(is_ditto(cell, language) for cell in cells) >= _MOSTLY * len(cells)
