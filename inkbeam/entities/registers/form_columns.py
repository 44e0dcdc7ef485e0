"""Lays a form over a table, so that its columns are the same on every page.

The stacks of lines that the page has are aligned with the form's columns, in order. A stack's
evidence is what its cells look like, its printed title and, if the form gives widths, its place.
"""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from rapidfuzz import fuzz

from inkbeam.entities.language_words import is_ditto, word_key
from inkbeam.entities.registers.partial_dates import read_cell
from inkbeam.entities.registers.titles import titles_over
from inkbeam.formats.forms import KINDS, Form
from inkbeam.layout.cell_kinds import counts_up, is_figure
from inkbeam.layout.columns import overlaps
from inkbeam.layout.rows import in_cell_order
from inkbeam.layout.table_records import RecordLayout, Role, Table
from inkbeam.schemas.geometry import Array

_SCRAP, _DAY, _NUMBER, _SUM, _DATE, _WORDS, _PROSE = range(7)
# How often a column of each kind, and last the margin, has a cell of each of those looks.
_LOOKS = np.log(
    [
        [0.06, 0.15, 0.65, 0.10, 0.01, 0.025, 0.005],  # serial
        [0.25, 0.30, 0.02, 0.02, 0.28, 0.125, 0.005],  # date
        [0.20, 0.12, 0.20, 0.42, 0.01, 0.045, 0.005],  # sum
        [0.20, 0.01, 0.01, 0.02, 0.03, 0.68, 0.05],  # words
        [0.20, 0.01, 0.01, 0.01, 0.01, 0.61, 0.15],  # name
        [0.12, 0.04, 0.04, 0.04, 0.04, 0.30, 0.42],  # text
        [0.55, 0.10, 0.05, 0.05, 0.01, 0.08, 0.005],  # the margin
    ]
)
_SCRAP_LENGTH, _PROSE_LENGTH = 3, 28  # characters
_MAX_CELLS = 6  # a stack's looks count as no more cells than this, since they are alike
# Scores are in nats.
_TITLE, _COUNTING, _PLACE = 6.0, 4.0, 4.0
_EMPTY, _SHARED, _CROWDED, _IN_MARGIN = 1.0, 1.0, 6.0, 1.5
_LIKE_TITLE = 55  # out of 100
_IN_STACK = 0.3  # of a line or its column, whichever is narrower, that they share
_MIN_USED = 0.5  # of the form's columns are filled, or else its numbers and dates are
_MIN_FIT = -2.6  # a stack's mean score for a cell; below it the page is of another form


def lay_form(
    form: Form, layouts: Sequence[RecordLayout], language: str | None
) -> list[RecordLayout] | None:
    """Renumber the columns of one table's records as the form's; None if it is another table.

    Writing in the margins has no column, and comes last in its record.
    """
    table = layouts[0].table
    assert table
    edges, stack = _stacks(table)
    at = {place: n for n, place in enumerate(table.lines.places.tolist())}
    rows = [[at[n] for n in layout.lines] for layout in layouts if layout.role is Role.ROW]
    filled = np.zeros((len(rows), len(edges)), bool)
    cells: list[list[str]] = [[] for _ in edges]
    for number, row in enumerate(rows):
        filled[number, stack[row]] = True
        for n in row:
            cells[stack[n]].append(table.texts[n])
    looks = np.array([_looks_score(form, own, language) for own in cells])
    scores = looks + _title_scores(form, titles_over(table, layouts, edges))
    counting = np.array([counts_up(own) for own in cells]) * filled.sum(axis=0) / max(1, len(rows))
    scores[:, 1:-1] += _COUNTING * np.outer(counting, [c.holds == "serial" for c in form.columns])
    chosen = _align(form, scores, filled)
    if form.columns[0].width:
        chosen = _align(form, scores + _place_scores(form, edges, chosen, filled), filled)
    weights = np.minimum([len(own) for own in cells], _MAX_CELLS)
    if looks[np.arange(len(edges)), chosen].sum() < _MIN_FIT * weights.sum():
        return None
    count = len(form.columns)
    used = set((chosen[filled.any(axis=0)] - 1).tolist()).intersection(range(count))
    keys = {n for n, own in enumerate(form.columns) if own.holds == "serial" or n == form.own_date}
    if len(used) < _MIN_USED * count and not keys <= used:
        return None
    column = np.where((chosen > 0) & (chosen <= count), chosen - 1, count)[stack]
    laid = []
    for layout in layouts:
        own = np.array([at[n] for n in layout.lines])
        own = own[in_cell_order(table.lines.only(own), column[own])]
        columns = tuple(n if n < count else None for n in column[own].tolist())
        laid.append(replace(layout, lines=tuple(table.lines.places[own].tolist()), columns=columns))
    return laid


