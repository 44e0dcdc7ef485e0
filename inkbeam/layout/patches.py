"""Finds patches of writing that is not upright: slanted, sideways or upside down."""

import cmath
import math
from collections.abc import Iterator
from dataclasses import dataclass

import cv2
import numpy as np

from inkbeam.layout import heatmaps
from inkbeam.layout.heatmaps import HeatMaps
from inkbeam.layout.levelling import mean_axis
from inkbeam.schemas.geometry import Array

_STEEP = math.radians(25)  # from here on, baselines break up or run into their neighbours
_MIN_AGREEMENT = 0.25  # of a patch's axes; below it the patch is a blob, with no angle of its own
# In squared line heights. Slanted or sideways, a long word is enough. Upside down it takes a few
# lines, because the network takes many a rubber stamp for that.
_MIN_AREA, _MIN_AREA_UPSIDE_DOWN = 1.2, 16.0
_WAYS = [heatmaps.BASELINE, heatmaps.TURN_1, heatmaps.TURN_2, heatmaps.TURN_3]
_REACH = round(heatmaps.LINE_HEIGHT / heatmaps.STRIDE) | 1  # cells


@dataclass(frozen=True, eq=False)
class Patch:
    """Writing that runs in one direction, with the paper around it."""

    cells: Array  # (rows, columns) bool, of the whole view
    outline: Array  # (points, 2) in page pixels
    angle: float
    line_height: float


def find_patches(view: HeatMaps, axes: Array) -> Iterator[Patch]:
    """Find the patches in a view, given its `axes_of`."""
    window = (_REACH, _REACH)
    steep = cv2.blur(axes.real, window) < math.cos(2 * _STEEP) * cv2.blur(np.abs(axes), window) / 2
    turned = view.maps[heatmaps.TURN_1 : heatmaps.LOG_HEIGHT].sum(axis=0) > 0.5
    slanted = steep & (view.maps[heatmaps.BASELINE] > 0.5)
    marked = turned | slanted
    if not marked.any():
        return
    near = cv2.dilate(marked.astype(np.uint8), np.ones((2 * _REACH + 1,) * 2, np.uint8))
    count, labels = cv2.connectedComponents(near)
    rows, columns = np.divmod(np.flatnonzero(marked), marked.shape[1])
    owners = labels[rows, columns]
    for label in range(1, count):
        own = rows[owners == label], columns[owners == label]
        height, _ = view.sizes(*own)
        votes = view.maps[:, *own][_WAYS].sum(axis=1) * (heatmaps.BAND_WIDTH, 1, 1, 1)
        area = np.where(turned[own], 1, heatmaps.BAND_WIDTH).sum() * view.cell.prod()
        if area < (_MIN_AREA_UPSIDE_DOWN if votes.argmax() == 2 else _MIN_AREA) * height**2:
            continue
        cells = labels == label
        flanks = cv2.dilate(marked.astype(np.uint8), np.ones((5, 5), np.uint8)) > 0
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
