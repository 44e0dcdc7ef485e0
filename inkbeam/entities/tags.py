"""Tag sequences: which are valid, the best one, and the entities that it marks."""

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
    """(tags + 1, tags): which tag may follow which. The last row is for the first token."""
    allowed = np.ones((len(tags) + 1, len(tags)), bool)
    for column, tag in enumerate(tags):
        if is_bio(tags) and tag.startswith("I-"):
            allowed[:, column] = [before[2:] == tag[2:] for before in (*tags, OUTSIDE)]
    return allowed


def spans_of(tags: Sequence[str]) -> list[Span]:
    """An `I-` that continues nothing starts an entity. A tag without a prefix marks one token."""
    spans: list[Span] = []
    for place, tag in enumerate(tags):
        if tag.startswith("I-") and spans and spans[-1][1:] == (place, tag[2:]):
            spans[-1] = spans[-1]._replace(end=place + 1)
        elif tag != OUTSIDE:
            spans.append(Span(place, place + 1, tag[2:] if is_bio([tag]) else tag))
    return spans


def tags_of(spans: Sequence[Span], length: int) -> list[str]:
    tags = [OUTSIDE] * length
    for start, end, kind in spans:
        tags[start:end] = [f"B-{kind}"] + [f"I-{kind}"] * (end - start - 1)
    return tags


@njit(cache=True)
def best_tags(weights: Array, steps: Array) -> tuple[Array, Array]:
    """The likeliest sequence, and each of its tags' probability over all sequences.

    `weights` (tokens, tags) and `steps` (tags + 1, tags) multiply; a step of 0 is forbidden.
    """
    length, count = weights.shape
    best, ahead, behind = (
        np.zeros((length, count)),
        np.zeros((length, count)),
        np.ones((length, count)),
    )
    sources = np.zeros((length, count), np.int64)
    for place in range(length):
        for tag in range(count):
            top = total = steps[count, tag] if place == 0 else 0.0
            for before in range(count if place else 0):
                total += ahead[place - 1, before] * steps[before, tag]
                if best[place - 1, before] * steps[before, tag] > top:
                    top, sources[place, tag] = best[place - 1, before] * steps[before, tag], before
            best[place, tag], ahead[place, tag] = (
                top * weights[place, tag],
                total * weights[place, tag],
            )
        _rescale(best[place])
        _rescale(ahead[place])
    path, chances = np.zeros(length, np.int64), np.zeros(length)
    for place in range(length - 1, -1, -1):
        last = place == length - 1
        path[place] = best[place].argmax() if last else sources[place + 1, path[place + 1]]
        total = 0.0
        for tag in range(count):
            if not last:
                behind[place, tag] = 0.0
                for after in range(count):
                    behind[place, tag] += (
                        steps[tag, after] * weights[place + 1, after] * behind[place + 1, after]
                    )
            total += ahead[place, tag] * behind[place, tag]
        chances[place] = ahead[place, path[place]] * behind[place, path[place]] / total
        _rescale(behind[place])
    return path, chances


@njit(cache=True)
def _rescale(row: Array) -> None:
    total = row.sum()
    for place in range(len(row)):
        row[place] /= total
