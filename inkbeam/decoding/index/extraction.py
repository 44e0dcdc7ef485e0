"""Draws n-grams from posteriors by backtracking (Schall et al. 2016, section II-C).

A spike is a peak of one symbol's activation. An n-gram is a chain of n spikes, with only blanks
or the spikes' own symbols above their thresholds in between. The paper gives it the mean of its n
peaks and n - 1 blank peaks. With few frames a character there is often no blank to measure, and a
mean hardly notices a wrong letter; so by default we take the n-th root of the chain's probability.
"""

from typing import NamedTuple

import numpy as np
from numba import njit

from inkbeam.decoding.index.shard import EDGE
from inkbeam.schemas.geometry import Array, Integer
from inkbeam.schemas.posteriors import BLANK

FULL_STRENGTH = 255  # strengths are whole numbers, so that ranks are exact and ties are ties
# The columns of the result.
GRAM, FRAME, STRENGTH = range(3)


class Extraction(NamedTuple):
    label_threshold: float = 0.01
    blank_threshold: float = 0.001
    most_grams: int = 24  # different ones; the strongest are kept
    mean_of_peaks: bool = False
    min_chance: float = 1e-3  # of a chain; not used with the mean


PAPER = Extraction(0.25, 0.001, 1 << 20, True)


@njit(cache=True)
def activations(probs: Array, label_columns: Array, columns: int) -> Array:
    """Sum labels by symbol into (frames + 2, symbols), with a sure EDGE before and after."""
    summed = np.zeros((len(probs) + 2, columns))
    summed[0, EDGE] = summed[-1, EDGE] = 1
    for frame in range(len(probs)):
        for label, column in enumerate(label_columns):
            summed[frame + 1, column] += probs[frame, label]
    return summed


@njit(cache=True)
def _spikes(active: Array, threshold: float) -> Array:
    """Find the peaks of activation: (spikes, 2) frame and column, by frame."""
    spikes, count, last = np.empty((active.size, 2), np.int32), 0, len(active) - 1
    for frame in range(len(active)):
        for column in range(1, active.shape[1]):
            peak = active[frame, column]
            if peak > threshold and (
                frame in (0, last) or active[frame - 1, column] < peak >= active[frame + 1, column]
            ):
                spikes[count, 0], spikes[count, 1] = frame, column
                count += 1
    return spikes[:count]


@njit(cache=True)
def _links(active: Array, spikes: Array, settings: Extraction) -> tuple[Array, Array, Array]:
    """Link each spike to those that may follow, `targets[starts[s]:starts[s + 1]]`, with gaps."""
    starts, targets, gaps = np.zeros(len(spikes) + 1, np.int64), [0][:0], [0.0][:0]
    for spike in range(len(spikes)):
        frame, column = spikes[spike, 0], spikes[spike, 1]
        for later in range(spike + 1, len(spikes)):
            end, other = spikes[later, 0], spikes[later, 1]
            if end == frame or column == other == EDGE:
                continue
            blank_peak, nothing_else, blocked_by = 0.0, 1.0, 0
            for between in range(frame + 1, end):
                blank = active[between, BLANK]
                own, next_one = active[between, column], active[between, other]
                blank_peak = max(blank_peak, blank)
                nothing_else *= min(1.0, blank + own + next_one * (other != column))
                is_silent = max(own, next_one) <= settings.label_threshold
                blocked_by += is_silent and blank <= settings.blank_threshold
            if blocked_by > 2:  # no later spike can be reached either
                break
            likely = settings.mean_of_peaks or nothing_else > settings.min_chance
            is_parted = other != column or blank_peak > settings.blank_threshold
            if not blocked_by and likely and is_parted:
                chance = nothing_else * (blank_peak if other == column else 1)
                targets.append(later)
                gaps.append(blank_peak if settings.mean_of_peaks else chance)
        starts[spike + 1] = len(targets)
    return starts, np.array(targets), np.array(gaps)


@njit(cache=True)
def extract(active: Array, symbols: Array, n: int, settings: Extraction) -> Array:
    """Extract (n-grams, 3), by n-gram and first frame. `symbols` names the columns of `active`."""
    spikes = _spikes(active, settings.label_threshold)
    starts, targets, gaps = _links(active, spikes, settings)
    found: list[tuple[int, Integer, int]] = [(0, 0, 0)][:0]
    cursor, end = np.zeros(n, np.int64), np.zeros(n, np.int64)
    grams, values = np.zeros(n, np.int64), np.zeros(n)
    for first in range(len(spikes)):
        grams[0], values[0] = symbols[spikes[first, 1]], active[spikes[first, 0], spikes[first, 1]]
        depth, cursor[1], end[1] = 1, starts[first], starts[first + 1]
        while depth:
            if cursor[depth] == end[depth]:
                depth -= 1
                continue
            spike, gap = targets[cursor[depth]], gaps[cursor[depth]]
            cursor[depth] += 1
            peak, before = active[spikes[spike, 0], spikes[spike, 1]], values[depth - 1]
            grams[depth] = (grams[depth - 1] << 16) | symbols[spikes[spike, 1]]
            values[depth] = before + gap + peak if settings.mean_of_peaks else before * gap * peak
            if not settings.mean_of_peaks and values[depth] < settings.min_chance:
                continue
            if depth + 1 < n:
                depth += 1
                cursor[depth], end[depth] = starts[spike], starts[spike + 1]
            else:
                total = values[depth]
                value = total / (2 * n - 1) if settings.mean_of_peaks else total ** (1 / n)
                strength = max(1, min(FULL_STRENGTH, round(value * FULL_STRENGTH)))
                found.append((grams[depth], np.int64(spikes[first, 0]), -strength))
    found.sort()
    return _strongest(found, settings.most_grams)


@njit(cache=True)
def _strongest(found: list[tuple[int, int, int]], most: int) -> Array:
    rows, count = np.empty((len(found), 3), np.int64), 0
    owners, peaks, distinct = np.empty(len(found), np.int64), np.zeros(len(found), np.int64), 0
    for gram, frame, weakness in found:
        new_gram = count == 0 or gram != rows[count - 1, GRAM]
        if new_gram or frame != rows[count - 1, FRAME]:
            distinct += new_gram
            rows[count, GRAM], rows[count, FRAME], rows[count, STRENGTH] = gram, frame, -weakness
            owners[count], peaks[distinct - 1] = distinct - 1, max(peaks[distinct - 1], -weakness)
            count += 1
    kept = np.zeros(distinct, np.bool_)
    kept[np.argsort(-peaks[:distinct], kind="mergesort")[:most]] = True
    return rows[:count][kept[owners[:count]]]
