"""Decodes BIO tag sequences, and converts them to and from spans."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numba import njit

from inkbeam.schemas.geometry import Array

OUTSIDE = "O"


class Span(NamedTuple):
    start: int
    end: int
    type: str


def is_bio(tags: Sequence[str]) -> bool:
    return all(tag == OUTSIDE or tag[:2] in ("B-", "I-") for tag in tags)


def allowed_steps(tags: Sequence[str]) -> Array:
    """Tell which tag may follow which: (tags + 1, tags). The last row is for the first token."""
    allowed = np.ones((len(tags) + 1, len(tags)), bool)
    for column, tag in enumerate(tags):
        if is_bio(tags) and tag.startswith("I-"):
            allowed[:, column] = [before[2:] == tag[2:] for before in (*tags, OUTSIDE)]
    return allowed


def spans_of(tags: Sequence[str]) -> list[Span]:
    """Convert tags to spans. A stray `I-` starts one; a tag without a prefix marks one token."""
    spans: list[Span] = []
    for index, tag in enumerate(tags):
        if tag.startswith("I-") and spans and spans[-1][1:] == (index, tag[2:]):
            spans[-1] = spans[-1]._replace(end=index + 1)
        elif tag != OUTSIDE:
            spans.append(Span(index, index + 1, tag[2:] if is_bio([tag]) else tag))
    return spans


def tags_of(spans: Sequence[Span], length: int) -> list[str]:
    tags = [OUTSIDE] * length
    for start, end, kind in spans:
        tags[start:end] = [f"B-{kind}"] + [f"I-{kind}"] * (end - start - 1)
    return tags


@njit(cache=True)
def best_tags(weights: Array, steps: Array) -> tuple[Array, Array]:
    """Find the likeliest sequence by Viterbi, and its tags' marginal probabilities.

    `weights` (tokens, tags) and `steps` (tags + 1, tags) multiply; a step of 0 is forbidden.
    """
    length, count = weights.shape
    best, ahead = np.zeros((length, count)), np.zeros((length, count))
    behind = np.ones((length, count))
    sources = np.zeros((length, count), np.int64)
    for index in range(length):
        for tag in range(count):
            top = total = steps[count, tag] if index == 0 else 0.0
            for before in range(count if index else 0):
                total += ahead[index - 1, before] * steps[before, tag]
                if best[index - 1, before] * steps[before, tag] > top:
                    top, sources[index, tag] = best[index - 1, before] * steps[before, tag], before
            best[index, tag] = top * weights[index, tag]
            ahead[index, tag] = total * weights[index, tag]
        _rescale(best[index])
        _rescale(ahead[index])
    path, chances = np.zeros(length, np.int64), np.zeros(length)
    for index in range(length - 1, -1, -1):
        last = index == length - 1
        path[index] = best[index].argmax() if last else sources[index + 1, path[index + 1]]
        total = 0.0
        for tag in range(count):
            if not last:
                behind[index, tag] = 0.0
                for after in range(count):
                    behind[index, tag] += (
                        steps[tag, after] * weights[index + 1, after] * behind[index + 1, after]
                    )
            total += ahead[index, tag] * behind[index, tag]
        chances[index] = ahead[index, path[index]] * behind[index, path[index]] / total
        _rescale(behind[index])
    return path, chances


@njit(cache=True)
def _rescale(row: Array) -> None:
    total = row.sum()
    for index in range(len(row)):
        row[index] /= total
