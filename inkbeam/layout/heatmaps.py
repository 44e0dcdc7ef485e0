"""Prepares the segmenter's input, and names the channels of its heat maps."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import cv2
import numpy as np

from inkbeam.layout.strips import Pyramid
from inkbeam.schemas.geometry import Array

# Ink (height, width) uint8 in, maps (CHANNELS, height / STRIDE, width / STRIDE) float32 out.
Network = Callable[[Array], Array]

STRIDE = 2
SIDE_MULTIPLE = 32
# The network finds lines best when they are this many input pixels high.
LINE_HEIGHT = 24.0
ADVANCE = 7.0

# Probabilities: a baseline of upright writing, its first and last point, and writing that must
# be turned anticlockwise by one, two or three quarters to be read. Then sizes, as the logarithm
# of their ratio to LINE_HEIGHT and ADVANCE.
BASELINE, START, END, TURN_1, TURN_2, TURN_3, LOG_HEIGHT, LOG_ADVANCE = range(8)
CHANNELS = 8
MAX_LOG = 3  # a size beyond this, either way, counts as this
# Baselines are drawn this many line heights short at each end, so that neighbours do not touch.
END_TRIM = 0.08
BAND_WIDTH = 2.6  # turned writing is marked by a band as wide as this many baselines

# The network takes some 80 bytes a pixel, so a larger view is run in tiles. Their margin is wider
# than the 210 pixels that it sees to each side, so the maps are the same.
_MAX_PIXELS_AT_ONCE = 6_000_000
_MAX_TILE_SIDE, _TILE_MARGIN = 1024, 256

_PAPER_KERNEL = np.ones((17, 17), np.uint8)
_BOOST_FAINT_INK = (np.linspace(0, 1, 256) ** 0.7 * 255).astype(np.uint8)


@dataclass(frozen=True, eq=False)
class HeatMaps:
    """The network's view of a page at one scale."""

    maps: Array  # (CHANNELS, rows, columns)
    cell: Array  # (2,) the width and height of one map cell, in page pixels
    grey: Array  # the page at that scale

    @cached_property
    def writing(self) -> Array:
        """The probability of writing, in whatever direction: (rows, columns)."""
        return np.asarray(np.maximum(self.maps[BASELINE], self.maps[TURN_1:LOG_HEIGHT].sum(axis=0)))

    def sizes(self, rows: Array, columns: Array) -> tuple[float, float]:
        """Estimate the line height and character width, in page pixels, over these cells."""
        logs = np.minimum(np.maximum(self.maps[LOG_HEIGHT:, rows, columns], -MAX_LOG), MAX_LOG)
        return self.in_pixels(*(total / len(rows) for total in logs.sum(axis=1).tolist()))

    def in_pixels(self, log_height: float, log_advance: float) -> tuple[float, float]:
        """Convert the two channels of size to page pixels."""
        pixel = sum(self.cell.tolist()) / 2 / STRIDE
        return math.exp(log_height) * LINE_HEIGHT * pixel, math.exp(log_advance) * ADVANCE * pixel


def ink_of(grey: Array) -> Array:
    """Measure darkness against the paper nearby, which cancels exposure and black borders."""
    paper = cv2.morphologyEx(grey, cv2.MORPH_CLOSE, _PAPER_KERNEL)
    ratio = cv2.divide(cv2.subtract(paper, grey), np.maximum(paper, 64), scale=255)
    return cv2.LUT(ratio, _BOOST_FAINT_INK)


def look(network: Network, page: Pyramid, scale: float) -> HeatMaps:
    """Run the network on the page at `scale` times its size."""
    ink = ink_of(grey := page.resized(scale))
    height, width = ink.shape
    below, right = -height % SIDE_MULTIPLE, -width % SIDE_MULTIPLE
    ink = cv2.copyMakeBorder(ink, 0, below, 0, right, cv2.BORDER_CONSTANT)
    maps = network(ink) if ink.size <= _MAX_PIXELS_AT_ONCE else _in_tiles(network, ink)
    cell = STRIDE * np.array([page.width / width, page.height / height])
    return HeatMaps(maps[:, : -(-height // STRIDE), : -(-width // STRIDE)], cell, grey)


def _in_tiles(network: Network, ink: Array) -> Array:
    maps = np.empty((CHANNELS, *(side // STRIDE for side in ink.shape)), np.float32)
    for (rows, top, bottom), (columns, left, right) in product(*map(_tiles, ink.shape)):
        seen = network(np.ascontiguousarray(ink[rows, columns]))
        seen = seen[:, top - rows.start // STRIDE :, left - columns.start // STRIDE :]
        maps[:, top:bottom, left:right] = seen[:, : bottom - top, : right - left]
    return maps


def _tiles(side: int) -> Iterator[tuple[slice, int, int]]:
    """Divide one side evenly: each tile's pixels with their margin, and the cells that it fills."""
    step = math.ceil(side / math.ceil(side / _MAX_TILE_SIDE) / SIDE_MULTIPLE) * SIDE_MULTIPLE
    for start in range(0, side, step):
        end = min(side, start + step)
        yield (
            slice(max(0, start - _TILE_MARGIN), end + _TILE_MARGIN),
            start // STRIDE,
            end // STRIDE,
        )
