"""Writes pages as a searchable PDF: the scan, and over its ink the text, unseen.

reportlab's canvas writes only the characters that a typeface has, and decodes each JPEG, so the
pages are put together from its PDF objects.
"""

import re
import unicodedata
import zlib
from collections.abc import Iterator

import numpy as np
from reportlab.pdfbase import pdfdoc

import inkbeam
from inkbeam.export.document import Document, DocumentLine
from inkbeam.export.pdf_font import Font, stream, text_width
from inkbeam.export.pictures import Picture
from inkbeam.layout import polylines
from inkbeam.schemas.geometry import Array
from inkbeam.schemas.records import short_hash

_A4_HEIGHT = 842  # points; the longer side of a page whose scan does not tell its size
_LONGEST_SIDE = 14400  # points; Acrobat's limit
# As shares of a line's height: a word's box, and the type that just about fills it.
_BOX_HEIGHT, _FONT_SIZE = 0.75, 0.5
# As a share of the font size. With less, readers run two words together.
_MIN_GAP = 0.4
_MAX_LEVELLED_SLOPE = 0.35  # about 20 degrees
_MAX_SHIFT = 0.15  # of a word from its baseline, as a share of the line's height
_CONTROLS = re.compile(r"[\x00-\x1f\x7f-\x9f]")
_CREATOR = re.compile(rb"/Creator \(inkbeam ")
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
    """Builds the PDF of one source file."""

    def __init__(self, first: Document) -> None:
        self._document = pdfdoc.PDFDocument(pdfVersion=(1, 4), lang=first.language)
        self._font, self._font_entries = Font(), pdfdoc.PDFDictionary({})
        self._fonts = pdfdoc.PDFDictionary({"F": self._document.Reference(self._font_entries)})
        self._pictures = 0
        info = self._document.info
        info.title, info.author = first.source.rpartition("/")[2], ""
        info.subject = "; ".join(f"{name}: {value}" for name, value in first.metadata.items())
        # Either tells an earlier export of this file, which may have moved or changed since.
        self._marks = f"sha256:{first.sha256}", f"source:{short_hash(first.source)}"
        info.keywords = " ".join(self._marks)
        info.creator = f"inkbeam {inkbeam.__version__}"

    def add(self, document: Document, picture: Picture | None, dpi: float | None) -> None:
        """Add a page. Without a picture the text is shown, on white."""
        side = max(document.width, document.height)
        scale = min(72 / dpi if dpi else _A4_HEIGHT / side, _LONGEST_SIDE / side)
        width, height = document.width * scale, document.height * scale
        resources, content = {"Font": self._fonts}, []
        if picture:
            resources["XObject"] = pdfdoc.PDFDictionary({"Scan": _image(picture)})
            self._pictures += 1
            turn = _ORIENTATIONS[picture.orientation]
            content.append(f"q {width:.3f} 0 0 {height:.3f} 0 0 cm {turn} cm /Scan Do Q")
        content.append(f"BT {3 if picture else 0} Tr")
        for line in document.lines:
            content += self._words(line, scale, height)
        page = pdfdoc.PDFPage()
        page.MediaBox = pdfdoc.PDFArray([0, 0, width, height])
        page.Rotate = round(document.rotation / 90) % 4 * 90
        page.Resources = pdfdoc.PDFDictionary(resources)
        page.Contents = stream("\n".join([*content, "ET"]))
        self._document.addPage(page)

    def finish(self) -> bytes:
        self._font_entries.dict.update(self._font.entries())
        return self._document.GetPDFData(None)

    def may_replace(self, old: bytes) -> bool:
        """Tell whether `old` is our export of this file, with no notes or scans that this lacks."""
        ours = bool(_CREATOR.search(old)) and old.count(b"\n%%EOF") == 1
        same_file = any(mark.encode() in old for mark in self._marks)
        return ours and same_file and old.count(b"/Subtype /Image") <= self._pictures

    def _words(self, line: DocumentLine, scale: float, page_height: float) -> Iterator[str]:
        """Draw each word, stretched along the baseline to cover its ink."""
        if not line.words:
            return
        size = _FONT_SIZE * line.height * scale
        yield f"/F {size:.2f} Tf"
        for word, (start, end) in zip(line.words, _word_ends(line) * scale, strict=True):
            text = _as_drawn(word.text)
            length = float(np.hypot(*(end - start)))
            cos, sin = (end - start) * (1, -1) / length if length else (1.0, 0.0)
            stretch = max(1.0, 100 * length / (size * text_width(text)))
            yield (
                f"{cos:.4f} {sin:.4f} {-sin:.4f} {cos:.4f} {start[0]:.2f}"
                f" {page_height - start[1]:.2f} Tm {stretch:.1f} Tz"
                f" {self._font.encode(text + ' ')} Tj"
            )


def _word_ends(line: DocumentLine) -> Array:
    """Find where each word starts and ends: (words, 2, 2).

    pdftotext cuts a word that slopes into pieces, and a line whose words differ much in height. So
    on a line that is nearly level or upright, words go in steps, as few as keep them on the ink.
    """
    ends = polylines.points_at(line.baseline, _word_spans(line).ravel()).reshape(-1, 2, 2)
    run = np.abs(line.baseline[-1] - line.baseline[0])
    if run.min() <= _MAX_LEVELLED_SLOPE * run.max():
        levels, slack = ends[:, :, run.argmin()].mean(axis=1), _MAX_SHIFT * line.height
        middle = (levels.min() + levels.max()) / 2
        ends[:, :, run.argmin()] = np.clip(middle, levels - slack, levels + slack)[:, None]
    return ends


def _word_spans(line: DocumentLine) -> Array:
    """Recover the words' distances along the baseline from their upright boxes: (words, 2)."""
    boxes = np.array([(word.x, word.y, word.width, word.height) for word in line.words], float)
    total = polylines.length(line.baseline)
    along = np.linspace(-line.height, total + line.height, int(min(total, 2000)) + 50)
    top, bottom = polylines.edges_at(line.baseline, along, line.height)
    centres = boxes[:, :2] + boxes[:, 2:] / 2
    nearest = np.linalg.norm(centres[:, None] - (top + bottom) / 2, axis=2).argmin(axis=1)
    across = np.abs(bottom - top)[nearest]  # what the writing's height adds to a box's two sides
    side = across.argmin(axis=1)
    rows = np.arange(len(boxes))
    slope = across[rows, 1 - side] / (_BOX_HEIGHT * line.height)
    lengths = (boxes[rows, 2 + side] - across[rows, side]) / slope
    spans = along[nearest, None] + lengths.clip(1)[:, None] * (-0.5, 0.5)
    spans = spans.clip(0, total)  # beyond its ends lies the next cell of a table
    spans[1:, 0] = np.maximum(spans[1:, 0], spans[:-1, 1])
    spans[:, 1] = np.maximum(spans[:, 1], spans[:, 0] + 1)
    inset = np.minimum(_MIN_GAP * _FONT_SIZE * line.height / 2, np.diff(spans) / 3)
    return spans + inset * (1, -1)


def _as_drawn(text: str) -> str:
    """Reverse Hebrew and Arabic, which PDF holds from left to right."""
    backwards = any(unicodedata.bidirectional(character) in ("R", "AL") for character in text)
    return _CONTROLS.sub("\ufffd", text[::-1] if backwards else text)


def _image(picture: Picture) -> pdfdoc.PDFStream:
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
        return stream(picture.jpeg, **entries, Filter="/DCTDecode")
    # Packed now, so that a long file's pages do not wait in memory as pixels.
    return stream(zlib.compress(image.tobytes()), **entries, Filter="/FlateDecode")
