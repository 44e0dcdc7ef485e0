"""Adapts a language model to a little new text, without the text that it was built from.

The old model and a Kneser-Ney model of the new text are mixed history by history, each by how
likely it finds that history. Back-off weights are then worked out anew, so the result is an
ordinary model.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numba import njit

from inkbeam.decoding.language import WORD, LanguageModel, LanguageRecipe
from inkbeam.decoding.ngram_model import (
    START,
    UNKNOWN,
    Level,
    NgramModel,
    NgramTree,
    score_tokens,
    step,
)
from inkbeam.decoding.smoothing import Corpus, kneser_ney
from inkbeam.schemas.geometry import Array

_WEIGHTS = (0.05, 0.15, 0.3, 0.5, 0.7, 0.9)  # of the new text
# How far a history shifts the weights. On unseen wills, a half beat both 0 and Bayes' 1.
_EVIDENCE = 0.5
_TINY = 1e-12


def adapt(model: LanguageModel, lines: Sequence[str], held_out: Sequence[str]) -> LanguageModel:
    """Mix `lines` in, at the weights under which `held_out` is likeliest."""
    recipe = LanguageRecipe()

    def part(
        old: NgramModel | None, split: Callable[[str], list[str]], *size: int
    ) -> NgramModel | None:
        new, unseen = ([t for t in map(split, text) if t] for text in (lines, held_out))
        return _adapt_part(old, new, unseen, *size) if old and new and unseen else old

    return LanguageModel(
        model.language,
        part(model.characters, list, recipe.character_order, recipe.most_character_ngrams),
        part(model.words, WORD.findall, recipe.word_order, recipe.most_word_ngrams),
    )


def _adapt_part(
    old: NgramModel, lines: list[list[str]], held_out: list[list[str]], order: int, most: int
) -> NgramModel:
    further = {token for line in lines for token in line}.difference(old.vocabulary)
    vocabulary = [*old.vocabulary, *sorted(further)]
    ids = {token: number for number, token in enumerate(vocabulary)}
    text = np.array([ids[token] for line in lines for token in ("<s>", *line, "</s>")])
    mixture = Mixture(old, kneser_ney([Corpus(text)], vocabulary, order, most))
    unseen = [np.array([ids.get(token, UNKNOWN) for token in line]) for line in held_out]
    return max(
        map(mixture.at, _WEIGHTS),
        key=lambda model: sum(score_tokens(model.tree, line) for line in unseen),
    )


@dataclass(frozen=True, eq=False)
class _Order:
    """The n-grams of one order in either model. Parents and suffixes index the order below."""

    parents: Array
    tokens: Array
    suffixes: Array
    probabilities: Array  # (2, n-grams): the old model's and the new one's


class Mixture:
    """Interpolates two models. The new one's vocabulary starts with the old one's."""

    def __init__(self, old: NgramModel, new: NgramModel) -> None:
        self._vocabulary = new.vocabulary
        self._orders = list(_union(old, new))

    def at(self, weight: float) -> NgramModel:
        mixed, shares = [], np.array([[1 - weight], [weight]])
        for order in self._orders:
            shares = shares[:, order.parents]
            mixed.append((shares * order.probabilities).sum(axis=0))
            shares = shares * order.probabilities**_EVIDENCE
            shares /= shares.sum(axis=0)
            if len(mixed) == 1:  # every line has a start, so it speaks for neither model
                shares[:, START] = 1 - weight, weight
        levels, below, first = [], 0, 1
        for depth, order in enumerate(self._orders):
            parents, suffixes = below + order.parents, below + order.suffixes
            weights = np.log(mixed[depth]), self._log_backoffs(depth, mixed)
            levels.append(Level(parents, order.tokens, suffixes, *weights))
            below, first = first, first + len(order.tokens)
        return NgramModel.from_levels(self._vocabulary, levels)

    def _log_backoffs(self, depth: int, mixed: Sequence[Array]) -> Array:
        size = len(mixed[depth])
        if depth + 1 == len(mixed):
            return np.zeros(size)
        above = self._orders[depth + 1]
        # Stored costs are rounded, so a left-over mass this small is mostly their error.
        left, lower = (
            np.maximum(1 - np.bincount(above.parents, listed, size), 1e-4)
            for listed in (mixed[depth + 1], mixed[depth][above.suffixes])
        )
        return np.log(left / lower)


def _union(old: NgramModel, new: NgramModel) -> Iterator[_Order]:
    size = len(new.vocabulary)
    listings = [_listing(model.tree) for model in (old, new)]
    orders = _closed_union(listings, size)
    states = np.zeros((2, 1), np.int64)
    for parents, tokens, suffixes in orders:
        known = tokens < len(old.vocabulary)
        by_old = _steps(old.tree, states[0, parents], np.where(known, tokens, UNKNOWN))
        by_new = _steps(new.tree, states[1, parents], tokens)
        log_probs, states = map(np.array, zip(by_old, by_new, strict=True))
        probabilities = np.exp(log_probs)
        probabilities[0, ~known] = _TINY
        yield _Order(parents, tokens, suffixes, probabilities)


def _listing(tree: NgramTree) -> list[Array]:
    """List each order's n-grams as rows of tokens."""
    children, orders = tree.children.astype(np.int64), [np.zeros((1, 0), np.int64)]
    first, end = 0, 1
    while end < len(children):
        prefixes = orders[-1].repeat(np.diff(children[first : end + 1]), axis=0)
        first, end = end, end + len(prefixes)
        if not len(prefixes):
            break
        orders.append(np.column_stack([prefixes, tree.tokens[first:end]]))
    return orders[1:]


def _closed_union(
    listings: Sequence[list[Array]], size: int
) -> Iterator[tuple[Array, Array, Array]]:
    """Yield each order's parents, tokens and suffixes, of all n-grams and all their parts."""
    orders = [rows for listing in listings for rows in listing]
    nodes = [np.zeros((len(rows), rows.shape[1] + 1), np.int64) for rows in orders]
    for depth in range(max(map(len, listings))):
        # `nodes` holds the part of `depth` tokens that starts at each place in each n-gram.
        keys = [
            own[:, :-1] * size + rows[:, depth:] for own, rows in zip(nodes, orders, strict=True)
        ]
        distinct, seen_at, numbers = np.unique(
            np.concatenate([own.ravel() for own in keys]), return_index=True, return_inverse=True
        )
        suffixes = np.concatenate([own[:, 1:].ravel() for own in nodes])[seen_at]
        parts = np.split(numbers, np.cumsum([own.size for own in keys])[:-1])
        nodes = [part.reshape(own.shape) for part, own in zip(parts, keys, strict=True)]
        yield *np.divmod(distinct, size), suffixes


@njit(cache=True)
def _steps(tree: NgramTree, states: Array, tokens: Array) -> tuple[Array, Array]:
    log_probs, following = np.empty(len(tokens)), np.empty(len(tokens), np.int64)
    for index in range(len(tokens)):
        log_probs[index], following[index] = step(tree, states[index], tokens[index])
    return log_probs, following
