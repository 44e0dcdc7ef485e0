"""Beam searches for one entry over a whole lexicon: the baselines of `benchmarks.index`."""

import numpy as np
from numba import njit

from inkbeam.decoding.prefix_tree import (
    FIRST_CHILD,
    FIRST_WORD,
    IS_WORD,
    LABEL,
    NEXT_SIBLING,
    NOWHERE,
    PrefixTree,
)
from inkbeam.schemas.geometry import Array


@njit(cache=True)
def flat_beam(probs: Array, tree: PrefixTree, width: int, sums: Array) -> int:
    """Schall's "constrained decoding": every entry has its own states, and each frame keeps the
    `width` best entries, with all that tie. `sums` is room for (labels + entries, 2)."""
    labels, offsets = tree.labels, tree.offsets
    alive = np.arange(len(offsets) - 1)
    best = np.empty(len(alive))
    for frame in range(len(probs)):
        blank = probs[frame, 0]
        for place, entry in enumerate(alive):
            first, count = offsets[entry] + entry, offsets[entry + 1] - offsets[entry]
            if frame == 0:
                sums[first, 0], sums[first, 1] = 1.0, 0.0
            if frame < count:
                sums[first + frame + 1, 0] = sums[first + frame + 1, 1] = 0.0
            top = 0.0
            for done in range(min(count, frame + 1), 0, -1):
                label, here = labels[offsets[entry] + done - 1], first + done
                doubled = done > 1 and labels[offsets[entry] + done - 2] == label
                arriving = sums[here - 1, 0] + sums[here - 1, 1] * (not doubled)
                sums[here, 0] = (sums[here, 0] + sums[here, 1]) * blank
                sums[here, 1] = (sums[here, 1] + arriving) * probs[frame, label]
                top = max(top, sums[here, 0] + sums[here, 1])
            sums[first, 0] *= blank
            best[place] = max(top, sums[first, 0])
        if len(alive) > width:
            scores = best[: len(alive)]
            alive = alive[scores >= np.partition(scores, len(alive) - width)[len(alive) - width]]
    winner, chance = -1, 0.0
    for entry in alive:
        last = offsets[entry + 1] + entry
        if (
            offsets[entry + 1] - offsets[entry] <= len(probs)
            and sums[last, 0] + sums[last, 1] > chance
        ):
            winner, chance = entry, sums[last, 0] + sums[last, 1]
    return winner


@njit(cache=True)
def tree_beam(probs: Array, nodes: Array, width: int, slots: Array) -> int:
    """The same through a prefix tree, which the paper does not try. `slots`: (nodes,), all -1."""
    room = width * probs.shape[1] + 1
    held, sums = np.zeros(room, np.int64), np.zeros((room, 2))
    grown, totals, size = np.empty((room, 2)), np.empty(room), 1
    sums[0, 0] = 1.0
    for frame in range(len(probs)):
        for place in range(size):
            slots[held[place]] = place
            grown[place, 0] = (sums[place, 0] + sums[place, 1]) * probs[frame, 0]
            grown[place, 1] = sums[place, 1] * probs[frame, nodes[held[place], LABEL]]
        count = size
        for place in range(size):
            child, last = nodes[held[place], FIRST_CHILD], nodes[held[place], LABEL]
            while child != NOWHERE:
                label = nodes[child, LABEL]
                mass = (sums[place, 0] + sums[place, 1] * (label != last)) * probs[frame, label]
                if slots[child] >= 0:
                    grown[slots[child], 1] += mass
                else:
                    held[count], grown[count, 0], grown[count, 1] = child, 0.0, mass
                    count += 1
                child = nodes[child, NEXT_SIBLING]
        for place in range(size):
            slots[held[place]] = -1
        for place in range(count):  # at the end only whole entries compete
            whole = frame + 1 < len(probs) or nodes[held[place], IS_WORD]
            totals[place] = (grown[place, 0] + grown[place, 1]) * whole
        least = np.partition(totals[:count], count - width)[count - width] if count > width else 0.0
        size, ties = 0, width - (totals[:count] > least).sum()
        for place in range(count):
            if totals[place] > least or (totals[place] == least > 0 and ties > 0):
                ties -= totals[place] == least
                held[size], sums[size, 0], sums[size, 1] = (
                    held[place],
                    grown[place, 0],
                    grown[place, 1],
                )
                size += 1
    return nodes[held[np.argmax(sums[:size, 0] + sums[:size, 1])], FIRST_WORD] if size else -1
