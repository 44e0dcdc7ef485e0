"""Fetches a IIIF page at the resolution that its writing needs, and maps lines to the canvas."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Self

import numpy as np
from PIL import Image

from inkbeam.images.canvases import Painter, open_canvas
from inkbeam.images.sandbox import IsolatedScan
from inkbeam.layout import polylines
from inkbeam.layout.heatmaps import Network
from inkbeam.layout.ink import has_ink
from inkbeam.layout.orientation import set_upright
from inkbeam.layout.strips import as_stored
from inkbeam.schemas.geometry import Array
from inkbeam.schemas.iiif import Canvas, RequestLimit
from inkbeam.schemas.limits import Limits
from inkbeam.schemas.records import Line, Source
from inkbeam.storage.web import Web

# One for each of the segmenter's first looks. Only fine writing or a blank page needs the second.
_PREVIEW_PIXELS = (200_000, 1_000_000)
_FEW_PIXELS = 4_000_000  # a smaller page seldom has any to spare
# In pixels. A strip has 40; the rest allows for the page's smaller writing and the glance's error.
_LINE_HEIGHT = 64


class CanvasScan:
    """Stands for an `IsolatedScan` of one page, whose pixels are yet to be asked for."""

    frame_count = 1

    def __init__(self, painter: Painter, network: Network, limits: Limits) -> None:
        self._painter, self._network = painter, network
        self._max_pixels = 1e6 * limits.megapixels
        self.size = painter.size

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        pass

    def place(self, _frame: int = 0) -> None:
        """Tell that the page lies on no PDF page."""

    def grey(self, _frame: int = 0) -> Array:
        """Fetch the page as (height, width) uint8. A large one is first measured on a preview."""
        painter, pixels = self._painter, math.inf
        if painter.has_service and painter.offered_pixels > _FEW_PIXELS:
            preview, pixels = self._measure()
            if pixels <= preview.size:
                return preview
        return np.array(painter.picture(min(pixels, self._max_pixels)))

    def _measure(self) -> tuple[Array, float]:
        """Give a preview, and how many pixels the page needs. Ink too fine to measure needs all."""
        for pixels in _PREVIEW_PIXELS:
            preview = np.array(self._painter.picture(pixels))
            glance = set_upright(self._network, preview).glance
            if (
                glance.line_height and glance.scale <= 1
            ):  # enlarged, lines seem higher than they are
                return preview, preview.size * (_LINE_HEIGHT / glance.line_height) ** 2
        return preview, math.inf if glance.line_height or has_ink(glance.page) else 0


def open_iiif(
    source: Source, canvas: Canvas, network: Network, limits: Limits
) -> CanvasScan | IsolatedScan:
    """Open a canvas, an image service, or a file on the web."""

    def decode(data: bytes) -> Image.Image:
        with IsolatedScan(data, source.name, limits) as scan:
            return Image.fromarray(scan.grey())

    web = Web(source.request_limit or RequestLimit())
    opened = open_canvas(canvas, source.name, web, decode, limits)
    if isinstance(opened, bytes):
        return IsolatedScan(opened, source.name, limits)
    return CanvasScan(opened, network, limits)


def on_canvas(lines: Sequence[Line], grey: Array, size: tuple[int, int]) -> tuple[Line, ...]:
    """Move lines from the pixels of `grey` to a canvas of this width and height."""
    scale = np.divide(size, grey.shape[::-1])
    if (scale == 1).all():
        return tuple(lines)
    moved = []
    for line in lines:
        shape = line.shape
        baseline, polygon = (shape.baseline * scale), (shape.polygon * scale).astype(np.float32)
        along = polylines.length(baseline) / (polylines.length(shape.baseline) or 1) or scale[0]
        height, advance = shape.height * scale.prod() / along, shape.advance * along
        span = shape.span and tuple(float(end * along) for end in shape.span)
        shape = replace(shape, baseline=baseline, polygon=polygon, height=height, advance=advance)
        moved.append(replace(line, shape=as_stored(replace(shape, span=span))))
    return tuple(moved)
