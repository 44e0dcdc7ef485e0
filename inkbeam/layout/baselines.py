"""Traces the baselines of upright writing in the heat maps."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import cv2
import numpy as np
from numba import njit

from inkbeam.layout import heatmaps, polylines
from inkbeam.layout.heatmaps import HeatMaps
from inkbeam.schemas.geometry import Array, LineShape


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
    pieces = [
        piece
        for ridge in _ridges(view.maps[heatmaps.BASELINE], tracing.floor)
        for piece in _cut_at_ends(ridge, view, tracing)
        if len(piece) > 1
    ]
    shapes = []
    for points in _join_gaps(pieces, view, tracing):
        cells = _cells(points)
        height, advance = view.sizes(*cells)
        long_enough = np.ptp(points[:, 0]) * view.cell[0] >= tracing.shortest * height
        belief = view.maps[heatmaps.BASELINE][cells]
        if long_enough and belief.max() >= tracing.peak:
            shape = _shape((points + 0.5) * view.cell, height, advance)
            shapes.append(replace(shape, belief=float(belief.mean())))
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


def _cells(points: Array) -> tuple[Array, Array]:
    columns, rows = np.rint(points).astype(int).T
    return rows, columns


def _ridges(belief: Array, floor: float) -> list[Array]:
    """Follow the crests from left to right. Unlike blobs, crests stay apart where lines touch."""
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
    points = np.column_stack([columns, exact])[np.argsort(owners, kind="stable")]
    ends = np.cumsum(np.bincount(owners)).tolist()
    return [points[start:end] for start, end in pairwise([0, *ends]) if end - start > 1]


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


def _height_in_cells(points: Array, view: HeatMaps) -> float:
    return view.sizes(*_cells(points))[0] / float(view.cell[1])


def _cut_at_ends(points: Array, view: HeatMaps, tracing: Tracing) -> list[Array]:
    """Part the cells of a table, whose baselines run into each other."""
    belief, starts, ends = view.maps[: heatmaps.TURN_1][:, *_cells(points)]
    reach = max(2, round(0.4 * _height_in_cells(points, view)))
    if len(points) <= 2 * reach:
        return [points]
    if np.sqrt(ends[:-reach].max() * starts[reach:].max()) <= tracing.cut:
        return [points]
    windows = np.arange(len(points) - reach + 1)[:, None] + np.arange(reach)
    ended, starting = ends[windows].max(axis=1), starts[windows].max(axis=1)
    likely = np.sqrt(ended[:-reach] * starting[reach:]) > tracing.cut
    edges = np.flatnonzero(np.diff(likely, prepend=False, append=False)).reshape(-1, 2) + reach
    return np.split(points, [int(a + belief[a:b].argmin()) for a, b in edges])


def _join_gaps(pieces: list[Array], view: HeatMaps, tracing: Tracing) -> Iterator[Array]:
    """Join the pieces of a line that a wide space or a stain has broken."""
    firsts = np.array([piece[0] for piece in pieces])
    links = []
    for left, piece in enumerate(pieces):
        height = _height_in_cells(piece, view)
        across, down = (firsts - piece[-1]).T
        near = (across > -0.3 * height) & (across < tracing.widest_gap * height)
        near &= (np.abs(down) < 0.25 * height + 0.1 * across) & (firsts[:, 0] > piece[0, 0])
        for right in np.flatnonzero(near).tolist():
            ends = view.maps[heatmaps.END][_cells(piece[-3:])].max()
            starts = view.maps[heatmaps.START][_cells(pieces[right][:3])].max()
            if pieces[right][-1, 0] > piece[-1, 0] and np.sqrt(ends * starts) < tracing.join_below:
                links.append((abs(across[right]) + 3 * abs(down[right]), left, right))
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


def _shape(points: Array, height: float, advance: float) -> LineShape:
    """Smooth a crest into a few points."""
    xs, ys = points.T
    knots = polylines.spread(xs[0], xs[-1], max(2, round((xs[-1] - xs[0]) / (1.5 * height)) + 1))
    # A straight fit around each knot follows curves without flattening a slope at the ends.
    offsets = (xs - knots[:, None]) / height
    weights = np.exp(-(offsets**2)) + 1e-9
    weights /= weights.sum(axis=1, keepdims=True)
    mean_x, mean_y = (weights * offsets).sum(axis=1), weights @ ys
    centred = offsets - mean_x[:, None]
    slopes = (weights * centred) @ ys / ((weights * centred**2).sum(axis=1) + 0.01)
    baseline = np.column_stack([knots, mean_y - slopes * mean_x])
    total = polylines.length(baseline)
    baseline = polylines.points_at(baseline, polylines.spread(0, total, len(knots)))
    polygon = polylines.band(baseline, -0.5 * advance, total + 0.5 * advance, height, len(knots))
    return LineShape(baseline.astype(np.float32), polygon.astype(np.float32), height, advance)
