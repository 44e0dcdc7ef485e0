"""Finds the lines of a page, whatever its resolution."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import cv2
import numpy as np

from inkbeam.layout import heatmaps, polylines
from inkbeam.layout.baselines import Tracing, trace_baselines
from inkbeam.layout.heatmaps import HeatMaps, Network
from inkbeam.layout.strips import Pyramid
from inkbeam.schemas.geometry import LineShape, TruthLine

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
# By quarter turns, in squared line heights. Sideways, a long word is enough. Upside down it takes
# a few lines, because the network takes many a rubber stamp for that.
_MIN_TURNED_AREA = {1: 1.2, 2: 16.0, 3: 1.2}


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
        view = heatmaps.look(network, page, scale := _scale_for(page, pixels))
        if (height := _line_height(view)) is not None:
            break
    return Glance(page, scale, view, height)


def find_lines(network: Network, page: Pyramid | Glance) -> list[LineShape]:
    """Find a page's lines, notes that run up or down it included, in no particular order."""
    glance = page if isinstance(page, Glance) else glance_at(network, page)
    if glance.line_height is None:
        return []
    page, view, tracing = glance.page, _look_at_best_scale(network, glance), Tracing()
    shapes = trace_baselines(view, tracing) + list(_turned_lines(network, page, view, tracing))
    corner = np.array([page.width, page.height], np.float32)
    return [
        replace(
            shape, baseline=shape.baseline.clip(0, corner), polygon=shape.polygon.clip(0, corner)
        )
        for shape in shapes
        if shape.height >= _MIN_HEIGHT
    ]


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
    turned = view.maps[heatmaps.TURN_1 : heatmaps.LOG_HEIGHT].sum(axis=0)
    rows, columns = np.nonzero(np.maximum(view.maps[heatmaps.BASELINE], turned) > 0.5)
    height = view.sizes(rows, columns)[0] if len(rows) >= _MIN_WRITING_CELLS else 0
    return height if height >= _MIN_HEIGHT else None


def _turned_lines(
    network: Network, page: Pyramid, view: HeatMaps, tracing: Tracing
) -> Iterator[LineShape]:
    """Cut out each patch of sideways or upside-down writing, turn it, and look again."""
    turns = view.maps[heatmaps.TURN_1 : heatmaps.LOG_HEIGHT]
    turned = turns.sum(axis=0) > 0.5
    reach = round(heatmaps.LINE_HEIGHT / heatmaps.STRIDE) | 1
    near = cv2.dilate(turned.astype(np.uint8), np.ones((2 * reach + 1,) * 2, np.uint8))
    count, patches, boxes, _ = cv2.connectedComponentsWithStats(near)
    for patch in range(1, count):
        rows, columns = np.nonzero((patches == patch) & turned)
        height, _ = view.sizes(rows, columns)
        quarters = 1 + int(turns[:, rows, columns].sum(axis=1).argmax())
        area = len(rows) * view.cell.prod()
        if height < _MIN_HEIGHT or area < _MIN_TURNED_AREA[quarters] * height**2:
            continue
        corner = (boxes[patch, :2] * view.cell).astype(int)
        right, bottom = np.ceil((boxes[patch, :2] + boxes[patch, 2:4]) * view.cell).astype(int)
        cutting = page.level(1)[0][corner[1] : bottom, corner[0] : right]
        upright = Pyramid(np.ascontiguousarray(np.rot90(cutting, quarters)))
        scale = min(heatmaps.LINE_HEIGHT / height, _scale_for(upright, _MAX_PIXELS))
        for shape in trace_baselines(heatmaps.look(network, upright, scale), tracing):
            baseline, polygon = (
                polylines.turned_back(points, upright.width, upright.height, quarters) + corner
                for points in (shape.baseline, shape.polygon)
            )
            x, y = np.minimum(baseline.mean(axis=0) / view.cell, np.array(patches.shape[::-1]) - 1)
            if patches[int(y), int(x)] == patch and polylines.length(baseline) > shape.height:
                yield replace(shape, baseline=baseline, polygon=polygon)
