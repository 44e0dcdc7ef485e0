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
    states = viterbi_states(log_probs, labels.astype(np.int32))
    if len(labels) and not len(states):  # a completed word may be longer than its frames allow
        frames = np.arange(len(labels)) * len(log_probs) // len(labels)
        path = np.full(len(log_probs), BLANK)
        path[frames] = labels
    else:
        frames = _peaks(log_probs, labels.astype(np.int32), states)
        path = np.where(states % 2, np.append(labels, BLANK)[states // 2], BLANK)
    return Alignment(frames, np.exp(log_probs[frames, labels]), _doubts(log_probs, path))


@njit(cache=True)
def viterbi_states(log_probs: Array, labels: Array) -> Array:
    """Find each frame's state: 2i + 1 for character i, even for blanks; empty if no path exists."""
    frame_count, state_count = len(log_probs), 2 * len(labels) + 1
    steps = np.zeros((frame_count, state_count), np.uint8)
    scores = np.full(state_count, -np.inf, np.float32)
    scores[0] = 0
    for frame in range(frame_count):
        for state in range(min(state_count - 1, 2 * frame + 1), -1, -1):
            label = labels[state // 2] if state % 2 else BLANK
            best, step = scores[state], 0
            if state >= 1 and scores[state - 1] > best:
                best, step = scores[state - 1], 1
            may_skip = state >= 3 and state % 2 == 1 and labels[state // 2 - 1] != label
            if may_skip and scores[state - 2] > best:
                best, step = scores[state - 2], 2
            scores[state], steps[frame, state] = best + log_probs[frame, label], step
    state = state_count - 1
    if state > 0 and scores[state - 1] > scores[state]:
        state -= 1
    states = np.empty(frame_count if scores[state] > -np.inf else 0, np.int32)
    for frame in range(len(states) - 1, -1, -1):
        states[frame] = state
        state -= steps[frame, state]
    return states


@njit(cache=True)
def _peaks(log_probs: Array, labels: Array, states: Array) -> Array:
    peaks = np.full(len(labels), -1, np.int64)
    for frame, state in enumerate(states):
        if state % 2:
            index, label = state // 2, labels[state // 2]
            if peaks[index] < 0 or log_probs[frame, label] > log_probs[peaks[index], label]:
                peaks[index] = frame
    return peaks


@njit(cache=True)
def _doubts(log_probs: Array, path: Array) -> Array:
    doubts = np.zeros((len(path) + 1, 3))
    for frame, label in enumerate(path):
        best, entropy = -np.inf, 0.0
        for log_prob in log_probs[frame]:
            best = max(best, log_prob)
            if log_prob > _NEGLIGIBLE:
                entropy -= log_prob * np.exp(log_prob)
        own = log_probs[frame, label]
        for column, nats in enumerate((-np.float64(own), best - own, entropy)):
            doubts[frame + 1, column] = doubts[frame, column] + nats
    return doubts
