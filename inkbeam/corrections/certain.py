"""Makes posteriors that allow one text alone."""

import numpy as np

from inkbeam.decoding.labels import to_labels
from inkbeam.schemas.geometry import Array
from inkbeam.schemas.posteriors import Posteriors

_FLOOR = -20.0


def certain_posteriors(text: str, alphabet: str) -> Posteriors:
    """Make one-hot posteriors for a text: character i is frame 2i + 1, between blanks."""
    path = np.zeros(2 * len(text) + 1)
    path[1::2] = to_labels(text, alphabet)
    return _sure_of(path, alphabet)


def certain_frames(text: str) -> tuple[int, ...]:
    return tuple(range(1, 2 * len(text), 2))


def no_frames(alphabet: str) -> Posteriors:
    return _sure_of(np.empty(0), alphabet)


def _sure_of(path: Array, alphabet: str) -> Posteriors:
    offsets, costs = np.arange(len(path) + 1, dtype=np.int32), np.zeros(len(path), np.uint8)
    return Posteriors(offsets, path.astype(np.uint16), costs, alphabet, _FLOOR)
