"""Sets a page's words in a PDF's content, each over its ink."""

import re
import unicodedata
from collections.abc import Container, Iterator

import numpy as np

from inkbeam.export.document import Document, DocumentLine
from inkbeam.export.pdf_font import Font, text_width
from inkbeam.layout import polylines
from inkbeam.schemas.geometry import Array
from inkbeam.schemas.records import Word

FONT_NAME = "/InkbeamText"
# As shares of a line's height: a word's box, and the type that just about fills it.
_BOX_HEIGHT, _FONT_SIZE = 0.75, 0.5
# As a share of the font size. With less, readers run two words together.
_MIN_GAP = 0.4
_MAX_LEVELLED_SLOPE = 0.35  # about 20 degrees
_MAX_SHIFT = 0.15  # of a word from its baseline, as a share of the line's height
_CONTROLS = re.compile(r"[\x00-\x1f\x7f-\x9f]")


def text_content(
    font: Font,
    document: Document,
    to_points: Array,
    visible: bool = False,
    left_out: Container[Word] = (),
) -> str:
    """Write a page's text. `to_points` is the (3, 2) matrix from a pixel's (x, y, 1) to the PDF."""
    scale = float(np.hypot(*to_points[0]))
    # The words are set in points from the scan's bottom left corner, y upwards.
    axes, corner = to_points[:2] * [[1], [-1]] / scale, (0, document.height, 1) @ to_points
    matrix = " ".join(f"{value:.5f}" for value in (*axes.ravel(), *corner))
    content = [f"q {matrix} cm BT {0 if visible else 3} Tr"]
    for line in document.lines:
        content += _words(font, line, scale, document.height * scale, left_out)
    return "\n".join([*content, "ET Q\n"])


def _words(
    font: Font, line: DocumentLine, scale: float, page_height: float, left_out: Container[Word]
) -> Iterator[str]:
    """Draw each word, stretched along the baseline to cover its ink."""
    if not line.words:
        return
    size = _FONT_SIZE * line.height * scale
    yield f"{FONT_NAME} {size:.2f} Tf"
    for word, (start, end) in zip(line.words, _word_ends(line) * scale, strict=True):
        if word in left_out:
            continue
        text = _as_drawn(word.text)
        length = float(np.hypot(*(end - start)))
        cos, sin = (end - start) * (1, -1) / length if length else (1.0, 0.0)
        stretch = max(1.0, 100 * length / (size * text_width(text)))
        yield (
            f"{cos:.4f} {sin:.4f} {-sin:.4f} {cos:.4f} {start[0]:.2f}"
            f" {page_height - start[1]:.2f} Tm {stretch:.1f} Tz"
            f" {font.encode(text + ' ')} Tj"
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
