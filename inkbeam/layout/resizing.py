"""Measures again the lines that are far smaller or larger than the rest, as on a title page.

The segmenter sees a page at one scale, and draws such a line's size towards the page's. That shows
in its strip, which the ink then hardly fills, or overflows.
"""

from itertools import takewhile
from statistics import fmean

import numpy as np
from numba import njit

from inkbeam.layout import polylines
from inkbeam.layout.false_lines import contrast_of
from inkbeam.layout.overlaps import lies_on
from inkbeam.layout.probes import probe_of, read_probes
from inkbeam.layout.segment import find_lines_along
from inkbeam.layout.strips import STRIP_ADVANCE, STRIP_HEIGHT, Pyramid, cut_strip
from inkbeam.schemas.geometry import Array, LineShape
from inkbeam.serving.networks import Networks

_BASELINE_ROW = round(polylines.ASCENT * STRIP_HEIGHT)
_INK = 90  # of 255, in a strip
_MIN_WIDTH = 3 * STRIP_ADVANCE  # a dash or a ditto mark is rightly small
_FEW_ROWS, _USUAL_ROWS = 12, 19  # that a line's ink takes in its strip
_LARGER = 1.8  # for a line that overflows
_MAX_MISS = 0.3  # of its length, by which the ends of the same line may move
_MIN_BELIEF, _MIN_CONTRAST = 0.72, 0.45  # below these, most misfits are rules and edges
_MAX_RESIZED = 16  # on a page
_CLEAR, _LEGIBLE, _CLEAR_GAIN = 0.92, 0.7, 0.08  # mean probabilities of the characters read


def resize_lines(
    networks: Networks,
    page: Pyramid,
    shapes: list[LineShape],
    greys: list[Array],
    strips: list[Array],
) -> dict[int, LineShape]:
    """Find better shapes, by index, for the lines that do not fit their strips."""
    factors = {
        index: factor
        for index, shape in enumerate(shapes)
        if shape.belief >= _MIN_BELIEF
        and (factor := _misfit(strips[index]))
        and contrast_of(greys[index]) >= _MIN_CONTRAST
    }
    better: dict[int, LineShape] = {}
    tried = list(factors)[:_MAX_RESIZED]
    for index, before in zip(tried, _legibility(networks, [strips[n] for n in tried]), strict=True):
        shape = shapes[index]
        if before >= _CLEAR:
            continue
        found = find_lines_along(networks.heat_maps, page, shape, factors[index] * shape.height)
        line = _same_line(shape, found)
        if line is None or lies_on(line, list(better.values())):
            continue
        if _legibility(networks, [cut_strip(page, line)])[0] >= max(_LEGIBLE, before + _CLEAR_GAIN):
            better[index] = line
    return better


def _same_line(shape: LineShape, found: list[LineShape]) -> LineShape | None:
    """Pick the line whose ends are nearest, unless it is only a piece."""
    misses = [np.abs(own.baseline[[0, -1]] - shape.baseline[[0, -1]]).sum() for own in found]
    if not found or min(misses) > _MAX_MISS * polylines.length(shape.baseline) + shape.height / 2:
        return None
    return found[int(np.argmin(misses))]


def _misfit(strip: Array) -> float | None:
    """Guess by what a line's height should be multiplied; None if it fits."""
    if strip.shape[1] < _MIN_WIDTH:
        return None
    rows = _inked(np.ascontiguousarray(strip)).tolist()
    # Only the inked rows around the baseline count, since a large neighbour may reach in.
    densest = max(range(_BASELINE_ROW - 8, _BASELINE_ROW + 3), key=rows.__getitem__)
    ways = rows[densest::-1], rows[densest + 1 :]
    inked = sum(len(list(takewhile(lambda n: n > 0.06 * rows[densest], way))) for way in ways)
    if 3 <= inked <= _FEW_ROWS:
        return inked / _USUAL_ROWS
    above, below = rows[: _BASELINE_ROW - 4], rows[_BASELINE_ROW + 5 :]
    overflows = min(above) > 0.4 * fmean(above) and fmean(below) < 0.25 * fmean(above)
    return _LARGER if overflows else None


@njit(cache=True)
def _inked(strip: Array) -> Array:
    """Count each row's ink, in every second column."""
    counts = np.empty(len(strip), np.int64)
    for row in range(len(strip)):
        count = 0
        for half in range((strip.shape[1] + 1) // 2):
            count += strip[row, 2 * half] > _INK
        counts[row] = count
    return counts


def _legibility(networks: Networks, strips: list[Array]) -> Array:
    return read_probes((networks.judge or networks).log_probs, list(map(probe_of, strips)))[0]
