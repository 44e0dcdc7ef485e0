"""Chooses which part of a PDF's page is read, and at what resolution.

Places are in points on the page as it is shown: x to the right and y down.
"""

import ctypes
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pypdfium2 as pdfium
import pypdfium2.raw as native

from inkbeam.schemas.geometry import Array

# Pixels a point: 200 dpi for what is typed, and the most that a small layer may ask for.
_TYPED_DENSITY, _FINE_DENSITY = 200 / 72, 610 / 72
_MIN_SCAN_SHARE = 0.25  # of a page that has text or drawings too; less is a logo
_MIN_LAYER_SHARE = 0.1  # of the largest image, to have a say in the resolution
_MAX_STRETCH = 1.5  # pixels that are further from square are meant so, as in a fax
_MAX_FOOTER_SHARE = 0.05  # typed text beside a scan, by the scan's area
_MIN_OUTLINE_SEGMENTS = 50  # in drawings that may be letters; a blacked-out name has five
_ENOUGH_PIXELS = 4e6  # A4 at 200 dpi. Many a large scan is declared to have 72


@dataclass(frozen=True, eq=False)
class Layer:
    """An image on the page."""

    image: pdfium.PdfImage
    box: Array  # (2, 2) the top left and bottom right corners
    edges: Array  # (2, 2) the vectors along its rows and its columns
    pixels: tuple[int, int]  # of the image or of its mask, whichever is sharper
    is_bilevel: bool

    @property
    def density(self) -> Array:
        """Its pixels a point, across and down the page."""
        density = np.array(self.pixels) / np.hypot(*self.edges.T)
        return density[::-1] if abs(self.edges[0, 1]) > abs(self.edges[0, 0]) else density


@dataclass(frozen=True, eq=False)
class Window:
    """The part of a page that is drawn."""

    box: Array  # (2, 2)
    size: tuple[int, int]  # in pixels

    @property
    def density(self) -> Array:
        return self.size / (self.box[1] - self.box[0])


def is_visible(part: pdfium.PdfObject) -> bool:
    if part.type == native.FPDF_PAGEOBJ_TEXT:  # OCR leaves its text unseen, over the scan
        return native.FPDFTextObj_GetTextRenderMode(part) != native.FPDF_TEXTRENDERMODE_INVISIBLE
    return part.type != native.FPDF_PAGEOBJ_FORM  # what a form holds is listed too


def layer_of(image: pdfium.PdfImage, pixels: tuple[int, int], is_bilevel: bool) -> Layer | None:
    """Locate an image; None if it is off the page."""
    corners = [image.get_matrix().on_point(*corner) for corner in [(0, 0), (1, 0), (0, 1), (1, 1)]]
    points = _as_shown(image, corners)
    box, edges = _box_around(points).clip(0, image.page.get_size()), points[1:3] - points[0]
    if not ((box[1] > box[0]).all() and edges.any(axis=1).all()):
        return None
    return Layer(image, box, edges, pixels, is_bilevel)


def box_of(part: pdfium.PdfObject) -> Array:
    left, bottom, right, top = part.get_bounds()
    corners = [(left, bottom), (right, bottom), (left, top), (right, top)]
    return _box_around(_as_shown(part, corners)).clip(0, part.page.get_size())


def choose_window(
    page: pdfium.PdfPage,
    parts: Sequence[pdfium.PdfObject],
    layers: Sequence[Layer],
    stored_size: tuple[int, int] | None = None,
) -> Window:
    """Choose the scan without its margins; or the whole page, if that is typed or has no scan.

    A page that was stored at another size was read before typed text had a say.
    """
    whole = np.array([(0, 0), page.get_size()])
    only_images = all(isinstance(part, pdfium.PdfImage) for part in parts)
    covered = sum(_area(layer.box) for layer in layers) / _area(whole)
    if layers and (only_images or covered >= _MIN_SCAN_SHARE):
        box = _box_around(np.concatenate([layer.box for layer in layers]))
        density = _sharpest(layers)
        is_coarse = density.min() < _TYPED_DENSITY and _area(box) * density.prod() < _ENOUGH_PIXELS
        is_over, beside = _typed(parts, layers, box)
        if (is_over and is_coarse) or beside > _MAX_FOOTER_SHARE * _area(box):
            sharp = max(_TYPED_DENSITY * is_coarse, min(density.max(), _FINE_DENSITY))
            window = Window(whole, _pixels(np.ceil(whole[1] * sharp - 0.01)))
        else:
            window = Window(box, _pixels((box[1] - box[0]) * density))
    else:
        box, window = whole, Window(whole, _pixels(whole[1] * _TYPED_DENSITY))
    return Window(box, stored_size) if stored_size and stored_size != window.size else window


