"""Tells the unmarked levels of a TIFF's pyramid from its pages, by what they show."""

from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np
from PIL import Image

from inkbeam.schemas.geometry import Array

# One program wrote the file, so a volume is not decoded further once this many pairs agree.
_ENOUGH_PAIRS = 6
_COMPARED_SIDE = 512
_MIN_REDUCTION = 4  # of the smaller one, which hides how it was resampled
_MAX_DIFFERENCE = 0.3  # anywhere, as a share of the contrast; one other word on a form gives more
_NOISE = 4  # grey levels


def find_levels(pairs: Sequence[tuple[int, int]], grey: Callable[[int], Array | None]) -> set[int]:
    """Find the frames that show a larger one again. Each pair is a frame and that larger one."""

    @lru_cache(maxsize=2)
    def reduced(frame: int) -> tuple[Image.Image, int] | None:
        if (pixels := grey(frame)) is None:
            return None
        image = Image.fromarray(pixels)
        image.thumbnail((2 * _COMPARED_SIDE,) * 2, Image.Resampling.BILINEAR, None)
        return image, max(pixels.shape)

    levels: set[int] = set()
    verdicts: set[bool] = set()
    for count, (frame, larger) in enumerate(pairs):
        if count < _ENOUGH_PAIRS or len(verdicts) > 1:
            large, small = reduced(larger), reduced(frame)
            # Deep in a pyramid, writing has broken up.
            slack = _MAX_DIFFERENCE * (2 if larger in levels else 1)
            is_level = bool(small and large and _look_alike(small[0], large[0], small[1], slack))
            verdicts.add(is_level)
        if is_level:
            levels.add(frame)
    return levels


def _look_alike(small: Image.Image, large: Image.Image, side: int, slack: float) -> bool:
    scale = min(_COMPARED_SIDE, side / _MIN_REDUCTION) / max(small.size)
    size = max(1, round(small.width * scale)), max(1, round(small.height * scale))
    one, other = (
        np.asarray(image.resize(size, Image.Resampling.BILINEAR), float) for image in (small, large)
    )
    if min(size) > 4:  # levels are padded or cropped to whole pixels
        one, other = one[1:-1, 1:-1], other[1:-1, 1:-1]
    contrast = max(np.ptp(one), np.ptp(other))
    return bool(np.abs(one - other).max() <= slack * contrast + _NOISE)
