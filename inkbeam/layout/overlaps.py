"""Sees to it that writing which several looks have found is read once."""

import cmath
import math
from collections.abc import Sequence

import numpy as np

from inkbeam.layout import polylines
from inkbeam.schemas.geometry import Array, LineShape

# In line heights: the middle of the letters above their baseline, and how far they reach from it.
_MIDDLE, _HALF_BODY = 0.15, 0.3
_SHORT = 3.0  # line heights; a longer line across another is a letter that was written crosswise


def merge_looks(looks: Sequence[Sequence[LineShape]]) -> list[LineShape]:
    """Join the lines of several looks at a page. Of two on the same writing, the surer stays."""
    shapes = [shape for own in looks for shape in own]
    if sum(map(bool, looks)) < 2:
        return shapes
    origins = np.repeat(np.arange(len(looks)), list(map(len, looks)))
    lows = np.array([shape.baseline.min(axis=0) - shape.height / 2 for shape in shapes])
    highs = np.array([shape.baseline.max(axis=0) + shape.height / 2 for shape in shapes])
    kept = np.zeros(len(shapes), bool)
    for index in sorted(range(len(shapes)), key=lambda index: -_sureness(shapes[index])):
        near = ((lows < highs[index]) & (highs > lows[index])).all(axis=1)
        rivals = np.flatnonzero(kept & near & (origins != origins[index]))
        kept[index] = not (len(rivals) and lies_on(shapes[index], [shapes[n] for n in rivals]))
    return [shapes[index] for index in np.flatnonzero(kept)]


def lies_on(shape: LineShape, others: Sequence[LineShape]) -> bool:
    """Tell whether at least half of a line's letters are also those of other lines."""
    middle = _middle(shape)
    covered = np.zeros(len(middle), bool)
    for other in others:
        if not _is_crosswise(shape, other):
            distances = np.abs(middle[:, None] - _middle(other)).min(axis=1)
            covered |= distances < _HALF_BODY * max(shape.height, other.height)
    return bool(covered.mean() >= 0.5)


def _sureness(shape: LineShape) -> float:
    """Weigh the segmenter's belief by length, so that a whole line beats its pieces."""
    length = polylines.length(shape.baseline)
    return shape.belief * length / (length + shape.height)


def _middle(shape: LineShape) -> Array:
    """Spread complex points along the middle of a line's letters."""
    points = polylines.resample(shape.baseline, shape.height / 4) @ (1, 1j)
    up = cmath.rect(1, cmath.phase(points[-1] - points[0])) * -1j
    return np.asarray(points + _MIDDLE * shape.height * up)


def _is_crosswise(shape: LineShape, other: LineShape) -> bool:
    own, its = polylines.chords([shape.baseline, other.baseline]).tolist()
    between = cmath.phase(own) - cmath.phase(its)
    return bool(abs(own) > _SHORT * shape.height and abs(math.cos(between)) < 0.5)