def typed_text(parts: Sequence[pdfium.PdfObject], layers: Sequence[Layer]) -> list[Array]:
    """Find the boxes of the text that can be seen. Some OCR lies under the scan, or has no ink."""
    return [box for part, box in _on_top(parts, layers) if part.type == native.FPDF_PAGEOBJ_TEXT]


def _typed(
    parts: Sequence[pdfium.PdfObject], layers: Sequence[Layer], scan: Array
) -> tuple[bool, float]:
    """Tell whether anything is typed over the scan, and measure the area of the text beside it."""
    over, beside = 0, 0.0
    for part, box in _on_top(parts, layers):
        is_over = _holds(scan, box)
        if part.type == native.FPDF_PAGEOBJ_TEXT:
            over, beside = (
                over + is_over * _MIN_OUTLINE_SEGMENTS,
                beside + _area(box) * (not is_over),
            )
        elif is_over:
            over += native.FPDFPath_CountSegments(part)
    return over >= _MIN_OUTLINE_SEGMENTS, beside


def _on_top(
    parts: Sequence[pdfium.PdfObject], layers: Sequence[Layer]
) -> list[tuple[pdfium.PdfObject, Array]]:
    """List the text and drawings that have ink and that no image is laid over, with their boxes."""
    boxes = {id(layer.image): layer.box for layer in layers}
    later, found = [], []
    for part in reversed(parts):
        if id(part) in boxes:
            later.append(boxes[id(part)])
        elif part.type in (native.FPDF_PAGEOBJ_TEXT, native.FPDF_PAGEOBJ_PATH) and _has_ink(part):
            box = box_of(part)
            if _area(box) and not any(_holds(image, box) for image in later):
                found.append((part, box))
    return found


def _has_ink(part: pdfium.PdfObject) -> bool:
    colour = [ctypes.c_uint() for _ in "RGBA"]
    return not native.FPDFPageObj_GetFillColor(part, *colour) or colour[3].value > 0


def _sharpest(layers: Sequence[Layer]) -> Array:
    """Find the density of the sharpest layer that is no mere logo."""
    least = _MIN_LAYER_SHARE * max(_area(layer.box) for layer in layers)
    density = max((layer.density for layer in layers if _area(layer.box) >= least), key=np.prod)
    if density.min() < _TYPED_DENSITY:  # a layered scan may have a small mask for each paragraph
        masks = (layer.density for layer in layers if layer.is_bilevel)
        fine = (own for own in masks if own.max() <= _FINE_DENSITY)
        density = max([density, *fine], key=np.prod)
    return np.full(2, density.max()) if density.max() > _MAX_STRETCH * density.min() else density


def _as_shown(part: pdfium.PdfObject, corners: list[tuple[float, float]]) -> Array:
    """Bring points from the form or page that holds a part to the page as it is shown."""
    holder = part.container
    while holder is not None:
        corners = [holder.get_matrix().on_point(*corner) for corner in corners]
        holder = holder.container
    return shown_points(part.page, np.array(corners))


def shown_points(page: pdfium.PdfPage, points: Array) -> Array:
    """Crop and turn points of a page's own space, as a viewer does."""
    left, bottom, right, top = page.get_bbox()
    points, sides = (points - (left, top)) * (1, -1), (right - left, top - bottom)
    for _ in range(page.get_rotation() // 90):
        points, sides = np.column_stack([sides[1] - points[:, 1], points[:, 0]]), sides[::-1]
    return points


def _box_around(points: Array) -> Array:
    return np.array([points.min(axis=0), points.max(axis=0)])


def _area(box: Array) -> float:
    return float(np.prod(box[1] - box[0]))


def _holds(box: Array, other: Array) -> bool:
    middle = other.mean(axis=0)
    return bool((box[0] <= middle).all() and (middle <= box[1]).all())


def _pixels(size: Array) -> tuple[int, int]:
    width, height = np.maximum(1, np.rint(size)).tolist()
    return int(width), int(height)
