"""Finds patches of writing that is not upright, and merges their lines with the page's."""

import cmath
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from inkbeam.layout import heatmaps, polylines
from inkbeam.layout.heatmaps import HeatMaps
from inkbeam.layout.levelling import mean_axis
from inkbeam.schemas.geometry import Array, LineShape

_STEEP = math.radians(25)  # from here on, baselines break up or run into their neighbours
_MIN_AGREEMENT = 0.25  # of a patch's axes; below it the patch is a blob, with no angle of its own
# In squared line heights. Slanted or sideways, a long word is enough. Upside down it takes a few
# lines, because the network takes many a rubber stamp for that.
_MIN_AREA, _MIN_AREA_UPSIDE_DOWN = 1.2, 16.0
_REACH = round(heatmaps.LINE_HEIGHT / heatmaps.STRIDE) | 1  # cells
# In line heights: the middle of the letters above their baseline, and how far they reach from it.
_MIDDLE, _HALF_BODY = 0.15, 0.3
_SHORT = 3.0  # line heights; a longer line across another is a letter that was written crosswise


@dataclass(frozen=True, eq=False)
class Patch:
    """Writing that runs in one direction, with the paper around it."""

    cells: Array  # (rows, columns) bool, of the whole view
    outline: Array  # (points, 2) in page pixels
    angle: float
    line_height: float


def find_patches(view: HeatMaps, axes: Array) -> Iterator[Patch]:
    """Find the patches of slanted, sideways and upside-down writing."""
    ways = view.maps[[heatmaps.BASELINE, heatmaps.TURN_1, heatmaps.TURN_2, heatmaps.TURN_3]]
    window = (_REACH, _REACH)
    steep = cv2.blur(axes.real, window) < math.cos(2 * _STEEP) * cv2.blur(np.abs(axes), window) / 2
    turned, slanted = ways[1:].sum(axis=0) > 0.5, steep & (ways[0] > 0.5)
    marked = turned | slanted
    near = cv2.dilate(marked.astype(np.uint8), np.ones((2 * _REACH + 1,) * 2, np.uint8))
    count, labels = cv2.connectedComponents(near)
    flanks = cv2.dilate(marked.astype(np.uint8), np.ones((5, 5), np.uint8)) > 0
    rows, columns = np.nonzero(marked)
    owners = labels[rows, columns]
    for label in range(1, count):
        own = rows[owners == label], columns[owners == label]
        height, _ = view.sizes(*own)
        votes = ways[:, *own].sum(axis=1) * (heatmaps.BAND_WIDTH, 1, 1, 1)
        area = np.where(turned[own], 1, heatmaps.BAND_WIDTH).sum() * view.cell.prod()
        if area < (_MIN_AREA_UPSIDE_DOWN if votes.argmax() == 2 else _MIN_AREA) * height**2:
            continue
        cells = labels == label
        hull = cv2.convexHull(np.argwhere(cells)[:, ::-1].astype(np.int32))[:, 0]
        if angle := _direction(axes[cells & flanks], votes):
            yield Patch(cells, (hull + 0.5) * view.cell, angle, height)


def _direction(axes: Array, votes: Array) -> float:
    """Take the angle from the axes, and which way along it from the votes for each quarter turn."""
    angle, agreement = mean_axis(axes)
    quarter = math.pi / 2 * int(votes.argmax())
    if agreement < _MIN_AGREEMENT or abs(math.sin(angle - quarter)) < math.sin(_STEEP / 2):
        return quarter
    way = complex(votes @ (1, 1j, -1, -1j))
    return angle if (way / cmath.rect(1, angle)).real > 0 else angle + math.pi


def merge_looks(looks: Sequence[Sequence[LineShape]]) -> list[LineShape]:
    """Join the lines of several looks at a page. Of two on the same writing, the surer stays."""
    lines = [(look, shape) for look, shapes in enumerate(looks) for shape in shapes]
    if sum(map(bool, looks)) < 2:
        return [shape for _, shape in lines]
    middles = [_middle(shape) for _, shape in lines]
    kept: list[int] = []
    for index in sorted(range(len(lines)), key=lambda index: -_sureness(lines[index][1])):
        (look, shape), middle = lines[index], middles[index]
        covered = np.zeros(len(middle), bool)
        for other in kept:
            if lines[other][0] != look and not _is_crosswise(shape, lines[other][1]):
                reach = _HALF_BODY * max(shape.height, lines[other][1].height)
                covered |= _within(middle, middles[other], reach)
        if covered.mean() < 0.5:
            kept.append(index)
    return [lines[index][1] for index in sorted(kept)]


def _sureness(shape: LineShape) -> float:
    """Weigh the segmenter's belief by length, so that a whole line beats its pieces."""
    length = polylines.length(shape.baseline)
    return shape.belief * length / (length + shape.height)


def _middle(shape: LineShape) -> Array:
    """Spread complex points along the middle of a line's letters."""
    points = polylines.resample(shape.baseline, shape.height / 4) @ (1, 1j)
    up = cmath.rect(1, cmath.phase(points[-1] - points[0])) * -1j
    return np.asarray(points + _MIDDLE * shape.height * up)


def _within(points: Array, others: Array, reach: float) -> Array:
    return np.asarray(np.abs(points[:, None] - others).min(axis=1) < reach)


def _is_crosswise(shape: LineShape, other: LineShape) -> bool:
    own, its = polylines.chords([shape.baseline, other.baseline]).tolist()
    return bool(abs(own) > _SHORT * shape.height and abs(math.cos(cmath.phase(own / its))) < 0.5)
