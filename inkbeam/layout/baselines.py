"""Traces the baselines of upright writing in the heat maps."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import cv2
import numpy as np
from numba import njit

from inkbeam.layout import heatmaps, polylines
from inkbeam.layout.heatmaps import HeatMaps
from inkbeam.schemas.geometry import Array, LineShape

# Crests are rows of points, (points, 7): each one's place in cells, and what the maps say there.
_X, _Y, _BELIEF, _START, _END, _LOG_HEIGHT, _LOG_ADVANCE = range(7)
_CHANNELS = np.array(
    [heatmaps.BASELINE, heatmaps.START, heatmaps.END, heatmaps.LOG_HEIGHT, heatmaps.LOG_ADVANCE]
)


@dataclass(frozen=True)
class Tracing:
    """Thresholds, chosen on dev and training pages. Lengths are in line heights."""

    floor: float = 0.4  # a cell above this may belong to a baseline
    peak: float = 0.68  # and a baseline must reach this somewhere
    cut: float = 0.45  # a line is cut where the end of one and the start of another are this likely
    shortest: float = 0.2
    widest_gap: float = 1.2  # pieces further apart are never joined
    join_below: float = 0.42  # nor are those with a line's end or start this likely between them


def trace_baselines(view: HeatMaps, tracing: Tracing) -> list[LineShape]:
    """Trace every upright line in the view, in page pixels and in no particular order."""
    crests, ends = _ridges(view, tracing.floor)
    unit = view.in_pixels(0, 0)[0] / float(view.cell[1])  # the usual line height, in cells
    pieces = _cut_at_ends(crests, ends, unit, tracing.cut)
    shapes, cell_width = [], float(view.cell[0])
    for points in _join_gaps(crests, pieces, unit, tracing):
        height, advance = view.in_pixels(_mean(points, _LOG_HEIGHT), _mean(points, _LOG_ADVANCE))
        long_enough = (points[-1, _X] - points[0, _X]) * cell_width >= tracing.shortest * height
        if long_enough and _highest(points, _BELIEF) >= tracing.peak:
            shapes.append(_shape(points, view.cell, height, advance))
    spans = np.array([shape.baseline[[0, -1], 0] for shape in shapes])
    return [shape for shape in shapes if not _is_splinter(shape, shapes, spans)]


def _is_splinter(shape: LineShape, shapes: list[LineShape], spans: Array) -> bool:
    """Tell whether this is a short crest inside a longer line, which reads its letters too."""
    (left, _), (right, _) = shape.baseline[[0, -1]].tolist()
    if right - left > shape.height:
        return False
    x, y = shape.baseline.mean(axis=0).tolist()
    starts, ends = spans.T
    longer = np.flatnonzero((starts < x) & (x < ends) & (ends - starts > 2 * (right - left)))
    return any(
        abs(np.interp(x, *shapes[n].baseline.T) - y) < 0.3 * shapes[n].height for n in longer
    )


def _ridges(view: HeatMaps, floor: float) -> tuple[Array, Array]:
    """Follow the crests from left to right: their points, and where each one's end.

    Unlike blobs, crests stay apart where lines touch.
    """
    belief = view.maps[heatmaps.BASELINE]
    smooth = cv2.copyMakeBorder(
        cv2.GaussianBlur(belief, (5, 3), 0), 1, 1, 0, 0, cv2.BORDER_CONSTANT
    )
    above, here, below = smooth[:-2], smooth[1:-1], smooth[2:]
    crests = np.flatnonzero((here > floor) & (here >= above) & (here > below))
    rows, columns = np.divmod(
        crests[np.argsort(crests % belief.shape[1], kind="stable")], belief.shape[1]
    )
    up, mid, down = (plane[rows, columns] for plane in (above, here, below))
    exact = np.clip(rows + 0.5 * (up - down) / (up - 2 * mid + down - 1e-6), 0, len(belief) - 1)
    owners = _link(columns, rows, len(belief))
    order = np.argsort(owners, kind="stable")
    points = np.empty((len(order), 2 + len(_CHANNELS)))
    points[:, _X], points[:, _Y] = columns[order], exact[order]
    cells = np.rint(points[:, _Y, None]).astype(int), columns[order, None]
    points[:, _BELIEF:] = view.maps[_CHANNELS, *cells]
    points[:, _LOG_HEIGHT:] = points[:, _LOG_HEIGHT:].clip(-heatmaps.MAX_LOG, heatmaps.MAX_LOG)
    return points, np.cumsum(np.bincount(owners))


@njit(cache=True)
def _link(columns: Array, rows: Array, height: int) -> Array:
    """Join each crest point to the ridge of the nearest free point a column before, if any."""
    owners, count = np.empty(len(rows), np.int64), 0
    last = np.full(height + 4, -1)  # the point last seen in each row, from row -2
    for point in range(len(rows)):
        owners[point] = count
        for step in (0, -1, 1, -2, 2):
            before = last[rows[point] + 2 + step]
            if before >= 0 and columns[before] == columns[point] - 1:
                owners[point], last[rows[point] + 2 + step] = owners[before], -1
                break
        else:
            count += 1
        last[rows[point] + 2] = point
    return owners


@njit(cache=True)
def _mean(points: Array, column: int) -> float:
    total = 0.0
    for n in range(len(points)):
        total += points[n, column]
    return total / len(points)


@njit(cache=True)
def _highest(points: Array, column: int) -> float:
    highest = -np.inf
    for n in range(len(points)):
        highest = max(highest, points[n, column])
    return highest


@njit(cache=True)
def _cut_at_ends(crests: Array, ends: Array, unit: float, cut: float) -> Array:
    """Part the cells of a table, whose baselines run into each other: (pieces, 2) first and end."""
    pieces, count, first = np.empty((len(crests), 2), np.int64), 0, 0
    for end in ends:
        height = unit * math.exp(_mean(crests[first:end], np.int64(_LOG_HEIGHT)))
        reach, weakest = max(2, round(0.4 * height)), -1
        last = end - reach if end - first > 2 * reach else -1
        for n in range(first + reach, last + 2):
            ended = _highest(crests[n - reach : n], np.int64(_END))
            starting = _highest(crests[n : n + reach], np.int64(_START)) if n <= last else 0.0
            if math.sqrt(ended * starting) > cut:
                if weakest < 0 or crests[n, _BELIEF] < crests[weakest, _BELIEF]:
                    weakest = n
            elif weakest >= 0:
                pieces[count, 0], pieces[count, 1] = first, weakest
                count, first, weakest = count + (weakest - first > 1), weakest, -1
        pieces[count, 0], pieces[count, 1] = first, end
        count, first = count + (end - first > 1), end
    return pieces[:count]


@njit(cache=True)
def _gaps(
    crests: Array, pieces: Array, unit: float, widest: float, join_below: float
) -> list[tuple[float, int, int]]:
    """List the gaps that may be joined: each one's size, and the pieces to its left and right."""
    gaps = []
    for left in range(len(pieces)):
        piece = crests[pieces[left, 0] : pieces[left, 1]]
        height = unit * math.exp(_mean(piece, np.int64(_LOG_HEIGHT)))
        for right in range(len(pieces)):
            first, end = pieces[right, 0], pieces[right, 1]
            across, down = crests[first, _X] - piece[-1, _X], abs(crests[first, _Y] - piece[-1, _Y])
            is_near = -0.3 * height < across < widest * height
            if not (is_near and down < 0.25 * height + 0.1 * across):
                continue
            goes_on = crests[first, _X] > piece[0, _X] and crests[end - 1, _X] > piece[-1, _X]
            ended = _highest(piece[-3:], np.int64(_END))
            starting = _highest(crests[first:end][:3], np.int64(_START))
            if goes_on and math.sqrt(ended * starting) < join_below:
                gaps.append((abs(across) + 3 * down, left, right))
    return gaps


