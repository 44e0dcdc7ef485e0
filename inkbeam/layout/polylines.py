"""Measures along baselines. A polyline is (points, 2): x, y in pixels."""

import math
from collections.abc import Sequence

import numpy as np
from numba import njit

from inkbeam.schemas.geometry import Array

# The share of a line's height that lies above its baseline.
ASCENT = 0.68
# Most ink stays well inside the strip, whose height allows for the longest loops.
_INK_EDGES = (-0.55, 0.2)
_ANGLES_TRIED, _ONE_DIRECTION = np.radians(np.arange(0, 360, 5)), math.radians(10)


def length(line: Array) -> float:
    points = line.tolist()
    return sum(map(math.dist, points, points[1:]), 0.0)


def points_at(line: Array, along: Array) -> Array:
    """Find the points at these distances along a line, which runs straight on past its ends."""
    return _points_at(np.array(line, float, order="C"), np.array(along, float))


def resample(line: Array, spacing: float) -> Array:
    """Spread points evenly from end to end, at most `spacing` apart."""
    total = length(line)
    return points_at(line, spread(0, total, max(2, math.ceil(total / spacing) + 1)))


def spread(start: float, end: float, count: int) -> Array:
    """Do what `numpy.linspace` does, in a fifth of its time."""
    return np.arange(count) * ((end - start) / (count - 1)) + start


def normals_at(line: Array, along: Array, reach: float) -> Array:
    """Find unit vectors towards the descenders, from the direction over `reach` each way."""
    return _normals_at(np.array(line, float, order="C"), np.array(along, float), float(reach))


def rays(line: Array, along: Array, reach: float, reduction: int) -> Array:
    """Find `points_at` on the pixels of a reduced page, and `normals_at`: (4, points) float32."""
    return _rays(np.array(line, float, order="C"), along, float(reach), reduction)


def edges_at(line: Array, along: Array, height: float) -> Array:
    """Find the top and bottom of the writing at these distances: (2, points, 2)."""
    return _edges_at(np.array(line, float, order="C"), np.array(along, float), float(height))


def band(line: Array, start: float, end: float, height: float, points: int = 2) -> Array:
    """Outline the writing between two distances along a baseline, clockwise."""
    return _band(np.array(line, float, order="C"), float(start), float(end), float(height), points)


def page_pitch(baselines: Sequence[Array]) -> float | None:
    """Measure the median distance from a baseline to the next below; None if none has one."""
    level = [line[np.argsort(line[:, 0])] for line in baselines if is_level(line)]
    if len(level) < 2:
        return None
    probes = np.array([np.linspace(line[0, 0], line[-1, 0], 7)[1:-1] for line in level])
    own = np.array([np.interp(x, *line.T) for x, line in zip(probes, level, strict=True)])
    nearest = np.full(probes.shape, np.inf)
    for line in level:
        drop = np.interp(probes, line[:, 0], line[:, 1], left=np.nan, right=np.nan) - own
        nearest = np.where(drop > 1, np.fmin(nearest, drop), nearest)
    gaps = [np.median(row[np.isfinite(row)]) for row in nearest if np.isfinite(row).any()]
    return float(np.median(gaps)) if gaps else None


def is_level(line: Array) -> bool:
    """Tell whether a line runs more across the page than up or down it."""
    across, down = np.abs(line[-1] - line[0])
    return bool(across > down)


def chords(baselines: Sequence[Array]) -> Array:
    """Measure each line from its start to its end, as a complex number."""
    return np.array([line[-1] - line[0] for line in baselines]).reshape(-1, 2) @ (1, 1j)


def main_angle(chords: Array) -> float:
    """Find the angle at which most writing runs, whatever a few lines across it do."""
    angles = np.angle(chords)
    near = np.cos(angles - _ANGLES_TRIED[:, None]) > math.cos(_ONE_DIRECTION)
    return float(np.angle(chords[near[(near @ np.abs(chords)).argmax()]].sum()))


def main_direction(baselines: Sequence[Array]) -> int:
    """Count the quarter turns clockwise from the horizontal in which most writing runs."""
    return round(main_angle(chords(baselines)) / (math.pi / 2)) % 4


def turned_back(points: Array, width: int, height: int, quarters: int) -> Array:
    """Map points of a picture of this size back to before it was turned anticlockwise."""
    for _ in range(quarters):
        points = np.column_stack([height - points[:, 1], points[:, 0]])
        width, height = height, width
    return points


@njit(cache=True)
def _points_at(line: Array, along: Array) -> Array:
    last = len(line) - 1
    reached = np.zeros(last + 1)
    for n in range(last):
        step = math.hypot(line[n + 1, 0] - line[n, 0], line[n + 1, 1] - line[n, 1])
        reached[n + 1] = reached[n] + step
    onwards = _unit(line[last, 0] - line[0, 0], line[last, 1] - line[0, 1])
    points, n, sloped = np.empty((len(along), 2)), 0, -1
    slope = onwards
    for index, distance in enumerate(along):
        while n > 0 and distance < reached[n]:
            n -= 1
        while n < last and distance >= reached[n + 1]:
            n += 1
        piece = n if distance >= 0 else last
        if piece != sloped:
            sloped, slope = piece, onwards
            if piece < last:
                step = reached[n + 1] - reached[n]
                slope = (line[n + 1, 0] - line[n, 0]) / step, (line[n + 1, 1] - line[n, 1]) / step
        points[index, 0] = line[n, 0] + slope[0] * (distance - reached[n])
        points[index, 1] = line[n, 1] + slope[1] * (distance - reached[n])
    return points


@njit(cache=True)
def _normals_at(line: Array, along: Array, reach: float) -> Array:
    ahead, behind = np.empty(len(along)), np.empty(len(along))
    for index in range(len(along)):
        ahead[index], behind[index] = along[index] + reach, along[index] - reach
    normals, before = _points_at(line, ahead), _points_at(line, behind)
    for n in range(len(along)):
        x, y = _unit(normals[n, 0] - before[n, 0], normals[n, 1] - before[n, 1])
        normals[n, 0], normals[n, 1] = -y, x
    return normals


@njit(cache=True)
def _rays(line: Array, along: Array, reach: float, reduction: int) -> Array:
    points, normals = _points_at(line, along), _normals_at(line, along, reach)
    found = np.empty((4, len(along)), np.float32)
    for axis in range(2):
        for n in range(len(along)):
            found[axis, n], found[2 + axis, n] = points[n, axis] / reduction - 0.5, normals[n, axis]
    return found


@njit(cache=True)
def _edges_at(line: Array, along: Array, height: float) -> Array:
    points, normals = _points_at(line, along), _normals_at(line, along, 2 * height)
    edges = np.empty((2, len(along), 2))
    for side in range(2):
        for n in range(len(along)):
            for axis in range(2):
                reach = _INK_EDGES[side] * height
                edges[side, n, axis] = points[n, axis] + normals[n, axis] * reach
    return edges


@njit(cache=True)
def _band(line: Array, start: float, end: float, height: float, points: int) -> Array:
    along, outline = np.empty(points), np.empty((2 * points, 2))
    for n in range(points):
        along[n] = n * ((end - start) / (points - 1)) + start
    edges = _edges_at(line, along, height)
    for n in range(points):
        for axis in range(2):
            outline[n, axis], outline[-1 - n, axis] = edges[0, n, axis], edges[1, n, axis]
    return outline


@njit(cache=True)
def _unit(x: float, y: float) -> tuple[float, float]:
    norm = math.sqrt(x * x + y * y)
    return (x / norm, y / norm) if norm > 1e-6 else (1.0, 0.0)
