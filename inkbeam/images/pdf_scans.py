"""Draws a PDF's pages, pixel for pixel as they were scanned.

A page is drawn and not just unpacked, because a scan may be stored in strips or layers, and
because what is blacked out on top of it must stay so.
"""

import io
import threading
import zlib
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from typing import BinaryIO

import numpy as np
import pypdfium2 as pdfium
import pypdfium2.raw as native
from PIL import Image

from inkbeam.schemas.errors import BadFileError
from inkbeam.schemas.geometry import Array
from inkbeam.schemas.limits import Limits

_POINTS_AN_INCH = 72
_DRAWN_DPI = 200  # for a page that is no scan, such as a typed cover sheet
_MIN_SCAN_SHARE = 0.25  # of a page that has text or drawings too; less is a logo
_MIN_LAYER_SHARE = 0.1  # of the largest image, to have a say in the resolution
_MAX_STRETCH = 1.5  # pixels that are further from square are meant so, as in a fax
# PDFium rounds an image's edges outwards, and would blur it for a millionth of a pixel too much.
_INSET = 0.1
_ENCRYPTED = (native.FPDF_ERR_PASSWORD, native.FPDF_ERR_SECURITY)
_WHITE = (255, 255, 255, 255)
_ONE_AT_A_TIME = threading.Lock()  # PDFium is not safe in threads


@dataclass(frozen=True, eq=False)
class _Layer:
    """An image on the page as it is shown: in points, x to the right and y down."""

    image: pdfium.PdfImage
    box: Array  # (2, 2) the top left and bottom right corners
    density: Array  # (2,) its pixels a point, across and down

    @property
    def area(self) -> float:
        return float(np.prod(self.box[1] - self.box[0]))


def count_pages(file: BinaryIO, path: str) -> int:
    with _opened(file, path) as document:
        return len(document)


def draw_page(file: BinaryIO, frame: int, path: str, limits: Limits) -> Image.Image:
    """Render the page's scan without its margins; or the whole page if it holds none."""
    with _opened(file, path) as document, closing(document[frame]) as page:
        parts = [part for part in page.get_objects() if _is_visible(part)]
        if not parts and not native.FPDF_DocumentHasValidCrossReferenceTable(document):
            raise BadFileError(path, "truncated or damaged PDF (the page's content is missing)")
        images = [part for part in parts if isinstance(part, pdfium.PdfImage)]
        for image in images:
            limits.check_pixels(path, *image.get_px_size())
        layers = [layer for image in images if (layer := _layer(page, image))]
        corner, size, density = _window(page, layers, len(images) == len(parts))
        limits.check_pixels(path, *size)
        for layer in layers:
            _inset(layer.image)
        drawn = _draw(page, corner, size, density)
        is_plain = not np.ptp(np.array(drawn.getextrema())[:3], axis=1).any()
        for layer in layers:
            _check_whole(layer.image, is_plain)
        return drawn


@contextmanager
def _opened(file: BinaryIO, path: str) -> Iterator[pdfium.PdfDocument]:
    """Open the PDF, anew for each page: PDFium would keep every scan that it has drawn."""
    with _ONE_AT_A_TIME:
        try:
            with closing(pdfium.PdfDocument(file)) as document:
                yield document
        except (pdfium.PdfiumError, zlib.error) as error:
            if getattr(error, "err_code", 0) in _ENCRYPTED:
                cause = "the PDF is encrypted; save a copy that opens without a password"
                raise BadFileError(path, cause) from error
            raise BadFileError(path, f"truncated or damaged PDF ({error})") from error


def _is_visible(part: pdfium.PdfObject) -> bool:
    if part.type == native.FPDF_PAGEOBJ_TEXT:  # OCR leaves its text unseen, over the scan
        return native.FPDFTextObj_GetTextRenderMode(part) != native.FPDF_TEXTRENDERMODE_INVISIBLE
    return part.type != native.FPDF_PAGEOBJ_FORM  # what a form holds is listed too