def _join_gaps(crests: Array, bounds: Array, unit: float, tracing: Tracing) -> Iterator[Array]:
    """Join the pieces of a line that a wide space or a stain has broken."""
    links = _gaps(crests, bounds, unit, tracing.widest_gap, tracing.join_below)
    pieces = [crests[first:end] for first, end in bounds.tolist()]
    following: dict[int, int] = {}
    followers = set()
    for _, left, right in sorted(links):
        if left not in following and right not in followers:
            following[left] = right
            followers.add(right)
    for index in sorted(set(range(len(pieces))) - followers):
        points = pieces[index]
        while index in following:
            index = following[index]
            points = np.concatenate([points, pieces[index][pieces[index][:, 0] > points[-1, 0]]])
        yield points


def _shape(points: Array, cell: Array, height: float, advance: float) -> LineShape:
    """Smooth a crest into a few points."""
    baseline = _smooth((points[:, :_BELIEF] + 0.5) * cell, height)
    total, count = polylines.length(baseline), len(baseline)
    baseline = polylines.points_at(baseline, polylines.spread(0, total, count))
    polygon = polylines.band(baseline, -0.5 * advance, total + 0.5 * advance, height, count)
    baseline, polygon = baseline.astype(np.float32), polygon.astype(np.float32)
    return LineShape(baseline, polygon, height, advance, belief=_mean(points, _BELIEF))


@njit(cache=True)
def _smooth(points: Array, height: float) -> Array:
    """Fit a straight line around each knot, which follows curves and keeps a slope at the ends."""
    left, width = points[0, 0], points[-1, 0] - points[0, 0]
    knots = np.empty((max(2, round(width / (1.5 * height)) + 1), 2))
    for knot in range(len(knots)):
        place = knot * (width / (len(knots) - 1)) + left
        total = x = y = xx = xy = 0.0
        for n in range(len(points)):
            offset = (points[n, 0] - place) / height
            weight = 1e-9 + (math.exp(-offset * offset) if abs(offset) < 6 else 0.0)
            total, x, y = total + weight, x + weight * offset, y + weight * points[n, 1]
            xx, xy = xx + weight * offset * offset, xy + weight * offset * points[n, 1]
        x, y = x / total, y / total
        slope = (xy / total - x * y) / (xx / total - x * x + 0.01)
        knots[knot, 0], knots[knot, 1] = place, y - slope * x
    return knots
