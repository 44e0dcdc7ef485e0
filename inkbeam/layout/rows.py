"""Finds where the rows of a table start, from the cells beside its main column.

A band is one line of writing across the table; a row is a run of bands. Some columns are filled on
a row's first band (a number), others on its last (a fee). The shape of the main column's text
tells which are which. How far each can be trusted is then learnt from the page itself, by
expectation-maximisation of a naive Bayes model.
"""

from dataclasses import replace

import numpy as np

from inkbeam.layout.columns import Levelled, overlaps
from inkbeam.schemas.geometry import Array

SAME_BAND = 0.4  # line heights
_CELL_REACH = 0.8  # line heights from a cell to the main line that it belongs to
_BESIDE = 0.7  # line heights between two lines of a band that do not overlap
_BESIDE_IN_PITCHES = 0.55  # the same, in a cramped hand
_SAME_LINE = 0.2  # line heights, if they do
_OPENING_BIAS = 0.3  # line heights
_LONG_LINE = 0.5  # of the main column's width; a shorter line tells little of the slope
_FAR_RIGHT = 0.5  # the same; a line that starts here is a closing note
SHORT_LINE = 0.85  # of the main column's width; a line that ends before this may end its row
WIDE_GAP = 1.4  # times the distance between the lines of a row
_PARTING_GAP = 2.3  # the same; no row goes on after more than a blank line
_INDENT = 0.3  # line heights
_CLOSING_MARGIN = 1.2  # a column opens rows unless it fits their ends clearly better
_WITH_OPENERS = 0.8  # of a column's cells stand on bands known to open rows, if it opens them too
# Cells at a row's end drift up and down, and the shape of the text is only a hint.
_CLOSING_TRUST, _SHAPE_TRUST = 0.5, 0.6
# What is believed of a cue before the page is seen: its rate on first and other bands, and how
# many bands this belief is worth. It decides where every row is one band.
_RATE_AT_START, _RATE_ELSEWHERE, _BELIEF = 0.6, 0.05, 2.0
_ROUNDS = 4


def follow_the_hand(lines: Levelled, in_main: Array, edges: Array) -> Levelled:
    """Give each line of the main column the height that it would have at the column's left edge.

    A hand climbs, and so does a facing page. A note at the far right, such as "(Divorce)", would
    else seem to belong to the line above the one that it ends.
    """
    lengths = lines.right - lines.left
    long = in_main & (lengths > max(_LONG_LINE * (edges[1] - edges[0]), 0))
    if not long.any():
        return lines
    slope = np.median(lines.drift[long] / lengths[long])
    return replace(lines, y=lines.y - in_main * slope * (lines.left - edges[0]))


def find_bands(lines: Levelled, in_main: Array) -> Array:
    """Number each line's band, from 0 at the top. A cell joins the nearest main line."""
    y, joined = lines.y.copy(), in_main.copy()
    if in_main.any():
        main = lines.only(in_main)
        y[in_main] = heights = band_heights(main)
        # A cell at the left that lies between two lines opens the long one, and ends no short one.
        lengths = main.right - main.left
        is_long = (heights[:, None] == heights[lengths >= _LONG_LINE * lengths.max()]).any(axis=1)
        at_left = ~in_main & (lines.middle < np.median(main.left))
        distances = np.abs(y[:, None] - heights) + _OPENING_BIAS * np.outer(at_left, ~is_long)
        nearest = heights[distances.argmin(axis=1)]
        joined = np.abs(y - nearest) < _CELL_REACH
        y = np.where(joined, nearest, y)
    order = np.argsort(y, kind="stable")
    steps, joined = np.diff(y[order]), joined[order]
    bands = np.zeros(len(y), int)
    bands[order[1:]] = np.cumsum(steps > np.where(joined[1:] & joined[:-1], 0, SAME_BAND))
    return bands


