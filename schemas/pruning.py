"""The compiled part of `Posteriors.prune`. It stands apart, since numba is slow to import."""

import numpy as np
from numba import njit

from inkbeam.schemas.geometry import Array


@njit(cache=True)
def likeliest_labels(log_probs: Array, least: float, most: int) -> tuple[Array, Array, Array]:
    """Keep a frame's best label, or up to `most` that reach `least`: offsets, labels, values."""
    frames, width = log_probs.shape
    offsets, size = np.zeros(frames + 1, np.int32), frames * min(most, width) + 1
    labels, values = np.empty(size, np.uint16), np.empty(size, np.float32)
    passed = np.empty(width + 1, np.int64)
    for frame in range(frames):
        count = _reaching(log_probs[frame], least, passed)
        if not count:
            best = -np.inf
            for label in range(width):
                best = max(best, log_probs[frame, label])
            count = _reaching(log_probs[frame], best, passed)
        first = end = offsets[frame]
        for label in passed[:count]:
            place, value = end, log_probs[frame, label]
            while place > first and values[place - 1] < value:
                labels[place], values[place] = labels[place - 1], values[place - 1]
                place -= 1
            labels[place], values[place] = label, value
            end += end - first < most
        offsets[frame + 1] = end
    return offsets, labels[: offsets[-1]], values[: offsets[-1]]


@njit(cache=True, _nrt=False)
def _reaching(row: Array, least: float, passed: Array) -> int:
    count = 0
    for label in range(len(row)):
        passed[count] = label
        count += row[label] >= least
    return count
