"""Draws a PDF's pages, pixel for pixel as they were scanned.

A page is drawn and not just unpacked, because a scan may be stored in strips or layers, and
because what is blacked out on top of it must stay so.
"""

import io
import math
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
from pypdf.generic import StreamObject

from inkbeam.images import pdf_images, pdf_windows
from inkbeam.images.pdf_windows import Layer, Window
from inkbeam.schemas.errors import BadFileError
from inkbeam.schemas.geometry import Array, PagePlace
from inkbeam.schemas.limits import Limits

# PDFium rounds an image's edges outwards, and would blur it for a millionth of a pixel too much.
_INSET = 0.1
_ENCRYPTED = (native.FPDF_ERR_PASSWORD, native.FPDF_ERR_SECURITY)
_WHITE = (255, 255, 255, 255)
_ONE_AT_A_TIME = threading.Lock()  # PDFium is not safe in threads

Size = tuple[int, int]


@dataclass(frozen=True, eq=False)
class _Contents:
    parts: list[pdfium.PdfObject]  # those that can be seen
    layers: list[Layer]
    window: Window


def count_pages(file: BinaryIO, path: str) -> int:
    with _opened(file, path) as document:
        return len(document)


def draw_page(
    file: BinaryIO, frame: int, path: str, limits: Limits, stored_size: Size | None = None
) -> Image.Image:
    """Render the page's scan without its margins; or the whole page if it is no scan."""
    with _opened(file, path) as document, closing(document[frame]) as page:
        stored = pdf_images.stored_images(document, frame)
        contents = _contents(page, stored, stored_size)
        if not contents.parts and not native.FPDF_DocumentHasValidCrossReferenceTable(document):
            raise BadFileError(path, "truncated or damaged PDF (the page's content is missing)")
        images = [part for part in contents.parts if isinstance(part, pdfium.PdfImage)]
        sizes = [pdf_images.size_of(stream) for streams in stored for stream in streams]
        for size in (*(image.get_px_size() for image in images), *sizes, contents.window.size):
            limits.check_pixels(path, *size)
        shown = {id(layer.image) for layer in contents.layers}
        jpegs = {
            stream._data: mended
            for image, streams in zip(images, stored, strict=True)
            if id(image) in shown
            for stream in streams
            if (mended := pdf_images.check_pixels(stream, path, limits))
        }
        if not jpegs:
            return _draw(page, contents)
        copy = pdfium.PdfDocument(pdf_images.mended_page(document, frame, jpegs))
        with closing(copy), closing(copy[0]) as own:
            return _draw(own, _contents(own, stored, stored_size))


def place_of(file: BinaryIO, frame: int, path: str, stored_size: Size | None) -> PagePlace:
    """Find where the pixels that `draw_page` gives lie on their page."""
    with _opened(file, path) as document, closing(document[frame]) as page:
        contents = _contents(page, pdf_images.stored_images(document, frame), stored_size)
        corner, density = contents.window.box[0], contents.window.density

        def in_pixels(points: Array) -> Array:
            return (points - corner) * density

        origin, *axes = in_pixels(
            pdf_windows.shown_points(page, np.array([(0, 0), (1, 0), (0, 1)]))
        )
        to_pixels = np.column_stack([np.vstack([axes - origin, origin]), (0, 0, 1)])
        boxes = pdf_windows.typed_text(contents.parts, contents.layers)
        typed = np.reshape(boxes if boxes and _tells_its_letters(page) else [], (-1, 2, 2))
        sheet = np.array([(0, 0), page.get_size()])
        return PagePlace(in_pixels(sheet), in_pixels(typed), np.linalg.inv(to_pixels)[:, :2])


def plain_copy(file: BinaryIO, path: str) -> io.BytesIO:
    """Save the whole PDF again, decrypted and with a sound table of its objects."""
    with _opened(file, path) as document:
        document.save(copy := io.BytesIO(), flags=native.FPDF_REMOVE_SECURITY)
        return copy


@contextmanager
def _opened(file: BinaryIO, path: str) -> Iterator[pdfium.PdfDocument]:
    """Open the PDF, anew for each page: PDFium would keep every scan that it has drawn."""
    with _ONE_AT_A_TIME, pdf_images.any_stream_length():
        try:
            with closing(pdfium.PdfDocument(file)) as document:
                yield document
        except (pdfium.PdfiumError, zlib.error) as error:
            if getattr(error, "err_code", 0) in _ENCRYPTED:
                cause = "the PDF is encrypted; save a copy that opens without a password"
                raise BadFileError(path, cause) from error
            raise BadFileError(path, f"truncated or damaged PDF ({error})") from error


def _contents(
    page: pdfium.PdfPage, stored: list[list[StreamObject]], stored_size: Size | None
) -> _Contents:
    parts = [part for part in page.get_objects() if pdf_windows.is_visible(part)]
    images, layers = (part for part in parts if isinstance(part, pdfium.PdfImage)), []
    for image, streams in zip(images, stored, strict=True):
        pixels = max([image.get_px_size(), *map(pdf_images.size_of, streams)], key=math.prod)
        if layer := pdf_windows.layer_of(image, pixels, any(map(pdf_images.is_bilevel, streams))):
            layers.append(layer)
    return _Contents(parts, layers, pdf_windows.choose_window(page, parts, layers, stored_size))


def _tells_its_letters(page: pdfium.PdfPage) -> bool:
    """Tell whether most of the page's text can be searched. Some fonts have only shapes."""
    with closing(page.get_textpage()) as text:
        count = text.count_chars()
        return 2 * sum(native.FPDFText_HasUnicodeMapError(text, n) for n in range(count)) < count


def _draw(page: pdfium.PdfPage, contents: _Contents) -> Image.Image:
    corner, size, density = contents.window.box[0], contents.window.size, contents.window.density
    for layer in contents.layers:
        _inset(layer, density)
    matrix = native.FS_MATRIX(density[0], 0, 0, density[1], *(-corner * density))
    bitmap = pdfium.PdfBitmap.new_native(*size, native.FPDFBitmap_BGRx, rev_byteorder=True)
    with closing(bitmap):
        bitmap.fill_rect(_WHITE, 0, 0, *size)
        flags = native.FPDF_ANNOT | native.FPDF_REVERSE_BYTE_ORDER
        native.FPDF_RenderPageBitmapWithMatrix(
            bitmap, page, matrix, native.FS_RECTF(0, 0, *size), flags
        )
        drawn = bitmap.to_pil()
    if not np.ptp(np.array(drawn.getextrema())[:3], axis=1).any():
        for layer in contents.layers:  # PDFium leaves out an image that it cannot decode
            layer.image.get_bitmap().close()
    return drawn


def _inset(layer: Layer, density: Array) -> None:
    across, down = _INSET / np.maximum(1, np.hypot(*(layer.edges * density).T))
    smaller = pdfium.PdfMatrix(1 - 2 * across, 0, 0, 1 - 2 * down, across, down)
    layer.image.set_matrix(smaller.multiply(layer.image.get_matrix()))
