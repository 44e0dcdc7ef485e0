"""Records that say where a line lies on its page, in pixels of the upright original image."""

from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
Integer = Any  # in compiled kernels, where Python's and numpy's integers are one and the same


@dataclass(frozen=True, eq=False)
class LineShape:
    """A line on a page, before it is read."""

    baseline: Array  # (points, 2) x, y, in the direction of writing
    polygon: Array  # (points, 2)
    height: float  # of the band that holds ascenders and descenders
    advance: float  # mean width of a character
    region: int = 0
    belief: float = 1.0  # of the segmenter, along the baseline, that this is writing
    span: tuple[float, ...] | None = None  # of its strip along the baseline, if not our usual one


@dataclass(frozen=True, eq=False)
class PagePlace:
    """Where a page's pixels lie on their PDF page. A box is its top left and bottom right."""

    sheet: Array  # (2, 2) the box of the whole PDF page, margins included
    typed: Array  # (boxes, 2, 2) of the text that the PDF shows as text
    to_points: Array  # (3, 2) the matrix from (x, y, 1) to the PDF page's own space


@dataclass(frozen=True, eq=False)
class TruthLine:
    """A line as an ALTO or PAGE file gives it. The text is not yet folded."""

    id: str
    baseline: Array  # (points, 2)
    polygon: Array  # (points, 2); may have no points
    text: str
    region: int
    guessed: bool = False  # the file gave no usable baseline, so it follows the outline


@dataclass(frozen=True)
class TruthPage:
    """The lines of an ALTO or PAGE file, in reading order."""

    lines: tuple[TruthLine, ...]
    width: float | None  # as declared, in the file's own unit
    height: float | None
    in_pixels: bool = True
