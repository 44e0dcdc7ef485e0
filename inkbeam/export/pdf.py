"""Writes pages as a searchable PDF: the scan, and over its ink the text, unseen.

reportlab's canvas writes only the characters that a typeface has, and decodes each JPEG, so the
pages are put together from its PDF objects.
"""

import re
import zlib
from typing import NamedTuple

import numpy as np
from reportlab.pdfbase import pdfdoc

import inkbeam
from inkbeam.export.document import Document
from inkbeam.export.pdf_font import Font, stream
from inkbeam.export.pdf_text import FONT_NAME, text_content
from inkbeam.export.pictures import Picture, Resolution
from inkbeam.output.groups import scan_name
from inkbeam.schemas.geometry import Array
from inkbeam.schemas.records import short_hash

_A4_HEIGHT = 842  # points; the longer side of a page whose scan does not tell its size
_LONGEST_SIDE = 14400  # points; Acrobat's limit
# Cameras and editors write 72 or 96 when they do not know.
_TRUE_DPI = (99.9, 2401)
_MAX_STRETCH = 4.5  # of a pixel; a fax has up to 408 by 98 dpi
COPY_KEY = "/InkbeamExport"  # holds the marks in a copy of a PDF, whose own metadata stays
_CREATOR, _COPY = re.compile(rb"/Creator \(inkbeam "), re.compile(COPY_KEY.encode())
_END, _PAGE, _IMAGE = map(re.compile, (rb"\n%%EOF", rb"/Type /Page\b", rb"/Subtype /Image"))
# Where each EXIF orientation puts an image's unit square.
_ORIENTATIONS = {
    1: "1 0 0 1 0 0",
    2: "-1 0 0 1 1 0",
    3: "-1 0 0 -1 1 1",
    4: "1 0 0 -1 0 1",
    5: "0 -1 -1 0 1 1",
    6: "0 -1 1 0 0 1",
    7: "0 1 1 0 0 0",
    8: "0 1 -1 0 1 0",
}


class Pdf:
    """Builds the PDF of one source file from its pictures."""

    def __init__(self, first: Document) -> None:
        self._document = pdfdoc.PDFDocument(pdfVersion=(1, 4), lang=first.language)
        self.font, self._font_entries = Font(), pdfdoc.PDFDictionary({})
        font = self._document.Reference(self._font_entries)
        self._fonts = pdfdoc.PDFDictionary({FONT_NAME[1:]: font})
        info = self._document.info
        info.title, info.author = scan_name(first.source), ""
        info.subject = "; ".join(f"{name}: {value}" for name, value in first.metadata.items())
        info.keywords = " ".join(marks_of(first))
        info.creator = f"inkbeam {inkbeam.__version__}"

    def add(self, document: Document, picture: Picture | None, dpi: Resolution | None) -> None:
        """Add a page. Without a picture the text is shown, on white."""
        drawn, resources = draw_page(self.font, document, picture, dpi), {"Font": self._fonts}
        if picture:
            data, entries = image_stream(picture)
            resources["XObject"] = pdfdoc.PDFDictionary({"Scan": stream(data, **entries)})
        page = pdfdoc.PDFPage()
        page.MediaBox = pdfdoc.PDFArray([0, 0, drawn.width, drawn.height])
        page.Rotate = drawn.degrees
        page.Resources = pdfdoc.PDFDictionary(resources)
        page.Contents = stream(drawn.content)
        self._document.addPage(page)

    def finish(self) -> bytes:
        self._font_entries.dict.update(self.font.entries())
        return self._document.GetPDFData(None)


class DrawnPage(NamedTuple):
    width: float  # in points
    height: float
    degrees: int  # clockwise, by which a reader turns it
    content: str  # it shows the image `/Scan`, and writes in `FONT_NAME`


def draw_page(
    font: Font, document: Document, picture: Picture | None, dpi: Resolution | None
) -> DrawnPage:
    across, down = _points_a_pixel(document, dpi)
    width, height, content = document.width * across, document.height * down, ""
    if picture:
        turn = _ORIENTATIONS[picture.orientation]
        content = f"q {width:.3f} 0 0 {height:.3f} 0 0 cm {turn} cm /Scan Do Q\n"
    to_points = np.array([(across, 0), (0, -down), (0, height)])
    content += text_content(font, document, to_points, visible=not picture)
    return DrawnPage(width, height, round(document.rotation / 90) % 4 * 90, content)


def marks_of(first: Document) -> tuple[str, str]:
    """Make the marks by either of which an export is known after its scan moved or changed."""
    return f"sha256:{first.sha256}", f"source:{short_hash(first.source)}"


def may_replace(first: Document, new: bytes, old: bytes) -> bool:
    """Tell whether `old` is our export of this file, with no notes or scans that `new` lacks."""
    was_copy, is_copy = (bool(_COPY.search(data)) for data in (old, new))
    is_ours = was_copy or bool(_CREATOR.search(old))
    same_file = any(mark.encode() in old for mark in marks_of(first))
    counted = (_END, _PAGE) if is_copy else (_END, _IMAGE)
    loses = was_copy > is_copy or any(len(m.findall(old)) > len(m.findall(new)) for m in counted)
    return is_ours and same_file and not loses


def is_unedited(data: bytes) -> bool:
    """Tell whether this is a PDF of ours, to which no notes have been appended."""
    return bool(_COPY.search(data) or _CREATOR.search(data)) and len(_END.findall(data)) == 1


def _points_a_pixel(document: Document, dpi: Resolution | None) -> Array:
    size, pixel = np.array([document.width, document.height]), np.ones(2)
    if dpi and 0 < max(dpi) <= _MAX_STRETCH * min(dpi):
        pixel = 72 / np.array(dpi)
    side = (size * pixel).max()
    if not (_TRUE_DPI[0] <= 72 / pixel.min() <= _TRUE_DPI[1]):
        return pixel * _A4_HEIGHT / side
    return pixel * min(1, _LONGEST_SIDE / side)


def image_stream(picture: Picture) -> tuple[bytes, dict[str, object]]:
    """Give an image's packed data, and the entries of its dictionary."""
    image = picture.image
    entries = {
        "Type": "/XObject",
        "Subtype": "/Image",
        "Width": image.width,
        "Height": image.height,
        "BitsPerComponent": 8,
        "ColorSpace": "/DeviceGray" if image.mode == "L" else "/DeviceRGB",
    }
    if picture.jpeg:
        return picture.jpeg, entries | {"Filter": "/DCTDecode"}
    # Packed now, so that a long file's pages do not wait in memory as pixels.
    return zlib.compress(image.tobytes()), entries | {"Filter": "/FlateDecode"}
