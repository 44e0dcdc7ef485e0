"""Finds the lines of a page, whatever its resolution."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from inkbeam.layout import heatmaps, polylines
from inkbeam.layout.baselines import Tracing, trace_baselines
from inkbeam.layout.heatmaps import HeatMaps, Network
from inkbeam.layout.levelling import Cutting, axes_of, mean_axis
from inkbeam.layout.overlaps import lies_on, merge_looks
from inkbeam.layout.patches import find_patches
from inkbeam.layout.strips import Pyramid
from inkbeam.schemas.geometry import Array, LineShape, TruthLine

# The first look is at this many pixels, whatever the scan's size. If it shows no writing, a
# closer one tells small writing from a blank page.
_FIRST_LOOK_PIXELS = (100_000, 900_000)
_MAP_PIXELS = 60_000_000  # on a larger sheet writing may be smaller still
_MAX_PIXELS = 16_000_000  # bounds memory; enough for 160 lines of 570 characters
_MAX_ENLARGEMENT = 3.0
_MAX_LOOKS = 3
_CLOSE_ENOUGH = 0.18  # log ratio of the line height seen to the one that the network likes
_MIN_WRITING_CELLS = 8
# In page pixels. No one can read lines this low, and the network takes enlarged grain for them.
_MIN_HEIGHT = 9.0
# A page is levelled if it is skewed by more than this, and its lines agree on it.
_MAX_SKEW, _MIN_AGREEMENT = math.radians(12), 0.3


@dataclass(frozen=True, eq=False)
class Glance:
    """A page, and the coarsest view of it that shows writing; or the finest that was tried."""

    page: Pyramid
    scale: float
    view: HeatMaps
    line_height: float | None  # None if it shows no writing


def glance_at(network: Network, page: Pyramid) -> Glance:
    is_map = page.width * page.height > _MAP_PIXELS
    for pixels in (*_FIRST_LOOK_PIXELS, *[_MAX_PIXELS // 2] * is_map):
        if (glance := glance_by_scale(network, page, _scale_for(page, pixels))).line_height:
            break
    return glance


def glance_by_scale(network: Network, page: Pyramid, scale: float) -> Glance:
    view = heatmaps.look(network, page, scale := min(scale, _scale_for(page, _MAX_PIXELS)))
    return Glance(page, scale, view, _line_height(view))


def find_lines(network: Network, page: Pyramid | Glance) -> list[LineShape]:
    """Find a page's lines, notes in any direction included, in no particular order."""
    glance = page if isinstance(page, Glance) else glance_at(network, page)
    if glance.line_height is None:
        return []
    page, view = glance.page, _look_at_best_scale(network, glance)
    skew, agreement = mean_axis(axes := axes_of(view))
    # A steeper page may run either way along its axis, and is left to the patches.
    if _MAX_SKEW < abs(skew) < math.pi / 3 and agreement > _MIN_AGREEMENT:
        outline = np.array([[0, 0], [0, 1], [1, 0], [1, 1]]) * (page.width, page.height)
        height = _line_height(view) or glance.line_height
        cutting, view = _look_along(network, page, outline, skew, height)
        shapes = list(map(cutting.on_page, _lines_in(network, cutting.pixels, view, axes_of(view))))
    else:
        shapes = _lines_in(network, page, view, axes)
    return _on(page, shapes)


def find_lines_along(
    network: Network, page: Pyramid, line: LineShape, height: float
) -> list[LineShape]:
    """Find the lines that lie where `line` does, at the scale that suits this `height`."""
    (chord,), reach = polylines.chords([line.baseline]), max(height, line.height)
    outline = polylines.band(line.baseline, -reach, abs(chord) + reach, 2.5 * reach)
    angle = float(np.angle(chord))
    cutting, view = _look_along(network, page, outline, angle, max(height, _MIN_HEIGHT))
    shapes = map(cutting.on_page, trace_baselines(view, Tracing()))
    return _on(page, [shape for shape in shapes if lies_on(shape, [line])])


