"""Groups lines into regions and puts them in reading order.

The page is levelled and then split, again and again, along its strongest gutter: an upright
channel with lines on both sides. What is above the gutter comes first, then its left, its right,
and what is below. So a double page is read page by page, and a table column by column.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from numba import njit

from inkbeam.layout import polylines
from inkbeam.schemas.geometry import Array, LineShape

# A gutter that does not run the whole height needs this many lines on each side; fewer are more
# likely a broken line or a signature.
_MIN_BESIDE_GUTTER = 3
# A line may reach into a gutter by this share of its length, up to this many line heights.
_OVERHANG_SHARE, _OVERHANG_HEIGHTS = 0.25, 1.5
_SAME_ROW = 0.35  # line heights
_REGION_GAP = 1.8  # times the usual distance between rows
_MAX_GUTTERS_TRIED = 200
# A line that is further off the main direction is a note, and is read after the text. The angle of
# a line of under three line heights says little.
_LONG, _LEEWAY_OF_LONG, _LEEWAY = 3.0, np.radians(15), np.radians(50)


def in_reading_order(shapes: Sequence[LineShape]) -> list[LineShape]:
    """Sort lines and number their regions. The main direction of writing comes first."""
    regions = enumerate(reading_order(shapes))
    return [replace(shapes[index], region=n) for n, indices in regions for index in indices]


def reading_order(shapes: Sequence[LineShape]) -> list[list[int]]:
    """Group the indices of `shapes` into regions, in reading order."""
    chords = polylines.chords([shape.baseline for shape in shapes])
    is_long = np.abs(chords) > _LONG * np.array([shape.height for shape in shapes])
    leeway = np.where(is_long, _LEEWAY_OF_LONG, _LEEWAY)
    regions: list[list[int]] = []
    rest = np.arange(len(shapes))
    while len(rest):
        angle = polylines.main_angle(chords[rest])
        off = np.abs(np.angle(chords[rest] * np.exp(-1j * angle)))
        along = off <= np.maximum(leeway[rest], off.min())
        members, rest = rest[along], rest[~along]
        group = [shapes[index] for index in members.tolist()]
        regions += [members[region].tolist() for region in _regions(group, angle)]
    return regions


def _regions(shapes: Sequence[LineShape], angle: float) -> Iterator[Array]:
    height = float(np.median([shape.height for shape in shapes]))
    lines = [polylines.resample(shape.baseline, height) for shape in shapes]
    points = np.concatenate(lines) @ (1, 1j) * np.exp(-1j * angle) / height
    counts = np.array(list(map(len, lines)))
    firsts = counts.cumsum() - counts
    left, right = np.minimum.reduceat(points.real, firsts), np.maximum.reduceat(points.real, firsts)
    y = np.add.reduceat(points.imag, firsts) / counts
    overhang = np.minimum(_OVERHANG_SHARE * (right - left), _OVERHANG_HEIGHTS)
    left, right = left + overhang, right - overhang
    pending = [np.argsort(y, kind="stable")]
    while pending:
        block = pending.pop()
        if parts := _split_at_gutter(left[block], right[block], y[block]):
            pending += [block[part] for part in reversed(parts) if len(part)]
        else:
            yield from _paragraphs(block, left, right, y)


def _split_at_gutter(left: Array, right: Array, y: Array) -> list[Array] | None:
    """Split lines, sorted by y, into those above, left of, right of and below a gutter."""
    edges = np.unique(right)
    x, first, end = _strongest_gutter(
        left, right, y, edges[:: 1 + len(edges) // _MAX_GUTTERS_TRIED].copy()
    )
    if first == end:
        return None
    indices = np.arange(len(y))
    beside = indices[first:end]
    return [indices[:first], beside[right[beside] <= x], beside[left[beside] > x], indices[end:]]


@njit(cache=True)
def _strongest_gutter(left: Array, right: Array, y: Array, places: Array) -> tuple[float, int, int]:
    """Find a gutter's place, and the first and end of the lines beside it. They may be none."""
    best, gutter = 0, (0.0, 0, 0)
    for x in places:
        first = before = after = 0
        top, last_before, last_after = 0.0, 0.0, 0.0
        for n in range(len(y) + 1):
            if n < len(y) and right[n] <= x:
                top, last_before, before = top if before else y[n], y[n], before + 1
            elif n < len(y) and left[n] > x:
                top, last_after, after = top if after else y[n], y[n], after + 1
            else:  # a line crosses the gutter, or the block ends
                is_whole, fewer = n - first == len(y), min(before, after)
                strength = fewer + is_whole * len(y)
                is_enough = fewer >= (1 if is_whole else _MIN_BESIDE_GUTTER)
                if is_enough and strength > best and top < min(last_before, last_after) + _SAME_ROW:
                    best, gutter = strength, (x, first, n)
                first, before, after = n + 1, 0, 0
    return gutter


def _paragraphs(block: Array, left: Array, right: Array, y: Array) -> list[Array]:
    """Order a column's lines row by row, and part them where it has a wide gap."""
    above, below = block[:-1], block[1:]
    drops = y[below] - y[above]
    stacked = np.minimum(right[above], right[below]) > np.maximum(left[above], left[below])
    new_row = (drops > _SAME_ROW) | stacked
    rows = np.concatenate([[0], np.cumsum(new_row)])
    usual = np.clip(np.median(drops[new_row]), 0.8, 1.5) if new_row.any() else 1.0
    breaks = np.flatnonzero(drops > _REGION_GAP * usual) + 1
    return np.split(block[np.lexsort((left[block], rows))], breaks)
