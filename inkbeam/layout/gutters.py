"""Joins the halves of a heading that is centred on the fold of a double page.

Its lines face each other across the gutter as those of two columns do. But a column is flush on
the left, while here each line reaches just as far to the left of the fold as to the right.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from inkbeam.layout import polylines
from inkbeam.schemas.geometry import Array, LineShape

# All in line heights.
_WIDEST_GUTTER, _WIDEST_SPACE, _STEP = 4.0, 1.5, 0.4
_SHORTEST_HALF, _SHORTEST_PIECE = 10.0, 3.0
_FLUSH, _LEADING = 1.5, 3.0
_RAGGED = 4.0  # more than a paragraph is indented

Row = tuple[list[int], list[int]]  # the pieces on each side, from the gutter outwards


def join_across_gutter(shapes: list[LineShape], size: tuple[int, int]) -> list[LineShape]:
    """Return the lines, with each row of such a heading as one. `size` is the page's."""
    if len(shapes) < 4:
        return shapes
    page = _Pieces(shapes)
    rows = [row for block in page.blocks() for row in page.centred(block)]
    joined, taken = [], set[int]()
    for pieces in ([*left[::-1], *right] for left, right in rows):
        if taken.isdisjoint(pieces):
            taken.update(pieces)
            joined.append(_as_one([shapes[index] for index in pieces], size))
    return [shape for index, shape in enumerate(shapes) if index not in taken] + joined


class _Pieces:
    def __init__(self, shapes: Sequence[LineShape]) -> None:
        self._starts = np.array([shape.baseline[0] for shape in shapes])
        self._ends = np.array([shape.baseline[-1] for shape in shapes])
        self._heights = np.array([shape.height for shape in shapes])
        widths = (self._ends[:, 0] - self._starts[:, 0]) / self._heights
        self._long = np.flatnonzero(widths >= _SHORTEST_PIECE)
        self._halves = np.flatnonzero(widths >= _SHORTEST_HALF)

    def blocks(self) -> Iterator[list[Row]]:
        """Group the rows that stand one below the other, and are parted at the same place."""
        own = self._halves
        facing = own[np.argwhere(self._follows(own[:, None], own, _WIDEST_GUTTER))]
        blocks: list[list[list[int]]] = []
        for pair in facing[np.argsort(self._ends[facing[:, 0], 1])].tolist():
            if above := next((b for b in blocks if self._is_below(pair, b[-1])), None):
                above.append(pair)
            else:
                blocks.append([pair])
        for block in (block for block in blocks if len(block) > 1):
            yield [(self._outwards(left, -1), self._outwards(right, 1)) for left, right in block]

    def centred(self, block: list[Row]) -> list[Row]:
        """Select the rows that are centred on the gutter, if most are and they differ in length."""
        halves = np.array(
            [
                (
                    self._ends[left[0], 0] - self._starts[left[-1], 0],
                    self._ends[right[-1], 0] - self._starts[right[0], 0],
                )
                for left, right in block
            ]
        )
        halves /= self._heights[block[0][0][0]]
        # A tight binding hides more of one leaf, so the rows' own axis counts.
        overhangs = halves[:, 1] - halves[:, 0]
        hidden = np.median(overhangs).clip(-_WIDEST_GUTTER / 2, _WIDEST_GUTTER / 2)
        is_centred = abs(overhangs - hidden) <= _FLUSH + 0.03 * halves.mean(axis=1)
        steps = np.abs(np.diff(halves[is_centred], axis=0))
        if 2 * is_centred.sum() <= len(block) or np.median(steps) < _FLUSH:
            return []
        is_ragged = np.ptp(halves[is_centred], axis=0).min() >= _RAGGED
        return [row for row, own in zip(block, is_centred, strict=True) if own and is_ragged]

    def _follows(self, left: Array, right: Array, widest: float) -> Array:
        gaps = (self._starts[right] - self._ends[left]) / self._heights[left][..., None]
        return np.asarray(
            (gaps[..., 0] > 0) & (gaps[..., 0] < widest) & (abs(gaps[..., 1]) < _STEP)
        )

    def _is_below(self, pair: list[int], above: list[int]) -> bool:
        height = self._heights[pair[0]]
        left, down = (self._ends[pair[0]] - self._ends[above[0]]) / height
        right = (self._starts[pair[1], 0] - self._starts[above[1], 0]) / height
        return bool(max(abs(left), abs(right)) < _FLUSH and down < _LEADING)

    def _outwards(self, piece: int, way: int) -> list[int]:
        """Follow a half away from the gutter, since widely spaced type is found in pieces."""
        own = np.array(piece)
        left, right = (own, self._long) if way > 0 else (self._long, own)
        beyond = self._long[self._follows(left, right, _WIDEST_SPACE)]
        return [piece, *(self._outwards(int(beyond[0]), way) if len(beyond) else ())]


def _as_one(pieces: Sequence[LineShape], size: tuple[int, int]) -> LineShape:
    lengths = np.array([polylines.length(piece.baseline) for piece in pieces])
    sizes = np.array([(piece.height, piece.advance, piece.belief) for piece in pieces])
    height, advance, belief = (lengths @ sizes / lengths.sum()).tolist()
    baseline = np.concatenate([piece.baseline for piece in pieces])
    total = polylines.length(baseline)
    polygon = polylines.band(baseline, -advance / 2, total + advance / 2, height, len(baseline))
    polygon = polygon.clip(0, size).astype(np.float32)
    return LineShape(baseline, polygon, height, advance, belief=belief)
