"""Names a table's columns by its printed header."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from inkbeam.layout.columns import overlaps
from inkbeam.layout.table_records import RecordLayout, Role, Table
from inkbeam.schemas.geometry import Array

_OVER = 0.3  # of a line or of a column, whichever is narrower, that they share
_BANNER = 85  # a line's characters times the columns under it, which makes it the page's title
_ABOVE_TITLES = 1.2  # line heights over the usual top of the titles, for a folio number
_SAME_HEIGHT = 0.4


def titles_over(table: Table, layouts: Sequence[RecordLayout], columns: Array) -> list[str]:
    """Join the header's lines over each of (columns, 2). One that spans two counts for both."""
    header = [n for layout in layouts if layout.role is Role.HEADER for n in layout.lines]
    worded = [any(map(str.isalpha, text)) for text in table.texts]
    chosen = np.flatnonzero(np.isin(table.lines.places, header) & worded)
    lines = table.lines.only(chosen)
    narrower = np.minimum((lines.right - lines.left)[:, None], np.diff(columns).T)
    over = overlaps(lines, columns) > _OVER * narrower
    lengths, spanned = np.array([len(table.texts[n]) for n in chosen]), over.sum(axis=1)
    banners = lines.y[(spanned > 1) & (lengths * spanned >= _BANNER)]
    over &= (lines.y > banners.max(initial=-np.inf) + _SAME_HEIGHT)[:, None]
    if tops := [lines.y[own].min() for own in over.T if own.any()]:
        over &= (lines.y > np.median(tops) - _ABOVE_TITLES)[:, None]
    order = np.argsort(lines.y, kind="stable")
    return [
        " ".join(table.texts[n].strip(" .:") for n in chosen[order[own[order]]]) for own in over.T
    ]


def field_names(titles: Sequence[str]) -> list[str]:
    """Make titles distinct. A column that has none is called by its number."""
    names = [title or f"column {number}" for number, title in enumerate(titles)]
    counts = Counter(names)
    return [name if counts[name] == 1 else f"{name} ({n})" for n, name in enumerate(names)]
