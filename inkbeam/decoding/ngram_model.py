"""A back-off n-gram model as flat arrays. A search knows it by two calls: `start` and `step`.

Each n-gram is a node of a tree. Node 0 is the empty history, node 1 + t is the unigram of token
t, and the higher orders follow, sorted, so that a node's children lie side by side:

    tokens[node]        its last token
    costs[node]         -log P(token | the tokens before), in units of 1/SCALE
    suffixes[node]      the node of the same n-gram without its first token
    children[node]      where its children start; only for nodes below the top order
    backoffs[node]      -log of its back-off weight; likewise

A state is the node of the longest history that the model knows.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numba import njit

from inkbeam.formats.arpa import Ngrams
from inkbeam.schemas.geometry import Array, Integer
from inkbeam.storage.arrays import frozen

SCALE = 512
SPECIAL_TOKENS = ("<unk>", "<s>", "</s>")
UNKNOWN, START, END = range(3)
_UNLISTED = -16.0  # the log probability of a special token that an ARPA file leaves out


class NgramTree(NamedTuple):
    tokens: Array
    costs: Array
    suffixes: Array
    children: Array
    backoffs: Array


@dataclass(frozen=True, eq=False)
class Level:
    """The n-grams of one order, sorted by parent and token. Nodes are numbered over all orders."""

    parents: Array
    tokens: Array
    suffixes: Array
    log_probs: Array
    log_backoffs: Array


@njit(cache=True, inline="always")
def start(tree: NgramTree) -> int:
    """Return the state at the start of a line."""
    return 1 + START if len(tree.backoffs) > 1 else 0


@njit(cache=True, inline="always")
def step(tree: NgramTree, state: Integer, token: int) -> tuple[float, Integer]:
    """Score `token` after `state`: its log probability, and the next state."""
    cost, node = 0, 1 + np.int64(token)
    while state:
        low, end = np.int64(tree.children[state]), np.int64(tree.children[state + 1])
        high = end
        while low < high:
            middle = (low + high) >> 1
            if tree.tokens[middle] < token:
                low = middle + 1
            else:
                high = middle
        if low < end and tree.tokens[low] == token:
            node = low
            break
        cost += int(tree.backoffs[state])
        state = np.int64(tree.suffixes[state])
    following = node if node < len(tree.backoffs) else np.int64(tree.suffixes[node])
    return (cost + np.int64(tree.costs[node])) / -SCALE, following


@njit(cache=True, _nrt=False)
def score_tokens(tree: NgramTree, tokens: Array) -> float:
    """Sum the log probabilities of a line's tokens."""
    total, state = 0.0, start(tree)
    for token in tokens:
        log_prob, state = step(tree, state, token)
        total += log_prob
    return total


@dataclass(frozen=True, eq=False)
class NgramModel:
    vocabulary: Sequence[str]  # starts with SPECIAL_TOKENS
    tree: NgramTree

    @classmethod
    def from_levels(cls, vocabulary: Sequence[str], levels: Sequence[Level]) -> "NgramModel":
        def joined(name: str, orders: Sequence[Level] = levels) -> Array:
            return np.concatenate([[0], *(getattr(level, name) for level in orders)])

        backoffs = np.rint(joined("log_backoffs", levels[:-1]) * -SCALE).clip(-32767, 32767)
        children = 1 + np.searchsorted(joined("parents")[1:], np.arange(len(backoffs) + 1))
        tree = NgramTree(
            frozen(joined("tokens").astype(np.uint32)),
            frozen(np.rint(joined("log_probs") * -SCALE).clip(0, 65535).astype(np.uint16)),
            frozen(joined("suffixes").astype(np.uint32)),
            frozen(children.astype(np.uint32)),
            frozen(backoffs.astype(np.int16)),
        )
        return cls(vocabulary, tree)

    @classmethod
    def from_ngrams(cls, ngrams: Ngrams) -> "NgramModel":
        unigrams = {(token,): (_UNLISTED, 0.0) for token in SPECIAL_TOKENS} | ngrams[0]
        ids = {token: number for number, (token,) in enumerate(unigrams)}
        nodes: dict[tuple[str, ...], int] = {(): 0}
        levels = []
        for listed in [unigrams, *ngrams[1:]]:
            order = sorted(listed, key=lambda ngram: (nodes[ngram[:-1]], ids[ngram[-1]]))
            # Pruning may have removed a suffix; a shorter one then stands in.
            suffixes = (next(g[n:] for n in range(1, len(g) + 1) if g[n:] in nodes) for g in order)
            pairs = zip(order, suffixes, strict=True)
            links = [(nodes[ngram[:-1]], ids[ngram[-1]], nodes[suffix]) for ngram, suffix in pairs]
            weights = np.array([listed[ngram] for ngram in order]).reshape(-1, 2)
            levels.append(Level(*np.array(links, np.int64).reshape(-1, 3).T, *weights.T))
            nodes.update(zip(order, range(len(nodes), len(nodes) + len(order)), strict=True))
        return cls.from_levels(list(ids), levels)

    def to_ngrams(self) -> Ngrams:
        tokens, costs, _, children, backoffs = (array.tolist() for array in self.tree)
        ngrams: Ngrams = []
        histories: dict[int, tuple[str, ...]] = {0: ()}
        while histories := {
            node: (*history, self.vocabulary[tokens[node]])
            for parent, history in histories.items()
            if parent < len(backoffs)
            for node in range(children[parent], children[parent + 1])
        }:
            ngrams.append(
                {
                    ngram: (costs[n] / -SCALE, backoffs[n] / -SCALE if n < len(backoffs) else 0.0)
                    for n, ngram in histories.items()
                }
            )
        return ngrams
