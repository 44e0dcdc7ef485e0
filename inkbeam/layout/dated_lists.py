"""Finds the rows and the folds of a list with a date on each row, such as a register's index."""

import re
from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np
from rapidfuzz import fuzz

from inkbeam.layout.cell_kinds import closing_date
from inkbeam.layout.columns import Levelled, overlaps
from inkbeam.schemas.geometry import Array

_MIN_DATES = 4
_DATED_SHARE = 0.4  # of a column's cells; the others may be ditto marks, or misread
_OVERLAP = 0.25  # of a table's width, by which two may seem to overlap
_STRAYS = 0.1  # of the lines may lie between two tables
_BALANCE = 0.4  # the least writing for each date in one table, over the most in another
_SAME_TITLE = 65  # out of 100, for two printings of one title
_TITLE_LETTERS = 4
_LISTED_SHARE = 0.6  # of a region's lines end in a date, if it is a list


def dated_columns(column: Array, is_date: Array, count: int) -> Array:
    """Tell which of `count` columns hold dates, from each line's `column`."""
    dates, cells = np.bincount(column, is_date, count), np.bincount(column, minlength=count)
    return dates >= np.maximum(_MIN_DATES, _DATED_SHARE * cells)


def folds_between_lists(
    lines: Levelled, columns: Array, texts: Sequence[str], is_date: Array
) -> list[float]:
    """Find where each of several like tables ends, if each has one column of dates.

    What stands left of the first dates, and right of the last, tells how far each table reaches.
    These spans must then share out the page.
    """
    if len(columns) < 4:
        return []
    column = overlaps(lines, columns).argmax(axis=1)
    dated = np.flatnonzero(dated_columns(column, is_date, len(columns)))
    if len(dated) < 2 or not _alike(lines, column, dated, is_date, texts):
        return []
    before, after = columns[dated[0], 0] - columns[0, 0], columns[-1, 1] - columns[dated[-1], 1]
    lefts, rights = columns[dated, 0] - before, columns[dated, 1] + after
    if (rights[:-1] - lefts[1:] > _OVERLAP * (rights - lefts)[1:]).any():
        return []
    inside = (lines.middle[:, None] >= lefts - 1) & (lines.middle[:, None] <= rights + 1)
    for_each = inside[~np.isin(column, dated)].sum(axis=0) / np.bincount(column)[dated]
    if (~inside.any(axis=1)).mean() > _STRAYS or for_each.min() <= _BALANCE * for_each.max():
        return []
    gaps = (columns[:-1, 1] + columns[1:, 0]) / 2
    return [
        float(gaps[first + np.abs(gaps[first:second] - middle).argmin()])
        for (first, second), middle in zip(
            pairwise(dated), (rights[:-1] + lefts[1:]) / 2, strict=True
        )
    ]


def _alike(
    lines: Levelled, column: Array, dated: Array, is_date: Array, texts: Sequence[str]
) -> bool:
    """Tell whether the dates have one title. `Born` and `Died` are two columns of one table."""
    titles = []
    for own in dated:
        over = np.flatnonzero(
            (column == own) & (lines.y < lines.y[is_date & (column == own)].min())
        )
        words = (texts[n].lower() for n in over[np.argsort(lines.y[over])])
        title = " ".join(word for word in words if not re.search("[0-9]", word))
        titles += [title] * (len(title) >= _TITLE_LETTERS)
    return all(fuzz.token_set_ratio(a, b) >= _SAME_TITLE for a, b in pairwise(titles))


def split_list(
    region: Sequence[int], texts: Sequence[str], names_month: Callable[[str], bool]
) -> list[Sequence[int]]:
    """Cut a region after each line that ends in a date, if most do; else give nothing."""
    ends = [place for place, n in enumerate(region, 1) if closing_date(texts[n], names_month)]
    if len(ends) < max(_MIN_DATES, _LISTED_SHARE * len(region)):
        return []
    return [region[a:b] for a, b in pairwise([0, *ends, len(region)]) if a < b]