def _layer(page: pdfium.PdfPage, image: pdfium.PdfImage) -> _Layer | None:
    """Locate an image on the page; None if it is off the page."""
    corners, holder = [(0.0, 0.0), (1.0, 0.0), (0.0, 1.0), (1.0, 1.0)], image
    while holder is not None:
        corners = [holder.get_matrix().on_point(*corner) for corner in corners]
        holder = holder.container
    left, bottom, right, top = page.get_bbox()
    points, sides = (np.array(corners) - (left, top)) * (1, -1), (right - left, top - bottom)
    for _ in range(page.get_rotation() // 90):
        points, sides = np.column_stack([sides[1] - points[:, 1], points[:, 0]]), sides[::-1]
    box = np.array([points.min(axis=0), points.max(axis=0)]).clip(0, sides)
    edges = points[1:3] - points[0]
    if not ((box[1] > box[0]).all() and edges.any(axis=1).all()):
        return None
    density = np.array(image.get_px_size()) / np.hypot(*edges.T)
    return _Layer(image, box, density[::-1] if abs(edges[0, 1]) > abs(edges[0, 0]) else density)


def _window(
    page: pdfium.PdfPage, layers: list[_Layer], only_images: bool
) -> tuple[Array, list[int], Array]:
    """Choose what to draw: its top left in points, its size in pixels, and pixels a point."""
    sides = np.array(page.get_size())
    box, density = np.array([(0, 0), sides]), np.full(2, _DRAWN_DPI / _POINTS_AN_INCH)
    covered = sum(layer.area for layer in layers) / sides.prod()
    if layers and (only_images or covered >= _MIN_SCAN_SHARE):
        boxes = np.array([layer.box for layer in layers])
        box = np.array([boxes[:, 0].min(axis=0), boxes[:, 1].max(axis=0)])
        least = _MIN_LAYER_SHARE * max(layer.area for layer in layers)
        density = max((layer.density for layer in layers if layer.area >= least), key=np.prod)
        if density.max() > _MAX_STRETCH * density.min():
            density = np.full(2, density.max())
    size = np.maximum(1, np.rint((box[1] - box[0]) * density))
    return box[0], [int(side) for side in size], size / (box[1] - box[0])


def _inset(image: pdfium.PdfImage) -> None:
    across, down = (_INSET / max(1, side) for side in image.get_px_size())
    smaller = pdfium.PdfMatrix(1 - 2 * across, 0, 0, 1 - 2 * down, across, down)
    image.set_matrix(smaller.multiply(image.get_matrix()))


def _draw(page: pdfium.PdfPage, corner: Array, size: list[int], density: Array) -> Image.Image:
    matrix = native.FS_MATRIX(density[0], 0, 0, density[1], *(-corner * density))
    bitmap = pdfium.PdfBitmap.new_native(*size, native.FPDFBitmap_BGRx, rev_byteorder=True)
    with closing(bitmap):
        bitmap.fill_rect(_WHITE, 0, 0, *size)
        flags = native.FPDF_ANNOT | native.FPDF_REVERSE_BYTE_ORDER
        native.FPDF_RenderPageBitmapWithMatrix(
            bitmap, page, matrix, native.FS_RECTF(0, 0, *size), flags
        )
        return bitmap.to_pil()


def _check_whole(image: pdfium.PdfImage, drawn_plain: bool) -> None:
    """Check that an image decodes. PDFium would draw a damaged page as a blank one."""
    filters = image.get_filters()
    if filters[-1:] == ["DCTDecode"]:
        jpeg = Image.open(io.BytesIO(image.get_data(decode_simple=True)), formats=["JPEG"])
        jpeg.draft("L", (1, 1))
        jpeg.load()
    elif filters == ["FlateDecode"]:
        inflater, rest = zlib.decompressobj(), bytes(image.get_data())
        while not inflater.eof:
            if not inflater.decompress(rest, 1 << 24) and not inflater.eof:
                raise zlib.error("an image is cut short")
            rest = inflater.unconsumed_tail
    elif drawn_plain:
        image.get_bitmap().close()
