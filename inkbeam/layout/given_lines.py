"""Turns the lines of an XML file into shapes, and checks doubtful baselines against the ink.

The recogniser tells which way such a line runs. A baseline that was guessed from an outline is then
laid where the segmenter sees one within that outline. Any other stays where the file has it.
"""

from collections.abc import Sequence
from dataclasses import replace

import cv2
import numpy as np

from inkbeam.formats.outlines import baseline_along, hangs_below, span_across
from inkbeam.layout import heatmaps, polylines
from inkbeam.layout.heatmaps import HeatMaps
from inkbeam.layout.probes import probe_of, read_probes
from inkbeam.layout.segment import Glance, glance_at, size_lines
from inkbeam.layout.strips import Pyramid, cut_strip
from inkbeam.schemas.geometry import Array, LineShape, TruthLine
from inkbeam.serving.networks import Networks

_PROBE_WIDTH = 240  # about 24 characters
# A line is turned round if the mean probability of its characters gains this much. The lines that
# run the same way count for as much as this many of its own probes.
_CLEAR_LEAD, _COMPANY = 0.05, 2
_MAX_VIEW_PIXELS = 16_000_000
_SAMPLES, _STEPS = 24, 25  # points along a baseline, and places tried for each of its ends
_OVERHANG = 0.1  # of an outline's thickness: a box may end where the letters stand
_PULL = 0.25  # towards the guess, for an end that is a whole thickness away
_MIN_BELIEF = 0.3
_KNOT_SPACING, _KNOT_REACH = 3.0, 0.15  # in line heights


def shape_lines(networks: Networks, glance: Glance, lines: Sequence[TruthLine]) -> list[LineShape]:
    """Give each line its size, and a baseline in the direction of its writing."""
    shapes = size_lines(networks.heat_maps, glance, lines)
    doubtful = [n for n, line in enumerate(lines) if _may_run_backwards(line)]
    turned = [replace(shapes[n], baseline=_other_way(lines[n])) for n in doubtful]
    backwards = _read_better(networks, glance.page, turned, [shapes[n] for n in doubtful])
    for n, shape, is_better in zip(doubtful, turned, backwards, strict=True):
        if is_better:
            band = polylines.band(shape.baseline, 0, polylines.length(shape.baseline), shape.height)
            shapes[n] = shape if len(lines[n].polygon) >= 3 else replace(shape, polygon=band)
    # A page that is turned is looked at again too, since sizes are surer on upright writing.
    main = polylines.main_direction([shape.baseline for shape in shapes]) if shapes else 0
    ways = [_quarters(shape) for shape in shapes]
    again = [n for n, line in enumerate(lines) if line.guessed or 0 != ways[n] == main]
    for quarters in sorted({ways[n] for n in again}):
        own = [n for n in again if ways[n] == quarters]
        view = _upright_view(networks, glance.page, [shapes[n] for n in own], quarters)
        for n in own:
            shapes[n] = _as_seen(view, glance.page, shapes[n], quarters, lines[n].guessed)
    return shapes


def _may_run_backwards(line: TruthLine) -> bool:
    across, down = line.baseline[-1] - line.baseline[0]
    return line.guessed or across < abs(down) or hangs_below(line)


def _other_way(line: TruthLine) -> Array:
    chord = complex(*(line.baseline[0] - line.baseline[-1]))
    if line.guessed and chord and len(line.polygon) >= 3:
        return baseline_along(line.polygon, chord / abs(chord))
    return line.baseline[::-1].copy()


def _quarters(shape: LineShape) -> int:
    return polylines.main_direction([shape.baseline])


def _read_better(
    networks: Networks, page: Pyramid, turned: list[LineShape], shapes: list[LineShape]
) -> list[bool]:
    """Tell for each line whether it reads better turned round. A short one follows its company."""
    if not shapes or not networks.judge:
        return [False] * len(shapes)
    probes = [probe_of(cut_strip(page, shape), _PROBE_WIDTH) for shape in (*turned, *shapes)]
    sureness, _ = read_probes(networks.judge.log_probs, probes)
    leads = sureness[: len(shapes)] - sureness[len(shapes) :]
    weights = np.array([(probe.shape[1] / _PROBE_WIDTH) ** 2 for probe in probes[: len(shapes)]])
    ways = np.array([_quarters(shape) for shape in shapes])
    common = np.array(
        [np.average(leads[ways == way], weights=weights[ways == way]) for way in ways]
    )
    return list((weights * leads + _COMPANY * common) / (weights + _COMPANY) > _CLEAR_LEAD)


