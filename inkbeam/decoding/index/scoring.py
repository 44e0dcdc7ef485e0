"""Computes the exact CTC probability of an index's entries, by the forward algorithm."""

from collections.abc import Iterable

import numpy as np
from numba import njit

from inkbeam.decoding.index.shard import MAX_SYMBOLS, TAB, Entries, to_units
from inkbeam.decoding.labels import nearest_spelling, to_labels
from inkbeam.schemas.geometry import Array
from inkbeam.schemas.posteriors import BLANK

# An entry may be written as listed, with a capital first letter, or all in capitals.
AS_LISTED, CAPITALISED, CAPITALS = range(3)
_MAX_LABELS = 2  # a character may stand for two, as œ does for oe


def in_case(text: str, case: int) -> str:
    return (text, text[:1].upper() + text[1:], text.upper())[case]


def label_table(characters: Iterable[str], alphabet: str) -> Array:
    """Map characters to labels, as they are and as capitals: (2, code units, 2), 0-padded."""
    table = np.zeros((2, 1 << 16, _MAX_LABELS), np.uint16)
    for character in characters:
        for upper, form in enumerate((character, character.upper())):
            labels = to_labels("".join(nearest_spelling(part, alphabet) for part in form), alphabet)
            table[upper, to_units(character)[0], : len(labels)] = labels[:_MAX_LABELS]
    return table


@njit(cache=True, inline="always")
def forward(probs: Array, labels: Array, count: int, sums: Array) -> float:
    """Compute P(`labels[:count]` | `probs`: (frames, labels)). `sums`: room for (2, count + 1)."""
    frames = len(probs)
    if count > frames:
        return 0.0
    # sums[0, i]: i labels written and a blank last. sums[1, i]: the i-th label last.
    sums[:, : count + 1] = 0.0
    sums[0, 0] = 1.0
    for frame in range(frames):
        blank = probs[frame, BLANK]
        for done in range(min(count, frame + 1), max(0, count - frames + frame), -1):
            label = labels[done - 1]
            arriving = sums[0, done - 1] + (
                sums[1, done - 1] if done < 2 or labels[done - 2] != label else 0.0
            )
            sums[0, done] = (sums[0, done] + sums[1, done]) * blank
            sums[1, done] = (sums[1, done] + arriving) * probs[frame, label]
        sums[0, 0] *= blank
    return sums[0, count] + sums[1, count]


@njit(cache=True)
def score_entries(
    probs: Array, entries: Entries, chosen: Array, table: Array, cases: int
) -> tuple[Array, Array]:
    """Score each chosen entry in the first `cases` cases; return its best score and case."""
    scores, best_cases = np.zeros(len(chosen)), np.zeros(len(chosen), np.int64)
    labels = np.empty(_MAX_LABELS * MAX_SYMBOLS, np.uint16)
    sums, units = np.empty((2, len(labels) + 1)), entries.units
    for index, entry in enumerate(chosen):
        for case in range(cases):
            count, unit = 0, entries.offsets[entry]
            while units[unit] != TAB:
                upper = np.int64(case == CAPITALS or (case == CAPITALISED and count == 0))
                for part in range(_MAX_LABELS):
                    labels[count] = table[upper, units[unit], part]
                    count += labels[count] != BLANK
                unit += 1
            score = forward(probs, labels, count, sums)
            if score > scores[index]:
                scores[index], best_cases[index] = score, case
    return scores, best_cases


@njit(cache=True)
def text_probability(probs: Array, labels: Array) -> float:
    return forward(probs, labels, len(labels), np.empty((2, len(labels) + 1)))
