"""A prefix tree over words spelt in labels (Scheidl et al. 2018, section 5)."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numba import njit

from inkbeam.decoding.labels import to_labels
from inkbeam.schemas.geometry import Array

ROOT, NOWHERE = 0, -1
# The columns of `nodes`. Words are sorted, so those below a node are FIRST_WORD to END_WORD.
LABEL, FIRST_CHILD, NEXT_SIBLING, FIRST_WORD, END_WORD, IS_WORD = range(6)


class PrefixTree(NamedTuple):
    nodes: Array  # (nodes, 6) int32
    labels: Array  # of all words, one after the other
    offsets: Array  # (words + 1,)


def plant(words: Iterable[str], alphabet: str) -> tuple[PrefixTree, list[str]]:
    """Build the prefix tree of words that the alphabet can write; list them in its order."""
    ordered = sorted(set(words) - {""})
    labels = to_labels("".join(ordered), alphabet)
    offsets = np.cumsum([0, *map(len, ordered)])
    return PrefixTree(_grow(labels, offsets), labels, offsets), ordered


@njit(cache=True, inline="always")
def child(nodes: Array, node: int, label: int) -> int:
    found = nodes[node, FIRST_CHILD]
    while found != NOWHERE and nodes[found, LABEL] != label:
        found = nodes[found, NEXT_SIBLING]
    return found


@njit(cache=True)
def _grow(labels: Array, offsets: Array) -> Array:
    nodes = np.zeros((len(labels) + 1, 6), np.int32)
    nodes[:, FIRST_CHILD] = NOWHERE
    nodes[ROOT, END_WORD], count = len(offsets) - 1, 1
    for word in range(len(offsets) - 1):
        node = ROOT
        for label in labels[offsets[word] : offsets[word + 1]]:
            newest = nodes[node, FIRST_CHILD]  # in sorted order, no older child can match
            if newest == NOWHERE or nodes[newest, LABEL] != label:
                nodes[count, LABEL], nodes[count, NEXT_SIBLING] = label, newest
                nodes[count, FIRST_WORD], nodes[node, FIRST_CHILD] = word, count
                count += 1
            node = nodes[node, FIRST_CHILD]
            nodes[node, END_WORD] = word + 1
        nodes[node, IS_WORD] = 1
    return nodes[:count].copy()