def _stacks(table: Table) -> tuple[Array, Array]:
    """Find (stacks, 2) edges and each line's stack: the columns, and the lines that lie in none."""
    lines, stack, edges = table.lines, table.column.copy(), table.columns.tolist()
    shared = overlaps(lines, table.columns)[np.arange(len(stack)), stack]
    narrower = np.minimum(lines.right - lines.left, np.diff(table.columns)[stack, 0])
    found = len(edges)
    for n in np.flatnonzero((shared < _IN_STACK * narrower) & (stack != table.main)):
        left, right = lines.left[n], lines.right[n]
        homes = (k for k in range(found, len(edges)) if left < edges[k][1] and edges[k][0] < right)
        stack[n] = next(homes, len(edges))
        edges += [[left, right]] * int(stack[n] == len(edges))
    order = np.argsort(np.mean(edges, axis=1), kind="stable")
    return np.array(edges)[order], np.argsort(order)[stack]


def _looks_score(form: Form, cells: Sequence[str], language: str | None) -> Array:
    """Score a stack as the left margin, as each column, and as the right margin."""
    kinds = np.array([-1, *(KINDS.index(column.holds) for column in form.columns), -1])
    if not cells:
        return np.zeros(len(kinds))
    looks = _LOOKS[:, [_look(cell, language) for cell in cells]].mean(axis=1)
    scores = looks * min(len(cells), _MAX_CELLS)
    scores[-1] -= _IN_MARGIN
    return scores[kinds]


def _look(text: str, language: str | None) -> int:
    if len(text) >= _PROSE_LENGTH:
        return _PROSE
    if re.search("[0-9]", text):
        if (dates := read_cell(text, language)) and dates[0].day:
            return _DAY if dates[0] == dates[0]._replace(year="XXXX", month=0) else _DATE
        if is_figure(text):
            return _NUMBER if re.fullmatch(r"[0-9]+\.?|[0-9]+ [0-9]{3}", text) else _SUM
    return _SCRAP if len(text) <= _SCRAP_LENGTH or is_ditto(text, language) else _WORDS


def _title_scores(form: Form, titles: Sequence[str]) -> Array:
    """Score (stacks, columns + 2) by how well each stack's title holds each column's."""
    wanted = [word_key(column.header or column.name) for column in form.columns]
    likeness = [[_likeness(own, word_key(title)) for own in wanted] for title in titles]
    scores = _TITLE * np.maximum(0, np.array(likeness) - _LIKE_TITLE) / (100 - _LIKE_TITLE)
    return np.pad(scores, ((0, 0), (1, 1)))


def _likeness(wanted: str, title: str) -> float:
    return (fuzz.partial_ratio if len(title) > len(wanted) else fuzz.ratio)(wanted, title)


def _place_scores(form: Form, edges: Array, chosen: Array, filled: Array) -> Array:
    """Score (stacks, columns + 2) by place, with the form's widths fitted to a first alignment."""
    rules = np.cumsum([0, *(column.width for column in form.columns)])
    middles, known = edges.mean(axis=1), (chosen > 0) & (chosen < len(rules)) & filled.any(axis=0)
    if len(set(chosen[known].tolist())) < 2:
        return np.zeros((len(edges), len(rules) + 1))
    centres = ((rules[:-1] + rules[1:]) / 2)[chosen[known] - 1]
    first, second = np.nonzero(centres[:, None] > centres)
    scale = np.median(
        (centres[first] - centres[second]) / (middles[known][first] - middles[known][second])
    )
    places = scale * middles + np.median(centres - scale * middles[known])
    bounds = np.concatenate([[-np.inf], rules, [np.inf]])
    outside = np.maximum(bounds[:-1] - places[:, None], places[:, None] - bounds[1:])
    return -_PLACE * np.clip(outside / np.diff(rules).min() + 0.25, 0, 2)


def _align(form: Form, scores: Array, filled: Array) -> Array:
    """Give each stack a place of (stacks, columns + 2), from left to right, by Viterbi."""
    places = np.arange(scores.shape[1])
    skipped = places - places[:, None] - 1.0
    moves = np.where(skipped < -1, -np.inf, -_EMPTY * np.maximum(skipped, 0))
    best, routes = scores[0] + moves[0], []
    crowded = np.array([_SHARED if c.holds == "date" else _CROWDED for c in form.columns])
    for stack in range(1, len(scores)):
        # Two stacks that are filled in the same rows are seldom one column, but for a date's parts.
        pair = filled[:, stack - 1 : stack + 1]
        together = pair.all(axis=1).sum() / max(1, pair.sum(axis=0).min())
        moves[places[1:-1], places[1:-1]] = -_SHARED * pair.any(axis=0).all() - crowded * together
        routes.append((best[:, None] + moves).argmax(axis=0))
        best = (best[:, None] + moves).max(axis=0) + scores[stack]
    chosen = [int((best + moves[:, -1]).argmax())]
    for route in reversed(routes):
        chosen.append(route[chosen[-1]])
    return np.array(chosen[::-1])
