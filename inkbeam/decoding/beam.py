"""CTC prefix beam search (Scheidl et al. 2018, algorithm 1), without the scoring of text.

A search drives it frame by frame: `propose` fills a list with the beam's texts and their
extensions, the search gives each extension its `text_score`, and `settle` keeps the best.
Texts are told apart by a 64-bit hash, and spelt by a chain of links in a shared history.

The kernels that run for every frame allocate nothing, and `_nrt=False` has numba count no
references in them. Counting took longer than the search.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import njit

from inkbeam.schemas.geometry import Array, Integer
from inkbeam.schemas.posteriors import BLANK, COST_SCALE, Posteriors

Hypothesis = Any  # a record of this type:
HYPOTHESIS = np.dtype(
    [
        ("blank", "f8"),  # probability of the paths that end in a blank, rescaled each frame
        ("filled", "f8"),  # and of those that end in the last label
        ("text_score", "f8"),  # log; minus infinity forbids the text
        ("rank", "f8"),
        ("key", "u8"),
        ("parent_key", "u8"),
        ("label", "i4"),
        ("link", "i4"),
        # The rest belongs to the search, and is copied from a text to its extensions.
        ("settled_score", "f8"),
        ("spelling_score", "f8"),
        ("word_key", "u8"),
        ("lowercase_key", "u8"),
        ("character_state", "i4"),
        ("word_state", "i4"),
        ("node", "i4"),
        ("count", "i4"),
    ],
    align=True,
)


class Frames(NamedTuple):
    """Sparse posteriors: frame t has `labels[offsets[t]:offsets[t + 1]]`; others have `floor`."""

    offsets: Array
    labels: Array
    log_probs: Array
    floor: float
    label_count: int

    @classmethod
    def sparse(cls, posteriors: Posteriors, label_bonus: Array | None = None) -> "Frames":
        labels, log_probs = posteriors.labels.astype(np.int32), posteriors.costs / -COST_SCALE
        if label_bonus is not None:
            log_probs += label_bonus[labels]
        offsets = posteriors.offsets.astype(np.int32)
        return cls(offsets, labels, log_probs, posteriors.floor, len(posteriors.alphabet) + 1)

    @classmethod
    def dense(cls, log_probs: Array) -> "Frames":
        """Convert `log_probs`: (frames, labels)."""
        frames, width = log_probs.shape
        offsets, labels = np.arange(frames + 1, dtype=np.int32), np.arange(width, dtype=np.int32)
        flat = log_probs.astype(float).ravel()
        return cls(offsets * width, np.tile(labels, frames), flat, -np.inf, width)


class Search(NamedTuple):
    """The working memory of one line's search."""

    beam: Array
    proposed: Array
    history: Array  # (links, 2): the link before, and a label. Link 0 is the empty text
    row: Array  # (labels,) the frame's probabilities
    slots: Array  # a hash table from key to place in the beam
    merged: Array  # (width, labels): extensions that are in the beam already
    ranks: Array


