"""Decodes one line of a cell as a sum, or as words from a list."""

import re
from functools import lru_cache

import numpy as np

from inkbeam.decoding.index.extraction import Extraction
from inkbeam.decoding.index.ranking import Ranking
from inkbeam.decoding.index.scoring import text_probability
from inkbeam.decoding.index.search import Index, Lookup
from inkbeam.decoding.labels import spell, to_labels
from inkbeam.entities.language_words import is_ditto, word_key
from inkbeam.schemas.geometry import Array
from inkbeam.schemas.posteriors import BLANK, Posteriors, best_path_text
from inkbeam.schemas.records import Reading

_LOOKUP = Lookup(Extraction(most_grams=24), Ranking(16, length_slack=3))
# Nats by which a reading that fits its column may be behind the one that does not.
_AS_FIGURES, _AS_LISTED, _FOR_A_LETTER = 4.0, 1.0, 0.8
_IN_SUMS = '0123456789 .,-+/£$"'
_UNITS = "fcsd"  # francs, centimes, shillings and pence
_WORD = re.compile(r"[^\W\d_](?:-?[^\W\d_]){2,}+(?!')")


def as_sum(reading: Reading, posteriors: Posteriors) -> str | None:
    """Read figures for stray letters, if the frames nearly allow it."""
    if not any(c.isalpha() for c in re.sub(f"(?<=[0-9]) ?[{_UNITS}]r?\\b", "", reading.text)):
        return None
    frames = posteriors.dense()
    allowed = np.where(_in_sums(posteriors.alphabet), frames, -np.inf)
    text = best_path_text(allowed.argmax(axis=1), posteriors.alphabet)
    loss = frames.max(axis=1).sum() - allowed.max(axis=1).sum()
    is_sum = re.match(r"\W?[0-9]", text) and len(text) <= len(reading.text)
    return text if loss < _AS_FIGURES and is_sum else None


@lru_cache(maxsize=8)
def _in_sums(alphabet: str) -> Array:
    return np.array([True, *(character in _IN_SUMS for character in alphabet)])


def as_listed(
    reading: Reading,
    posteriors: Posteriors,
    words: Index,
    keys: frozenset[str],
    language: str | None,
) -> str | None:
    """Put entries of a list in the place of the line, or of its words, where they are near enough.

    `keys` are the `list_key`s of the entries and of their words, which need no search.
    """
    text = reading.text
    spans = [word.span() for word in _WORD.finditer(text) if list_key(word[0]) not in keys]
    if not spans or list_key(text) in keys or is_ditto(text, language):
        return None
    probs, peaks = np.exp(posteriors.dense(), dtype=float), reading.frames
    if whole := _nearest(probs, text, posteriors.alphabet, words, _FOR_A_LETTER):
        return whole
    # One word of several is more often off the list, so it must be nearer.
    for start, end in reversed(spans if spans != [(0, len(text))] else []):
        first = peaks[start - 1] + 1 if start else 0
        last = peaks[end] if end < len(peaks) else len(probs)
        own = probs[first:last].copy()
        # A space beside the word may last longer than its peak.
        own[:, BLANK] += own[:, posteriors.alphabet.find(" ") + 1]
        if word := _nearest(own, text[start:end], posteriors.alphabet, words, _FOR_A_LETTER / 2):
            text = text[:start] + word + text[end:]
    return text


def list_key(text: str) -> str:
    return " ".join(re.findall(r"\w+", word_key(text)))


def _nearest(
    probs: Array, text: str, alphabet: str, words: Index, for_a_letter: float
) -> str | None:
    own = text_probability(probs, to_labels(text, alphabet))
    for match in words.search(probs, alphabet, _LOOKUP, 1):
        # A long entry is seldom near by chance.
        if match.probability > own * np.exp(-_AS_LISTED - for_a_letter * len(match.text)):
            return spell(match.text, alphabet)
    return None
