"""Measures the direction of writing in the heat maps, and cuts out writing so that it is level.

Angles are in radians, clockwise from the x axis as y runs down.
"""

import cmath
import math
from dataclasses import dataclass, replace

import cv2
import numpy as np

from inkbeam.layout import heatmaps
from inkbeam.layout.heatmaps import HeatMaps
from inkbeam.layout.strips import Pyramid
from inkbeam.schemas.geometry import Array, LineShape

_MAX_CUTTING_PIXELS = 16_000_000  # it may be up to twice as long each way, as levels are halvings
_MAX_CUTTING_SIDE = 16_000  # OpenCV's warps address pixels with 16 bits


def axes_of(view: HeatMaps) -> Array:
    """Measure the axis of the writing at each cell: complex (rows, columns), at twice its angle.

    This is the structure tensor of the maps. Axes can be summed, and agree where the sum is long.
    """
    writing = cv2.GaussianBlur(view.writing, (9, 9), 0)
    gradient = cv2.Scharr(writing, -1, 1, 0) + 1j * cv2.Scharr(writing, -1, 0, 1)
    return np.asarray(-gradient * gradient)


def mean_axis(axes: Array) -> tuple[float, float]:
    """Average axes: their angle, within a right angle of level, and their agreement from 0 to 1."""
    total = complex(axes.sum())
    return cmath.phase(total) / 2, abs(total) / max(float(np.abs(axes).sum()), 1e-6)


@dataclass(frozen=True, eq=False)
class Cutting:
    """A part of a page, turned so that its writing is level, and perhaps reduced."""

    pixels: Pyramid
    reduction: int
    corner: complex  # where its top left corner lies on the page
    angle: float

    @classmethod
    def around(cls, page: Pyramid, points: Array, angle: float, line_height: float) -> "Cutting":
        """Cut out the box around some `points` (points, 2) that runs at `angle`."""
        turn = cmath.rect(1, angle)
        level = points @ (1, 1j) / turn
        corner = complex(level.real.min(), level.imag.min()) * turn
        width, height = max(1, np.ptp(level.real)), max(1, np.ptp(level.imag))
        image, reduction = page.level(
            max(
                line_height / heatmaps.LINE_HEIGHT / 2,
                math.sqrt(width * height / _MAX_CUTTING_PIXELS),
                max(page.width, page.height) / _MAX_CUTTING_SIDE,
            )
        )
        first = corner / reduction + (turn - 1) * (0.5 + 0.5j)  # OpenCV counts from pixel centres
        back = np.array([[turn.real, -turn.imag, first.real], [turn.imag, turn.real, first.imag]])
        size = math.ceil(width / reduction), math.ceil(height / reduction)
        flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
        pixels = cv2.warpAffine(
            image, back, size, flags=flags, borderValue=(page.shade(reduction),)
        )
        return cls(Pyramid(pixels), reduction, corner, angle)

    def on_page(self, shape: LineShape) -> LineShape:
        """Map a line that was found in the cutting to the page."""
        step = cmath.rect(self.reduction, self.angle)
        moved = (
            points @ (1, 1j) * step + self.corner for points in (shape.baseline, shape.polygon)
        )
        baseline, polygon = (np.column_stack([z.real, z.imag]).astype(np.float32) for z in moved)
        height, advance = shape.height * self.reduction, shape.advance * self.reduction
        return replace(shape, baseline=baseline, polygon=polygon, height=height, advance=advance)
