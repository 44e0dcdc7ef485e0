"""Measures along baselines. A polyline is (points, 2): x, y in pixels."""

from collections.abc import Sequence

import numpy as np

from inkbeam.schemas.geometry import Array

# The share of a line's height that lies above its baseline.
ASCENT = 0.68


def _distances(line: Array) -> Array:
    return np.concatenate([[0.0], np.cumsum(np.hypot(*np.diff(line, axis=0).T))])


def length(line: Array) -> float:
    """The length of a polyline."""
    return float(_distances(line)[-1])


def points_at(line: Array, along: Array) -> Array:
    """The points at these distances from the start. Past either end the line runs straight on."""
    distances = _distances(line)
    inside = np.stack([np.interp(along, distances, line[:, axis]) for axis in (0, 1)], axis=1)
    beyond = along - np.clip(along, 0, distances[-1])
    return inside + beyond[:, None] * _unit((line[-1] - line[0])[None])


def resample(line: Array, spacing: float) -> Array:
    """Evenly spread points from end to end, at most `spacing` apart."""
    total = length(line)
    return points_at(line, np.linspace(0, total, max(2, int(np.ceil(total / spacing)) + 1)))


def normals_at(line: Array, along: Array, reach: float) -> Array:
    """Unit vectors towards the descenders, from the direction over `reach` on either side."""
    tangents = _unit(points_at(line, along + reach) - points_at(line, along - reach))
    return tangents[:, ::-1] * (-1, 1)


def edges_at(line: Array, along: Array, height: float) -> Array:
    """(2, points, 2): the top and the bottom of the writing at these distances along a baseline."""
    centre, normals = points_at(line, along), normals_at(line, along, 2 * height)
    # Most ink stays well inside the strip, whose height allows for the longest loops.
    return np.stack([centre - normals * 0.55 * height, centre + normals * 0.2 * height])


def band(line: Array, start: float, end: float, height: float, points: int = 2) -> Array:
    """The outline of the writing between two distances along a baseline, clockwise."""
    top, bottom = edges_at(line, np.linspace(start, end, points), height)
    return np.concatenate([top, bottom[::-1]])


def page_pitch(baselines: Sequence[Array]) -> float | None:
    """The median distance from a baseline to the next one below it; None if none has one."""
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
    """Whether a line runs more across the page than up or down it."""
    across, down = np.abs(line[-1] - line[0])
    return bool(across > down)


def main_direction(baselines: Sequence[Array]) -> int:
    """The quarter turns clockwise from the horizontal in which most of the writing runs."""
    chords = np.array([line[-1] - line[0] for line in baselines]) @ (1, 1j)
    quarters = np.rint(np.angle(chords) / (np.pi / 2)).astype(int) % 4
    return int(np.bincount(quarters, np.abs(chords)).argmax())


def turned_back(points: Array, width: int, height: int, quarters: int) -> Array:
    """Where points of a picture of this size lay before it was turned anticlockwise."""
    for _ in range(quarters):
        points = np.column_stack([height - points[:, 1], points[:, 0]])
        width, height = height, width
    return points


def _unit(vectors: Array) -> Array:
    norms = np.hypot(vectors[:, :1], vectors[:, 1:])
    return np.where(norms > 1e-6, vectors / np.maximum(norms, 1e-6), (1.0, 0.0))
