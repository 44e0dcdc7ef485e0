"""Levels a page's lines and finds the columns that they stand in. Lengths are in line heights."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from inkbeam.layout import polylines
from inkbeam.schemas.geometry import Array, LineShape

# A hand climbs against the ruling by up to three degrees, so the columns tell the page's skew.
_LEANS = np.linspace(-0.05, 0.05, 21)
# Rows are nearly square to them. A wider search lines up one row's cells with the next row's.
_SLOPES = np.linspace(-0.01, 0.01, 5)
_IN_LINE = 0.3  # line starts closer than this are aligned
_MAX_LINES_ALIGNED = 400  # pairs are compared, and more would not move the slope
_MIN_IN_COLUMN = 3
_CORE = 0.6  # the middle share of a line; its ends may run over a rule
_TWIN_WIDTH = 0.75  # of the widest column, for the same column on a facing page
_TWIN_SHARE = 0.7  # of the columns must repeat; a sparse one may be empty on one page
_TWIN_DRIFT = 1.5  # by which a repeated column may be off its place
_UNEVEN = 2.0  # widest column over narrowest; an even grid repeats without being two tables


@dataclass(frozen=True)
class Levelled:
    """Lines in a frame where rows are level and columns upright. Each array is (lines,)."""

    places: Array  # in the page's list of shapes
    left: Array
    right: Array
    y: Array  # where the line starts: the pen is set on the rule, and drifts after
    drift: Array  # how much lower it ends

    @property
    def middle(self) -> Array:
        return (self.left + self.right) / 2

    def only(self, kept: Array) -> "Levelled":
        return Levelled(*(values[kept] for values in vars(self).values()))


def level(shapes: Sequence[LineShape], indices: Array) -> Levelled:
    """Deskew those of the lines at `indices` that run in their main direction."""
    indices = np.array([n for n in indices if len(shapes[n].baseline)], int)
    ends = np.array([(shapes[n].baseline[0], shapes[n].baseline[-1]) for n in indices], float)
    heights = np.array([shapes[n].height for n in indices])
    sound = np.isfinite(ends.reshape(-1, 4)).all(axis=1) & np.isfinite(heights)
    if not sound.any():
        return Levelled(indices[:0], *np.zeros((4, 0)))
    indices, ends = indices[sound], ends[sound] @ (1, 1j) / max(np.median(heights[sound]), 1)
    chords = ends[:, 1] - ends[:, 0]
    off = np.abs(np.angle(chords * np.exp(-1j * polylines.main_angle(chords))))
    along = off <= max(np.pi / 4, off.min())
    start, end = (ends[along] * np.exp(-1j * np.angle(chords[along].sum()))).T
    upright = np.exp(1j * _best_slope(start.imag, start.real, _LEANS))
    start, end = start * upright, end * upright
    slope = _best_slope(start.real, start.imag, _SLOPES)
    y, last_y = start.imag - slope * start.real, end.imag - slope * end.real
    return Levelled(indices[along], start.real, np.maximum(start.real, end.real), y, last_y - y)


def _best_slope(along: Array, across: Array, slopes: Array) -> float:
    """Return the slope at which the most pairs of points line up."""
    along, across = along[:_MAX_LINES_ALIGNED], across[:_MAX_LINES_ALIGNED]
    run, rise = along[:, None] - along, across[:, None] - across
    near = (run > 0) & (np.abs(rise) < _IN_LINE + slopes[-1] * run)
    misses = rise[near] - slopes[:, None] * run[near]
    fits = np.maximum(0, _IN_LINE**2 - misses**2).sum(axis=1)
    return float(slopes[np.argmax(fits - 1e-6 * np.abs(slopes))])


def find_columns(lines: Levelled) -> Array:
    """Find (columns, 2): left and right edges, from the left. The tallest stack goes first."""
    middle, reach = lines.middle, _CORE * (lines.right - lines.left) / 2
    covers = np.abs(middle[:, None] - middle) <= reach
    free = np.ones(len(middle), bool)
    columns: list[tuple[float, float]] = []
    while free.any():
        counts = covers[:, free].sum(axis=1) * free
        if counts.max() < _MIN_IN_COLUMN:
            break
        stack = covers[counts.argmax()] & free
        third = stack.sum() // 3
        left, right = np.sort(lines.left[stack])[third], np.sort(lines.right[stack])[-1 - third]
        free &= ~stack & ((middle < left) | (middle > right))
        if all(min(right, b) - max(left, a) < min(right - left, b - a) / 2 for a, b in columns):
            columns.append((left, right))
    return np.array(sorted(columns)).reshape(-1, 2)


def overlaps(lines: Levelled, columns: Array) -> Array:
    """Measure (lines, columns): the length that they share, or minus their distance."""
    return np.minimum(lines.right[:, None], columns[:, 1]) - np.maximum(
        lines.left[:, None], columns[:, 0]
    )


def wide_columns(columns: Array) -> Array:
    """Find the widest column and those that are about as wide."""
    widths = columns[:, 1] - columns[:, 0]
    return np.flatnonzero(widths >= _TWIN_WIDTH * widths.max(initial=0))


def fold_between_tables(columns: Array) -> float | None:
    """Find where the first of two facing tables ends, if a run of columns comes twice."""
    wide, widths = wide_columns(columns), columns[:, 1] - columns[:, 0]
    if len(wide) != 2 or widths.max() < _UNEVEN * widths.min():
        return None
    middles = columns.mean(axis=1)
    shift = middles[wide[1]] - middles[wide[0]]
    misses = np.abs(middles[:, None] + shift - middles)
    first = np.flatnonzero(misses.min(axis=1) < _TWIN_DRIFT)
    second = misses.argmin(axis=1)[first]
    if len(first) < max(2, _TWIN_SHARE * len(columns) / 2) or first[-1] >= second[0]:
        return None
    gaps = columns[1:, 0] - columns[:-1, 1]
    last = first[-1] + gaps[first[-1] : second[0]].argmax()
    return float(columns[last, 1] + gaps[last] / 2)
