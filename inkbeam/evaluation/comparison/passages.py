"""Aligns two readings of a page by where their lines lie, however each has cut them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from rapidfuzz.distance import Levenshtein
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from inkbeam.layout import polylines
from inkbeam.schemas.geometry import Array

# In pitches, the distance from one line to the next.
_SPACING, _REACH = 0.4, 0.45
_MIN_OVERLAP = 0.35  # the share of a line that must run along another
_LINES_A_PAGE = (30, 200)  # these bound the pitch, which scraps or a list with gaps would mislead


@dataclass(frozen=True, eq=False)
class ReadLine:
    number: int
    baseline: Array  # (points, 2)
    text: str
    confidence: float
    is_human: bool = False
    earlier_texts: tuple[str, ...] = ()


@dataclass(frozen=True)
class Passage:
    """The same writing in both readings: as a rule a line of each. Either side may have none."""

    old: tuple[ReadLine, ...]
    new: tuple[ReadLine, ...]

    def texts(self) -> tuple[str, str]:
        """Join each side's lines. One output may have read by columns, and the other by rows."""
        if len(self.old) <= 1 and len(self.new) <= 1:
            return _joined(self.old), _joined(self.new)
        way = sum(line.baseline[-1] - line.baseline[0] for line in self.old + self.new)
        orders = (
            [_joined(own), _joined(sorted(own, key=lambda line: line.baseline.mean(axis=0) @ way))]
            for own in (self.old, self.new)
        )
        olds, news = orders
        pairs = ((old, new) for old in olds for new in news)
        return min(pairs, key=lambda pair: Levenshtein.distance(*pair))


def passages_of(old: Sequence[ReadLine], new: Sequence[ReadLine], height: float) -> list[Passage]:
    """Gather the lines that run along each other, on a page of that height."""
    if not old or not new:
        return [Passage((line,), ()) for line in old] + [Passage((), (line,)) for line in new]
    if len(old) == len(new) and all(map(_lie_alike, old, new)):  # as after `redecode`
        return [Passage((a,), (b,)) for a, b in zip(old, new, strict=True)]
    most, least = (max(height, 1) / count for count in _LINES_A_PAGE)
    pitch = float(np.clip(polylines.page_pitch([own.baseline for own in old]) or most, least, most))
    ours, theirs = (_points(lines, _SPACING * pitch) for lines in (old, new))
    forth, back = _along(ours, theirs, _REACH * pitch), _along(theirs, ours, _REACH * pitch)
    ends = np.hstack([forth, back[::-1]]) + np.array([[0], [len(old)]])
    graph = coo_array((np.ones(ends.shape[1]), tuple(ends)), shape=(len(old) + len(new),) * 2)
    count, labels = connected_components(graph, directed=False)
    sides: list[tuple[list[ReadLine], list[ReadLine]]] = [([], []) for _ in range(count)]
    for index, (label, line) in enumerate(zip(labels.tolist(), [*old, *new], strict=True)):
        sides[label][index >= len(old)].append(line)
    return [Passage(tuple(before), tuple(after)) for before, after in sides]


def _joined(lines: Sequence[ReadLine]) -> str:
    return " ".join(line.text for line in lines if line.text)


def _lie_alike(a: ReadLine, b: ReadLine) -> bool:
    return np.array_equal(a.baseline, b.baseline)


def _points(lines: Sequence[ReadLine], spacing: float) -> tuple[Array, Array]:
    """Spread points along the lines: (points, 2), and the index of each one's line."""
    each = [polylines.resample(line.baseline, spacing) for line in lines]
    return np.concatenate(each), np.arange(len(lines)).repeat(list(map(len, each)))


def _along(ours: tuple[Array, Array], theirs: tuple[Array, Array], reach: float) -> Array:
    """Find which of our lines run along which of theirs: (2, pairs)."""
    (points, owners), (others, other_owners) = ours, theirs
    distances, nearest = KDTree(others).query(points, distance_upper_bound=reach)
    near, count = np.isfinite(distances), other_owners[-1] + 1
    pairs, votes = np.unique(owners[near] * count + other_owners[nearest[near]], return_counts=True)
    ends = np.array(np.divmod(pairs, count))
    return ends[:, votes >= _MIN_OVERLAP * np.bincount(owners)[ends[0]]]
