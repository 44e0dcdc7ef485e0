"""Narrows a lexicon to the few entries that a line's doubtful words might be."""

import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise

import numpy as np

from inkbeam.decoding.index.search import Index, Lookup, ShardTop, merge
from inkbeam.decoding.labels import spell
from inkbeam.schemas.geometry import Array
from inkbeam.schemas.posteriors import BLANK, COST_SCALE, Posteriors

LOOKUP = Lookup()
_MAX_A_WORD = 6
# No lexicon outweighs the recogniser when it is this sure of a word, or this set against an entry.
_SURE = 0.9
_MIN_ODDS = 1e-4
# Three letters or more, perhaps with hyphens; a shorter word is the language model's business.
_WORD = re.compile(r"[^\W\d_](?:-?[^\W\d_]){2,}")
_NAME_OF_TWO = re.compile(r"(?=\b([A-ZÀ-Ý][^\W\d_]+ [A-ZÀ-Ý][^\W\d_]+))")
_LONG_NAME = re.compile(
    r"\b[A-ZÀ-Ý][^\W\d_]+(?:,?(?: [a-z]{2,3}){0,2} (?:[dl]')?[A-ZÀ-Ý][^\W\d_]+){1,4}"
)
_DOUBTFUL_SPACE = 0.8

# For each span of a line: the probability of its greedy text, and one shard's best entries.
LineTops = list[tuple[float, ShardTop]]


def doubtful_spans(posteriors: Posteriors) -> Iterator[tuple[Array, float]]:
    """Yield each doubtful span's (frames, labels) probabilities, and its greedy confidence."""
    best = posteriors.offsets[:-1]
    path = posteriors.labels[best]
    frames = np.flatnonzero((np.diff(path, prepend=BLANK) != 0) & (path != BLANK))
    if not len(frames):
        return
    text = "".join([posteriors.alphabet[label - 1] for label in path[frames].tolist()])
    sureness = np.exp(posteriors.costs[best] / -COST_SCALE)
    peaks = np.maximum.reduceat(sureness * (path != BLANK), frames)
    words = [match.span() for match in _WORD.finditer(text)]
    spans = words + [match.span(1) for match in _NAME_OF_TWO.finditer(text)]
    spans += [match.span() for match in _LONG_NAME.finditer(text)]
    pieces = [match.span() for match in re.finditer(r"[^\W\d_]+", text)]
    spans += [
        (start, end)
        for (start, gap), (after, end) in pairwise(pieces)
        if after == gap + 1 and peaks[gap] < _DOUBTFUL_SPACE
    ]
    probs = None
    for start, end in dict.fromkeys(spans):
        first = frames[start - 1] + 1 if start else 0
        last = frames[end] if end < len(frames) else len(path)
        if (sure := float(peaks[start:end].prod())) < _SURE or sureness[first:last].min() < 0.6:
            probs = np.exp(posteriors.dense(), dtype=float) if probs is None else probs
            before = path[frames[start - 1]] if start else BLANK
            yield _without_edges(probs[first:last], path[first:last], before), sure


def _without_edges(probs: Array, path: Array, before: int) -> Array:
    """Trim the space or mark before a word, which may last several frames."""
    return probs[int(np.argmax(path != before)) :] if before != BLANK else probs


def search_line(posteriors: Posteriors, index: Index, shards: Iterable[int]) -> list[LineTops]:
    """Search these shards for a line's doubtful spans."""
    spans = [
        (index.query(probs, posteriors.alphabet, LOOKUP), sure)
        for probs, sure in doubtful_spans(posteriors)
    ]
    return [[(sure, index.search_shard(n, query, LOOKUP)) for query, sure in spans] for n in shards]


def choose(shards: Sequence[LineTops], alphabet: str) -> dict[str, float]:
    """Merge the shards' results into a line's candidates, each with its highest prior."""
    found = {
        (spell(match.text, alphabet), match.prior)
        for span in zip(*shards, strict=True)
        for match in merge([top for _, top in span], LOOKUP, _MAX_A_WORD, span[0][0] * _MIN_ODDS)
    }
    return dict(sorted(found))


def candidates_for(posteriors: Posteriors, index: Index) -> dict[str, float]:
    return choose(search_line(posteriors, index, range(index.shard_count)), posteriors.alphabet)