def band_heights(lines: Levelled) -> Array:
    """Give the lines of one column their band's height. A band's lines stand side by side."""
    left, right, y = lines.left.tolist(), lines.right.tolist(), lines.y.tolist()
    heights = lines.y.copy()
    lengths = lines.right - lines.left
    drops = np.diff(np.sort(lines.y[lengths >= _LONG_LINE * lengths.max()]))
    drops = np.sort(drops[drops > SAME_BAND])
    reach = min(_BESIDE, _BESIDE_IN_PITCHES * drops[len(drops) // 3]) if len(drops) else _BESIDE
    bands: dict[int, list[int]] = {}  # by their longest line

    def fits(n: int, other: int) -> bool:
        shared = min(right[other], right[n]) - max(left[other], left[n])
        return abs(y[other] - y[n]) < _SAME_LINE or shared < (right[n] - left[n]) / 2

    for n in np.argsort(lines.left - lines.right, kind="stable").tolist():
        near = sorted((abs(y[m] - y[n]), m) for m in bands if abs(y[m] - y[n]) < reach)
        leader = next((m for _, m in near if all(fits(n, other) for other in bands[m])), n)
        bands.setdefault(leader, []).append(n)
        heights[n] = y[leader]
    return heights


def in_cell_order(lines: Levelled, column: Array) -> Array:
    """Order one record's lines by column, each cell from the top and each band from the left."""
    y = lines.y.copy()
    for own in np.flatnonzero(np.bincount(column - column.min()) > 1) + column.min():
        y[column == own] = band_heights(lines.only(column == own))
    return np.lexsort((lines.left, y, column))


def find_starts(
    lines: Levelled, bands: Array, column: Array, columns: Array, main: int, opens: Array
) -> Array:
    """Tell which bands begin a row: (bands,).

    `column` is each line's index in `columns`. A line that `opens`, such as a serial number, is
    known to begin its row.
    """
    count, in_main = bands.max() + 1, column == main
    filled = np.zeros((count, len(columns)), bool)
    filled[bands, column] = True
    # A cell written close to its neighbour is often found as one line with it.
    line, crossed = np.nonzero(overlaps(lines, columns) > np.diff(columns).T / 2)
    filled[bands[line], crossed] = True
    left, right = np.full(count, np.inf), np.full(count, -np.inf)
    np.minimum.at(left, bands[in_main], lines.left[in_main])
    np.maximum.at(right, bands[in_main], lines.right[in_main])
    drops = np.diff(np.bincount(bands, lines.y) / np.bincount(bands))
    pitch = np.clip(np.sort(drops)[len(drops) // 3], 0.6, 2.0) if len(drops) else 1.0
    gaps = np.concatenate([[0], drops / pitch])

    edge, far_edge = columns[main]
    short = right < edge + SHORT_LINE * (far_edge - edge)
    noted = in_main & (lines.left > edge + _FAR_RIGHT * (far_edge - edge))
    short[bands[noted]] = True
    after_short = np.concatenate([[False], short[:-1]])
    # A row tends to start with a full line, after a short one or a gap.
    hints = np.append(1.0 * after_short + (gaps > WIDE_GAP) - 0.5 * short, 1.0) + 0.5

    cells = np.delete(filled, main, axis=1)
    closing = hints[1:] @ cells > _CLOSING_MARGIN * (hints[:-1] @ cells)
    opened = np.isin(np.arange(count), bands[opens])
    closing &= cells[opened].sum(axis=0) <= _WITH_OPENERS * cells.sum(axis=0)
    cells[:, closing] = np.vstack([np.ones((1, closing.sum()), bool), cells[:-1, closing]])
    indent = np.where(np.isfinite(left), left, np.nan)
    indent -= np.nanmedian(indent) if in_main.any() else 0
    shape = np.column_stack([after_short, gaps > WIDE_GAP, indent > _INDENT, indent < -_INDENT])

    trust = np.where(closing, _CLOSING_TRUST, 1.0)
    votes = cells @ trust
    guess = votes >= np.sort(votes)[-1 - np.count_nonzero(votes) // 4] / 2
    trust = np.append(trust, np.full(shape.shape[1], _SHAPE_TRUST))
    starts = _refine(guess & (votes > 0), np.column_stack([cells, shape]), trust)
    return starts | opened | (gaps > _PARTING_GAP)


def _refine(guess: Array, cues: Array, trust: Array) -> Array:
    """Weigh `cues`, (bands, cues), by how well they go with the starts, and decide again."""
    chance = guess.astype(float)
    for _ in range(_ROUNDS):
        starts, others = chance.sum() + _BELIEF, (1 - chance).sum() + _BELIEF
        at_start = (chance @ cues + _BELIEF * _RATE_AT_START) / starts
        elsewhere = ((1 - chance) @ cues + _BELIEF * _RATE_ELSEWHERE) / others
        ratios = np.where(cues, at_start / elsewhere, (1 - at_start) / (1 - elsewhere))
        log_odds = np.log(ratios) @ trust + np.log(starts / others)
        chance = (1 + np.tanh(log_odds / 2)) / 2
    return chance > 0.5
