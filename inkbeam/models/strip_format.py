"""Describes the strips that a recogniser takes, and the frames that it gives for them."""

from dataclasses import dataclass
from typing import TypeVar

from inkbeam.schemas.geometry import Array

Width = TypeVar("Width", int, Array)

# ink      inkbeam's own: a band along the baseline, stretched to an even character width
# outline  the line's polygon, with black around it, as kraken cuts along baselines
# centred  a box, levelled on its centre line, as kraken treats boxes
# box      a box, scaled as it is, as PyLaia's users cut them
CUTS = ("ink", "outline", "centred", "box")
MAX_HEIGHT = 512


@dataclass(frozen=True)
class StripFormat:
    """Whatever the cut, a strip has paper at 0 and ink up to 255; the network scales it."""

    cut: str = "ink"
    height: int = 40
    padding: int = 0  # columns of paper at each end
    bitonal: bool = False
    frame_width: int = 4
    frame_offset: int = 0

    def __post_init__(self) -> None:
        sizes = self.height, self.padding, self.frame_width, self.frame_offset
        if self.cut not in CUTS or not all(isinstance(size, int) for size in sizes):
            raise ValueError("not a format of strips")
        if self.height < 1 or self.frame_width < 1 or self.padding < 0:
            raise ValueError("a size of the strips is not positive")
        if max(map(abs, sizes)) > MAX_HEIGHT:
            raise ValueError(f"a size of the strips is over the limit of {MAX_HEIGHT} pixels")

    def frames(self, width: Width) -> Width:
        return (width + self.frame_offset) // self.frame_width

    @property
    def min_width(self) -> int:
        """The width that gives two frames."""
        return max(1, 2 * self.frame_width - self.frame_offset)
