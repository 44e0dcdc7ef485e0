"""Derives a line's baseline from its outline, where a file gives none or one that cannot be right.

This goes by geometry alone. `layout.given_lines` then lays such a baseline on the writing.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from inkbeam.schemas.geometry import Array, TruthLine

_BASELINE_DEPTH = 0.75  # down the outline: descenders take the rest
_STATIONS = (np.arange(16) + 0.5) / 16  # along a line, where its outline is measured
# In thicknesses. A shorter outline tells no direction, and only a longer one may be bent.
_MIN_LENGTH, _MIN_BENT_LENGTH = 2.5, 8
_MIN_BEND, _BENT_POINTS = 0.15, 7
_EDGE, _MIN_SHARE_ON_EDGE = 0.06, 0.75  # of an outline's thickness; of a page's lines
_MAX_BACKWARD_DEPTH = 0.42  # of the outline above a baseline, which then runs the wrong way
_MAX_TILT = 0.4  # in thicknesses, between the ends of a level baseline and of its outline's

# Directions are unit complex numbers, x to the right and y down: 1 is upright writing.


@dataclass(frozen=True, eq=False)
class GivenLine:
    """A line as it stands in its file. Its baseline may have no points."""

    line: TruthLine
    direction: complex | None  # as its file declares it
    level: float | None = None  # the y of a baseline that is one number


def with_baselines(given: Sequence[GivenLine]) -> tuple[TruthLine, ...]:
    """Give each line of a page a baseline that runs along its writing."""
    lines = [_as_given(own) for own in given]
    spans = [span for line in lines if (span := span_across(line)) is not None]
    # Many tools write the foot of the box. On one line that may be right: it has no descenders.
    # Baselines that lie far outside are right, and the outlines stale.
    on_edge = sum(-2 * _EDGE <= min(span) / sum(span) <= _EDGE for span in spans)
    if spans and on_edge >= _MIN_SHARE_ON_EDGE * len(spans):
        lines = [
            replace(line, baseline=line.baseline[:0]) if span_across(line) else line
            for line in lines
        ]
    if all(len(line.baseline) and not line.guessed for line in lines):
        return tuple(map(_forwards, lines))
    directions = _directions([line.polygon for line in lines], [own.direction for own in given])
    return tuple(map(_followed, lines, directions))


def span_across(line: TruthLine) -> tuple[float, float] | None:
    """Measure how far the outline reaches above and below the baseline; None if it has no area."""
    if len(line.baseline) < 2 or len(line.polygon) < 3:
        return None
    if not (chord := _complex(line.baseline)[-1] - _complex(line.baseline)[0]):
        return None
    base, outline = (_complex(p) / (chord / abs(chord)) for p in (line.baseline, line.polygon))
    base = base[np.argsort(base.real)]
    below = outline.imag - np.interp(outline.real, base.real, base.imag)
    return (-float(below.min()), float(below.max())) if np.ptp(below) else None


def hangs_below(line: TruthLine) -> bool:
    """Tell whether most of the outline lies on the descenders' side of the baseline."""
    span = span_across(line)
    return span is not None and span[0] < _MAX_BACKWARD_DEPTH * sum(span)


def baseline_along(outline: Array, direction: complex) -> Array:
    """Lay a baseline through an outline, for writing that runs this way."""
    points = _complex(outline) / direction
    along, top, bottom = _sections(points)
    start, end = points.real.min(), points.real.max()
    depths, thickness = top + _BASELINE_DEPTH * (bottom - top), np.median(bottom - top)
    if end - start < _MIN_LENGTH * thickness or not end > start:
        xs, ys = np.array([start, end]), np.full(2, np.median(depths))
    else:
        xs = np.linspace(start, end, _BENT_POINTS)
        straight, bent = (np.polynomial.Polynomial.fit(along, depths, n)(xs) for n in (1, 2))
        is_long = end - start >= _MIN_BENT_LENGTH * thickness
        is_bent = is_long and np.abs(bent - straight).max() > _MIN_BEND * thickness
        xs, ys = (xs, bent) if is_bent else (xs[[0, -1]], straight[[0, -1]])
    baseline = (xs + 1j * ys) * direction
    return np.column_stack([baseline.real, baseline.imag]).round(2).astype(np.float32)