def _upright_view(
    networks: Networks, page: Pyramid, shapes: list[LineShape], quarters: int
) -> HeatMaps:
    """Look at the page turned so that these lines are upright."""
    upright = Pyramid(np.ascontiguousarray(np.rot90(page.level(1)[0], quarters)))
    height = float(np.median([shape.height for shape in shapes]))
    if quarters and len(shapes) > 1:
        height = glance_at(networks.heat_maps, upright).line_height or height
    largest = np.sqrt(_MAX_VIEW_PIXELS / (page.width * page.height))
    return heatmaps.look(networks.heat_maps, upright, min(heatmaps.LINE_HEIGHT / height, largest))


def _as_seen(
    view: HeatMaps, page: Pyramid, shape: LineShape, quarters: int, may_move: bool
) -> LineShape:
    """Size a line in the view of the turned page, and if it may move, lay it on the writing."""
    size = page.width, page.height
    baseline, outline = (
        polylines.turned_back(points, *size, -quarters % 4)
        for points in (shape.baseline, shape.polygon)
    )
    if may_move and (fitted := _fitted(view, baseline, outline, shape.height)) is not None:
        width, height = size[::-1] if quarters % 2 else size
        baseline, scanned = fitted, polylines.turned_back(fitted, width, height, quarters)
        shape = replace(shape, baseline=scanned.clip(0, size).astype(np.float32))
    cells = (polylines.resample(baseline, view.cell[0]) / view.cell).astype(int)
    columns, rows = cells.clip(0, np.array(view.maps.shape[:0:-1]) - 1).T
    line_height, advance = view.sizes(rows, columns)
    return replace(shape, height=line_height, advance=advance)


def _fitted(view: HeatMaps, guess: Array, outline: Array, height: float) -> Array | None:
    """Shift and tilt a baseline within its outline onto the strongest crest; None without one."""
    if not (span := span_across(TruthLine("", guess, outline, "", 0))):
        return None
    thickness, total = sum(span), polylines.length(guess)
    shares = np.linspace(0, 1, _SAMPLES)
    points = polylines.points_at(guess, shares * total)
    normal = polylines.normals_at(guess, np.array([total / 2]), total)[0]
    # An upright box around a sloping line holds it from corner to corner.
    steps = int(np.clip(2 * thickness / view.cell[1], _STEPS, 4 * _STEPS))
    shifts = np.linspace(-span[0], span[1] + _OVERHANG * min(thickness, height), steps)
    start, end = (own.ravel() for own in np.meshgrid(shifts, shifts))
    is_possible = np.abs(end - start) <= total * (0.4 if total > 2 * height else 0.02)
    offsets = start[is_possible, None] * (1 - shares) + end[is_possible, None] * shares
    beliefs = _belief(view, points + offsets[..., None] * normal).mean(axis=1)
    best = (beliefs - _PULL * np.abs(offsets).mean(axis=1) / thickness).argmax()
    if beliefs[best] < _MIN_BELIEF:
        return None
    return _along_crest(view, points + offsets[best, :, None] * normal, normal, height)


def _along_crest(view: HeatMaps, line: Array, normal: Array, height: float) -> Array:
    """Let a baseline bend a little with the writing."""
    total = polylines.length(line)
    knots = np.linspace(0, total, max(2, round(total / (_KNOT_SPACING * height)) + 1))
    around = (knots[:, None] + np.linspace(-0.5, 0.5, 9) * knots[1]).clip(0, total)
    points = polylines.points_at(line, around.ravel())
    shifts = np.linspace(-1, 1, 13) * _KNOT_REACH * height
    beliefs = _belief(view, points + shifts[:, None, None] * normal)
    beliefs = beliefs.reshape(len(shifts), len(knots), -1).mean(axis=2) ** 2 + 0.01
    return np.asarray(
        polylines.points_at(line, knots)
        + (shifts @ beliefs / beliefs.sum(axis=0))[:, None] * normal
    )


def _belief(view: HeatMaps, points: Array) -> Array:
    """Sample the map of baselines at points of the page: (rows, columns, 2)."""
    cells = (points / view.cell - 0.5).astype(np.float32)
    return cv2.remap(view.maps[heatmaps.BASELINE], cells[..., 0], cells[..., 1], cv2.INTER_LINEAR)