def size_lines(
    network: Network, page: Pyramid | Glance, lines: Sequence[TruthLine]
) -> list[LineShape]:
    """Measure the writing on lines that are given. Their text is not looked at."""
    if not lines:
        return []
    glance = page if isinstance(page, Glance) else glance_at(network, page)
    view = _look_at_best_scale(network, glance)
    last_cell = np.array(view.maps.shape[:0:-1]) - 1
    shapes = []
    for line in lines:
        cells = (polylines.resample(line.baseline, view.cell[0]) / view.cell).astype(int)
        columns, rows = cells.clip(0, last_cell).T
        height, advance = view.sizes(rows, columns)
        polygon = line.polygon
        if len(polygon) < 3:
            total = polylines.length(line.baseline)
            polygon = polylines.band(line.baseline, 0, total, height, len(line.baseline))
        shapes.append(LineShape(line.baseline, polygon, height, advance, line.region))
    return shapes


def _on(page: Pyramid, shapes: list[LineShape]) -> list[LineShape]:
    """Clip new lines to the page, in place, and drop those too low to be read."""
    corner = np.array([page.width, page.height], np.float32)
    shapes = [shape for shape in shapes if shape.height >= _MIN_HEIGHT]
    for shape in shapes:
        for points in (shape.baseline, shape.polygon):
            np.minimum(np.maximum(points, 0, out=points), corner, out=points)
    return shapes


def _scale_for(page: Pyramid, pixels: int) -> float:
    # A thin strip is padded to the network's least side, so that side counts.
    longest = pixels / heatmaps.SIDE_MULTIPLE / max(page.width, page.height)
    return float(min(np.sqrt(pixels / (page.width * page.height)), longest, _MAX_ENLARGEMENT))


def _look_at_best_scale(network: Network, glance: Glance) -> HeatMaps:
    page, scale, view, height = glance.page, glance.scale, glance.view, glance.line_height
    if height is None:
        return heatmaps.look(network, page, _scale_for(page, _FIRST_LOOK_PIXELS[0]))
    for looks in range(1, _MAX_LOOKS):
        wanted = min(heatmaps.LINE_HEIGHT / height, _scale_for(page, _MAX_PIXELS))
        if abs(np.log(wanted / scale)) < _CLOSE_ENOUGH * looks / 2:
            break
        scale, view = wanted, heatmaps.look(network, page, wanted)
        height = _line_height(view) or height
    return view


def _line_height(view: HeatMaps) -> float | None:
    rows, columns = np.divmod(np.flatnonzero(view.writing > 0.5), view.writing.shape[1])
    height = view.sizes(rows, columns)[0] if len(rows) >= _MIN_WRITING_CELLS else 0
    return height if height >= _MIN_HEIGHT else None


def _lines_in(network: Network, page: Pyramid, view: HeatMaps, axes: Array) -> list[LineShape]:
    """Trace the upright lines. Then cut out each patch of others, turn it, and look again."""
    looks = [trace_baselines(view, Tracing())]
    last_cell = np.array(view.maps.shape[:0:-1]) - 1
    for patch in find_patches(view, axes):
        if patch.line_height < _MIN_HEIGHT:
            continue
        cutting, seen = _look_along(network, page, patch.outline, patch.angle, patch.line_height)
        if (
            seen.maps[heatmaps.TURN_2].sum()
            > heatmaps.BAND_WIDTH * seen.maps[heatmaps.BASELINE].sum()
        ):
            other_way = patch.angle + math.pi  # up and down a margin get confused
            cutting, seen = _look_along(network, page, patch.outline, other_way, patch.line_height)
        looks.append([])
        for shape in map(cutting.on_page, trace_baselines(seen, Tracing())):
            x, y = (shape.baseline.mean(axis=0) / view.cell).astype(int).clip(0, last_cell)
            if patch.cells[y, x] and polylines.length(shape.baseline) > shape.height:
                looks[-1].append(shape)
    return merge_looks(looks)


def _look_along(
    network: Network, page: Pyramid, outline: Array, angle: float, line_height: float
) -> tuple[Cutting, HeatMaps]:
    cutting = Cutting.around(page, outline, angle, line_height)
    wanted = heatmaps.LINE_HEIGHT / line_height * cutting.reduction
    scale = min(wanted, _scale_for(cutting.pixels, _MAX_PIXELS))
    return cutting, heatmaps.look(network, cutting.pixels, scale)