def _as_given(own: GivenLine) -> TruthLine:
    """Draw a baseline that is one number. It cannot tell a slope, and so counts as a guess."""
    line = own.line
    if own.level is not None and len(line.polygon):
        (left, top), (right, bottom) = line.polygon.min(axis=0), line.polygon.max(axis=0)
        if top <= own.level <= bottom:
            level = np.array([[left, own.level], [right, own.level]], np.float32)
            return replace(line, baseline=level, guessed=True)
    return line


def _forwards(line: TruthLine) -> TruthLine:
    """Reverse a baseline that was drawn from right to left. Margins' outlines tell too little."""
    across, down = line.baseline[-1] - line.baseline[0]
    is_backward = across < -abs(down) and hangs_below(line)
    return replace(line, baseline=line.baseline[::-1].copy()) if is_backward else line


def _followed(line: TruthLine, direction: complex) -> TruthLine:
    if len(line.baseline) and not line.guessed:
        return _forwards(line)
    baseline = baseline_along(line.polygon, direction)
    if len(line.baseline) and direction.real > 0:
        tilt = np.ptp(baseline[:, 1])
        if tilt <= _MAX_TILT * (np.ptp(line.polygon[:, 1]) - tilt):
            return line
    return replace(line, baseline=baseline, guessed=True)


def _directions(outlines: Sequence[Array], declared: Sequence[complex | None]) -> list[complex]:
    """Find which way each line runs: along its outline, or if that is short, as the others do."""
    axes = np.array([_axis(outline) for outline in outlines])
    turned = [_complex(outline) / axis for outline, axis in zip(outlines, axes, strict=True)]
    lengths, widths = np.array([_extent(points) for points in turned]).T
    usual = np.median(widths[widths > 0]) if widths.any() else 0
    is_long = lengths > _MIN_LENGTH * np.maximum(widths, usual)
    doubled = (lengths * axes**2)[is_long].sum()
    main = np.sqrt(doubled / abs(doubled)) if doubled else None
    directions = []
    for axis, has_own, told in zip(axes, is_long, declared, strict=True):
        # With nothing told, upright; or else up the page, as notes in a margin run.
        wanted = told or 1 - 0.05j
        if not has_own:
            is_apart = told and main and abs((main / told).real) < 0.5
            axis = told or 1 if is_apart or main is None else main
        elif abs((axis / wanted).real) < 0.3:
            wanted *= -1j
        directions.append(complex(axis if (axis / wanted).real > 0 else -axis))
    return directions


def _axis(outline: Array) -> complex:
    """Find the direction in which an outline is longest, from the spread of its edge."""
    if len(outline) < 3:  # two corners of a box
        return 1
    points = _complex(outline)
    ends = np.roll(points, -1)
    weights = np.abs(ends - points)
    if not weights.any():
        return 1
    middles = (points + ends) / 2
    middles -= np.average(middles, weights=weights)
    doubled = (weights * (middles**2 + (ends - points) ** 2 / 12)).sum()
    return complex(np.sqrt(doubled / abs(doubled))) if doubled else 1


def _extent(points: Array) -> tuple[float, float]:
    if not len(points):
        return 0, 0
    _, top, bottom = _sections(points)
    return np.ptp(points.real), float(np.median(bottom - top))


def _sections(points: Array) -> tuple[Array, Array, Array]:
    """Cut a level outline across at each station: its x, top and bottom there."""
    x, y = points.real, points.imag
    along = x.min() + _STATIONS * np.ptp(x)
    if len(points) < 4 or not np.ptp(x):
        return along, np.full_like(along, y.min()), np.full_like(along, y.max())
    run, rise = np.roll(x, -1) - x, np.roll(y, -1) - y
    share = (along[:, None] - x) / np.where(run, run, np.nan)
    heights = np.where(np.abs(share - 0.5) <= 0.5 + 1e-9, y + share * rise, np.nan)
    return along, np.nanmin(heights, axis=1), np.nanmax(heights, axis=1)


def _complex(points: Array) -> Array:
    return np.asarray(points.astype(float) @ (1, 1j))
