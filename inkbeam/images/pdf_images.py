"""Looks at a PDF's images as they are stored: at their masks, and whether all pixels are there.

PDFium tells of neither, and draws a damaged image as blank. So it copies the images out, decrypted
and in plain syntax, and pypdf reads that copy.
"""

import io
import logging
import math
import zlib
from collections.abc import Collection, Iterator, Sequence
from contextlib import AbstractContextManager, closing, suppress
from dataclasses import replace
from typing import Any

import pypdfium2 as pdfium
from PIL import Image
from pypdf import PdfReader, PdfWriter, apply_configuration
from pypdf.filters import decode_stream_data
from pypdf.generic import ArrayObject, NameObject, StreamObject

from inkbeam.images.jpeg_repair import Jpeg, ends_in_fill
from inkbeam.schemas.errors import BadFileError
from inkbeam.schemas.limits import Limits

_COMPONENTS = {"/DeviceRGB": 3, "/CalRGB": 3, "/Lab": 3, "/DeviceCMYK": 4}
_FIRST_PNG_PREDICTOR = 10  # these put a byte before each row
_ZLIB_HEADER = 2

logging.getLogger("pypdf").setLevel(logging.ERROR)  # it tells of each flaw that it gets over


def any_stream_length() -> AbstractContextManager[object]:
    """Lift pypdf's limit of 75 MB a stream, which a map's scan passes. `Limits` replaces it."""
    return apply_configuration(maximum_declared_stream_length=1 << 40)


def stored_images(document: pdfium.PdfDocument, frame: int) -> list[list[StreamObject]]:
    """List for each image of a page its stream, and then its masks'; none for an inline image."""
    first = len(document)
    with closing(document[frame]) as page:
        for image in [part for part in page.get_objects() if isinstance(part, pdfium.PdfImage)]:
            # On a page of its own, since a page's resources may list all the images of a volume.
            with closing(document.new_page(1, 1)) as own:
                page.remove_obj(image)
                image.set_matrix(pdfium.PdfMatrix())
                own.insert_obj(image)
                own.gen_content()
    if len(document) == first:
        return []
    pages = PdfReader(_copy_of(document, range(first, len(document)))).pages
    return [list(_with_masks(_entry(_entry(page, "/Resources"), "/XObject"))) for page in pages]


def size_of(image: StreamObject) -> tuple[int, int]:
    return int(_entry(image, "/Width", 0)), int(_entry(image, "/Height", 0))


def is_bilevel(image: StreamObject) -> bool:
    return _entry(image, "/BitsPerComponent", 1 if "/ImageMask" in image else 8) == 1


def check_pixels(image: StreamObject, path: str, limits: Limits) -> bytes | None:
    """Refuse an image that lacks pixels. Return a JPEG's mended data, if it needs that."""
    filters = _filters(image)
    if filters[-1:] == ["/DCTDecode"]:
        data = decode_stream_data(image) if filters[1:] else image._data
        if _is_sound_jpeg(data, size_of(image)):
            return None
        for jpeg in _jpegs_meant(data, size_of(image)):
            limits.check_pixels(path, jpeg.width, jpeg.height)
            if jpeg.is_whole():
                return jpeg.file()
    elif filters != ["/FlateDecode"] or _inflates(image._data, _bytes_of(image)):
        return None
    raise BadFileError(path, "truncated or damaged PDF (an image is cut short)")


def mended_page(document: pdfium.PdfDocument, frame: int, jpegs: dict[bytes, bytes]) -> io.BytesIO:
    """Copy a page into a PDF of its own, with new JPEGs in the place of these streams' data."""
    writer = PdfWriter(clone_from=_copy_of(document, [frame]))
    for part in writer._objects:
        if isinstance(part, StreamObject) and part._data in jpegs:
            part._data, part[NameObject("/Filter")] = jpegs[part._data], NameObject("/DCTDecode")
            if isinstance(parameters := _entry(part, "/DecodeParms"), ArrayObject):
                part[NameObject("/DecodeParms")] = parameters[-1]
    writer.write(copy := io.BytesIO())
    return copy


def _copy_of(document: pdfium.PdfDocument, frames: Collection[int]) -> io.BytesIO:
    with closing(pdfium.PdfDocument.new()) as new:
        new.import_pages(document, list(frames))
        new.save(copy := io.BytesIO())
    return copy


def _entry(holder: Any, key: str, default: Any = None) -> Any:
    return holder[key] if isinstance(holder, dict) and key in holder else default


def _listed(value: Any) -> Sequence[Any]:
    return [item.get_object() for item in value] if isinstance(value, list) else [value]


def _filters(image: StreamObject) -> list[str]:
    return list(_listed(_entry(image, "/Filter", [])))


def _with_masks(images: Any) -> Iterator[StreamObject]:
    for name in images or ():
        for part in (images[name], *(_entry(images[name], key) for key in ("/Mask", "/SMask"))):
            if isinstance(part, StreamObject):
                yield part


def _is_sound_jpeg(data: bytes, size: tuple[int, int]) -> bool:
    with suppress(OSError):
        image = Image.open(io.BytesIO(data), formats=["JPEG"])
        if image.size == size and data.rstrip(b"\0\r\n ").endswith(b"\xff\xd9"):
            image.draft("L", (1, 1))
            return not ends_in_fill(image)
    return False


def _jpegs_meant(data: bytes, size: tuple[int, int]) -> Iterator[Jpeg]:
    """Yield the JPEG at the height that the PDF gives, as poppler shows it; then at its own."""
    if jpeg := Jpeg.parse(data):
        if jpeg.width == size[0] and jpeg.height != size[1] and size[1] < 1 << 16:
            yield replace(jpeg, height=size[1])
        yield jpeg


def _inflates(data: bytes, count: int) -> bool:
    """Tell whether Flate data holds this many bytes. Some writers leave out its checksum."""
    inflater, rest = zlib.decompressobj(-zlib.MAX_WBITS), data[_ZLIB_HEADER:]
    while count > 0 and (piece := inflater.decompress(rest, min(1 << 24, count))):
        count, rest = count - len(piece), inflater.unconsumed_tail
    return count <= 0


def _bytes_of(image: StreamObject) -> int:
    (width, height), (space, *details) = size_of(image), _listed(_entry(image, "/ColorSpace"))
    components = _COMPONENTS.get(space, 1)
    if space in ("/ICCBased", "/DeviceN"):
        components = details[0]["/N"] if space == "/ICCBased" else len(details[0])
    bits = 1 if is_bilevel(image) else _entry(image, "/BitsPerComponent", 8)
    count = height * math.ceil(width * components * bits / 8)
    parameters = next(iter(_listed(_entry(image, "/DecodeParms"))), None)
    is_predicted = _entry(parameters, "/Predictor", 1) >= _FIRST_PNG_PREDICTOR
    return count + height * (is_predicted and _entry(parameters, "/Columns", 1) == width)