@njit(cache=True, inline="always")
def extend_key(key: Integer, symbol: int) -> Integer:
    """Hash a text that is one symbol longer. The empty text has 0."""
    mixed = (np.uint64(key) + np.uint64(symbol) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    return mixed ^ (mixed >> np.uint64(29))


@njit(cache=True)
def begin(frames: Frames, width: int) -> Search:
    """Start a search whose beam holds the empty text."""
    widest = 0
    for frame in range(len(frames.offsets) - 1):
        widest = max(widest, frames.offsets[frame + 1] - frames.offsets[frame])
    slots = 4
    while slots < 8 * width:
        slots *= 2
    search = Search(
        np.zeros(width, HYPOTHESIS),
        np.empty(width * (widest + 1), HYPOTHESIS),
        np.empty((len(frames.offsets) * width, 2), np.int32),
        np.full(frames.label_count, np.exp(frames.floor)),
        np.empty(slots, np.int32),
        np.full((width, frames.label_count), -1, np.int32),
        np.empty(width * (widest + 1)),
    )
    search.beam[0].blank = 1.0
    return search


@njit(cache=True, inline="always")
def _enter_beam(beam: Array, size: int, slots: Array) -> None:
    for place in range(len(slots)):
        slots[place] = -1
    mask = len(slots) - 1
    for index in range(size):
        slot = np.int64(beam[index].key) & mask
        while slots[slot] >= 0:
            slot = (slot + 1) & mask
        slots[slot] = index


@njit(cache=True, inline="always")
def _find(key: int, beam: Array, slots: Array) -> int:
    mask = len(slots) - 1
    slot = np.int64(key) & mask
    while slots[slot] >= 0 and beam[slots[slot]].key != key:
        slot = (slot + 1) & mask
    return slots[slot]


@njit(cache=True, inline="always")
def _mass_to_extend(text: Hypothesis, label: int) -> float:
    """Sum the paths that `label` may extend. A doubled letter needs a blank in between."""
    return text.blank + (text.filled if label != text.label else 0.0)


@njit(cache=True, _nrt=False)
def propose(search: Search, size: int, frames: Frames, frame: int, margin: float) -> int:
    """Fill `proposed` with the beam's `size` texts, then their new extensions; return how many.

    An extension that the frame alone puts more than `margin` behind the best is not proposed.
    """
    beam, proposed, row = search.beam, search.proposed, search.row
    slots, merged = search.slots, search.merged
    labels, log_probs = frames.labels, frames.log_probs
    first, end = frames.offsets[frame], frames.offsets[frame + 1]
    likeliest = best = -np.inf
    for offer in range(first, end):
        row[labels[offer]] = np.exp(log_probs[offer])
        likeliest = max(likeliest, log_probs[offer])
    _enter_beam(beam, size, slots)
    for index in range(size):
        text = beam[index]
        best = max(best, text.rank)
        proposed[index] = text
        proposed[index].blank = (text.blank + text.filled) * row[BLANK]
        mass = text.filled
        parent = _find(text.parent_key, beam, slots) if text.label != BLANK else -1
        if parent >= 0:
            mass += _mass_to_extend(beam[parent], text.label)
            merged[parent, text.label] = frame
        proposed[index].filled = mass * row[text.label]
    count = size
    for index in range(size):
        text = beam[index]
        least = best + likeliest - margin - text.rank
        for offer in range(first, end):
            label = labels[offer]
            if label != BLANK and log_probs[offer] >= least and merged[index, label] != frame:
                proposed[count] = text
                longer = proposed[count]
                longer.blank, longer.filled = 0.0, _mass_to_extend(text, label) * row[label]
                longer.parent_key, longer.key = text.key, extend_key(text.key, label)
                longer.label = label
                count += longer.filled > 0
    floor = np.exp(frames.floor)
    for offer in range(first, end):
        row[labels[offer]] = floor
    return count


@njit(cache=True, _nrt=False)
def settle(search: Search, size: int, count: int, frame: int, margin: float) -> int:
    """Make the best of the `count` proposals, within `margin`, the new beam; return its size."""
    beam, proposed, ranks, history = search.beam, search.proposed, search.ranks, search.history
    best, width = 0, len(beam)
    for index in range(count):
        text = proposed[index]
        text.rank = text.text_score
        if text.rank > -np.inf:
            text.rank += np.log(text.blank + text.filled)
        best = index if text.rank > proposed[best].rank else best
    least, near = max(proposed[best].rank - margin, -1e300), np.int64(0)
    for index in range(count):
        ranks[near] = proposed[index].rank
        near += ranks[near] >= least
    if near == 0:  # no allowed text can explain this frame, so it is passed over
        return size
    ties = near
    if near > width:
        least, ties = _nth_largest(ranks, near, width)
    scale = 1 / (proposed[best].blank + proposed[best].filled)
    kept = 0
    for index in range(count):
        rank = proposed[index].rank
        if rank > least or (rank == least and ties > 0):
            ties -= rank == least
            beam[kept] = proposed[index]
            text = beam[kept]
            text.blank *= scale
            text.filled *= scale
            if index >= size:
                link = 1 + frame * width + kept
                history[link, 0], history[link, 1], text.link = text.link, text.label, link
            kept += 1
    return kept


@njit(cache=True, _nrt=False)
def _nth_largest(values: Array, count: int, n: int) -> tuple[float, int]:
    """Select the nth largest of `count` values in place, and count its ties in the top `n`."""
    low, high = 0, count
    while True:
        pivot = values[n - 1]
        larger = _to_front(values, low, high, pivot)
        if n <= larger:
            high = larger
            continue
        low = _to_front(values, larger, high, np.nextafter(pivot, -np.inf))
        if n <= low:
            return pivot, n - larger


@njit(cache=True, inline="always")
def _to_front(values: Array, low: int, high: int, bound: float) -> int:
    """Move the values over `bound` to the front, with no branch to mispredict; return their end."""
    for index in range(low, high):
        value = values[index]
        values[index], values[low] = values[low], value
        low += value > bound
    return low


@njit(cache=True)
def best_place(search: Search, size: int) -> int:
    """Find the best text in the beam, by the scores that the search has last given."""
    best, best_rank = 0, -np.inf
    for index in range(size):
        text = search.beam[index]
        rank = np.log(text.blank + text.filled) + text.text_score
        if rank > best_rank:
            best, best_rank = index, rank
    return best


@njit(cache=True)
def spelling(search: Search, index: int) -> Array:
    """Return the labels of a text in the beam."""
    labels = np.empty(len(search.history) // len(search.beam), np.int32)
    link, first = search.beam[index].link, len(labels)
    while link:
        first -= 1
        link, labels[first] = search.history[link, 0], search.history[link, 1]
    return labels[first:]
