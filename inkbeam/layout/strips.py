"""Cuts a line out of its page as a straight strip of fixed height and character width."""

import math
from dataclasses import replace

import cv2
import numpy as np
from numba import njit

from inkbeam.layout import polylines
from inkbeam.layout.resampling import sample_across, shrink
from inkbeam.schemas.geometry import Array, LineShape

STRIP_HEIGHT = 40
# Strips are stretched so that every hand has about this many pixels a character.
STRIP_ADVANCE = 10
# Paper kept before and after the baseline, in characters. More would let in a table's next cell.
MARGIN = 0.8
MAX_STRIP_WIDTH = 8192
MAX_CHARACTERS = 1000  # in a line; it is then squeezed by a fifth, and more would garble it
_PAPER_KERNEL = np.ones((15, 15), np.uint8)
# Fainter marks than this, in grey levels, are not amplified to full ink.
_MIN_CONTRAST = 16


class Pyramid:
    """A grey page and its halvings, each made when first needed."""

    def __init__(self, grey: Array) -> None:
        self._levels = [grey]
        self._shades: dict[int, float] = {}
        self.height, self.width = grey.shape

    def level(self, reduction: float) -> tuple[Array, int]:
        """Pick the smallest copy that is reduced by no more than `reduction`, and its factor."""
        wanted = int(math.log2(max(1.0, min(reduction, self.height, self.width))))
        while len(self._levels) <= wanted:
            last = self._levels[-1]
            even = last[: last.shape[0] // 2 * 2, : last.shape[1] // 2 * 2]
            self._levels.append(
                cv2.resize(even, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA)
            )
        return self._levels[wanted], 2**wanted

    def shade(self, reduction: int) -> float:
        """Measure the paper's shade, as the median of that level."""
        if reduction not in self._shades:
            sample = np.sort(self.level(reduction)[0][::8, ::8], axis=None, kind="stable")
            self._shades[reduction] = float(
                sample[[(len(sample) - 1) // 2, len(sample) // 2]].mean()
            )
        return self._shades[reduction]

    def resized(self, scale: float) -> Array:
        """Resize the whole page by `scale`."""
        size = max(1, round(self.width * scale)), max(1, round(self.height * scale))
        image = self.level(0.7 / scale)[0]
        if size[0] < image.shape[1] and size[1] < image.shape[0]:
            return shrink(image, size)
        method = cv2.INTER_AREA if scale < 1 else cv2.INTER_LINEAR
        return cv2.resize(image, size, interpolation=method)


def as_stored(shape: LineShape) -> LineShape:
    """Round as the tables do, so that stored frames map back to the very same pixels."""
    height, advance = np.array([shape.height, shape.advance], np.float32).tolist()
    return replace(
        shape, baseline=np.rint(shape.baseline).astype(np.float32), height=height, advance=advance
    )


def strip_span(shape: LineShape) -> tuple[float, float]:
    """Find where a line's strip starts and ends, as distances along its baseline."""
    if shape.span:
        return shape.span[0], shape.span[1]
    margin = MARGIN * shape.advance
    return -margin, polylines.length(shape.baseline) + margin


def cut_strip(page: Pyramid, shape: LineShape) -> Array:
    """Cut the recogniser's input: (STRIP_HEIGHT, width) uint8, paper 0 and ink up to 255."""
    return lift_ink(cut_grey(page, shape))


def cut_grey(page: Pyramid, shape: LineShape) -> Array:
    """Cut a strip in the page's own shades."""
    start, end = strip_span(shape)
    width = _within((end - start) / shape.advance * STRIP_ADVANCE, 16, MAX_STRIP_WIDTH)
    above = polylines.ASCENT * shape.height
    window = (start, end, -above, shape.height - above)
    return straighten(page, shape, window, (width // 4 * 4, STRIP_HEIGHT))


def straighten(
    page: Pyramid,
    shape: LineShape,
    window: tuple[float, float, float, float],
    size: tuple[int, int],
) -> Array:
    """Resample a window (start, end along the baseline; top, bottom across it) to `size`."""
    start, end, top, bottom = window
    image, factor = page.level(min((bottom - top) / size[1], (end - start) / size[0]))
    # Sampling at the page's own resolution and averaging afterwards keeps thin strokes whole.
    along = start, end, _within((end - start) / factor, size[0], 3 * size[0])
    across = top, bottom, _within((bottom - top) / factor, size[1], 3 * size[1])
    rays = polylines.rays(shape.baseline, _centres(*along), 2 * shape.height, factor)
    offsets = (_centres(*across) / factor).astype(np.float32)
    return shrink(sample_across(image, rays, offsets), size)


def lift_ink(grey: Array) -> Array:
    """Take the paper, its stains and its shadows away, and stretch the ink to full contrast."""
    ink = cv2.morphologyEx(grey, cv2.MORPH_BLACKHAT, _PAPER_KERNEL)
    return cv2.LUT(ink, _stretching(cv2.calcHist([ink], [0], None, [256], (0, 256)).ravel()))


@njit(cache=True)
def _stretching(counts: Array) -> Array:
    """Make the table that takes the grain to 0 and the darkest ink to 230, from a histogram."""
    total, reached, grain, dark = 0.0, 0.0, 0, 0
    for count in counts:
        total += count
    for count in counts:
        reached += count
        grain += reached < 0.4 * total
        dark += reached < 0.99 * total
    table, gain = np.empty(256, np.uint8), 230 / max(dark - grain, _MIN_CONTRAST)
    for shade in range(256):
        table[shade] = int(min(max((shade - grain) * gain, 0.0), 255.0))
    return table


def _centres(start: float, end: float, count: int) -> Array:
    return np.arange(0.5, count) * ((end - start) / count) + start


def _within(value: float, least: int, most: int) -> int:
    return int(min(max(value, least), most))
