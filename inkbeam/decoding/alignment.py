"""Aligns a line's final text with its frames, which gives each word a place and a confidence."""

from dataclasses import dataclass

import numpy as np
from numba import njit

from inkbeam.schemas.geometry import Array
from inkbeam.schemas.posteriors import BLANK

# Pruned labels lie below this. Counting them would make the entropy grow with the alphabet.
_NEGLIGIBLE = -8.0


@dataclass(frozen=True, eq=False)
class Alignment:
    """A forced alignment of a text with its frames."""

    frames: Array  # where each character is likeliest
    probabilities: Array  # of each character, there
    # (frames + 1, 3) nats, summed over the frames before: the path's cost, what the best path would
    # save of that, and the entropy.
    doubts: Array


def align(log_probs: Array, labels: Array) -> Alignment:
    """Force-align `labels` with `log_probs`: (frames, labels)."""
    frames, doubts = _follow(log_probs, labels.astype(np.int32))
    return Alignment(frames, np.exp(log_probs[frames, labels]), doubts)


@njit(cache=True)
def _follow(log_probs: Array, labels: Array) -> tuple[Array, Array]:
    """Find each character's likeliest frame on the best path, and the doubts along that path."""
    states, peaks = viterbi_states(log_probs, labels), np.full(len(labels), -1, np.int64)
    path = np.full(len(log_probs), BLANK, np.int32)
    for frame, state in enumerate(states):
        if state % 2:
            index, label = state // 2, labels[state // 2]
            path[frame] = label
            if peaks[index] < 0 or log_probs[frame, label] > log_probs[peaks[index], label]:
                peaks[index] = frame
    if not len(states) and len(path):  # a completed word may be longer than its frames allow
        for index, label in enumerate(labels):
            peaks[index] = index * len(path) // len(labels)
            path[peaks[index]] = label
    return peaks, _doubts(log_probs, path)


@njit(cache=True)
def viterbi_states(log_probs: Array, labels: Array) -> Array:
    """Find each frame's state: 2i + 1 for character i, even for blanks; empty if no path exists."""
    frame_count, state_count = len(log_probs), 2 * len(labels) + 1
    steps = np.zeros((frame_count, state_count), np.uint8)
    # Two states that cannot be reached stand before the first, so that the loop has no branch.
    scores = np.full(state_count + 2, -np.inf, np.float32)
    before, scores[2] = scores.copy(), 0
    own, skips = np.full(state_count, BLANK, np.uint32), np.full(state_count, -np.inf, np.float32)
    for index, label in enumerate(labels):
        own[2 * index + 1] = label
        if index and label != labels[index - 1]:
            skips[2 * index + 1] = 0
    gains = np.empty(state_count, np.float32)
    for frame in range(frame_count):
        before, scores = scores, before
        for state in range(state_count):
            gains[state] = log_probs[frame, own[state]]
        for state in range(state_count):
            stay, go, skip = before[state + 2], before[state + 1], before[state] + skips[state]
            best = max(stay, go)
            steps[frame, state] = 2 if skip > best else go > stay
            scores[state + 2] = max(best, skip) + gains[state]
    scores = scores[2:]
    state = state_count - 1
    if state > 0 and scores[state - 1] > scores[state]:
        state -= 1
    states = np.empty(frame_count if scores[state] > -np.inf else 0, np.int32)
    for frame in range(len(states) - 1, -1, -1):
        states[frame] = state
        state -= steps[frame, state]
    return states


@njit(cache=True)
def _doubts(log_probs: Array, path: Array) -> Array:
    doubts = np.zeros((len(path) + 1, 3))
    for frame, label in enumerate(path):
        best, entropy = -np.inf, 0.0
        for log_prob in log_probs[frame]:
            if log_prob > _NEGLIGIBLE:
                best, entropy = max(best, log_prob), entropy - log_prob * np.exp(log_prob)
        if best == -np.inf:
            for log_prob in log_probs[frame]:
                best = max(best, log_prob)
        own = log_probs[frame, label]
        for column, nats in enumerate((-np.float64(own), best - own, entropy)):
            doubts[frame + 1, column] = doubts[frame, column] + nats
    return doubts
