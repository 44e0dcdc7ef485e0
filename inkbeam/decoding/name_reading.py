"""Reads a page's doubtful names again, against the names of its collection.

The beam search follows only labels that the recogniser offered, so it cannot get from `Cousse` to
`Louise`. Here each doubtful word's frames are looked up in the index, every rival is scored
exactly, and a log-linear model chooses between the rivals and the first reading.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Set
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from rapidfuzz import process
from rapidfuzz.distance import Levenshtein

from inkbeam.decoding import open_search
from inkbeam.decoding.index.scoring import text_probability
from inkbeam.decoding.index.search import THOROUGH
from inkbeam.decoding.labels import spell, to_labels
from inkbeam.decoding.language import WORD
from inkbeam.decoding.name_lists import MAX_LETTERS, MIN_LETTERS, NameLists, is_name, names_in
from inkbeam.decoding.prefix_tree import plant
from inkbeam.formats.hyphenation import broken_word, ends_in_hyphen
from inkbeam.schemas.geometry import Array
from inkbeam.schemas.posteriors import BLANK, Posteriors
from inkbeam.schemas.records import Page, Reading
from inkbeam.schemas.tuning import Weights

_SURE = 0.8  # on dev, reading surer words again mended no more
_RIVALS_A_LIST, _RIVALS_ON_PAGE = 8, 2
_MIN_ODDS = 1e-7  # of a rival's frames against the reading's; no count makes up for less
_MIN_CHANCE = 1e-100
_PAGE_WEIGHT = 3.0  # a reading on the same page counts for so many elsewhere
_COUNT_SCALE = 10.0  # so that one good reading stands well clear of none
_MIN_KNOWN = 0.5
_LONG = 12  # letters; more are no further sign
# Near the bundled decoder's, but fixed, so that `WEIGHTS` hold whatever `tune` finds.
_TEXT_WEIGHTS = Weights(0.62, 0.2, 0.0, 0.55, 3.5)


class Evidence(NamedTuple):
    """The features of one way to read a word. The same type holds their weights."""

    log_chance: float  # of the frames
    text_score: float  # the language model's, for the line with this word in it
    first_reading: float
    letters: float
    capitalised: float
    log_count: float  # of its other readings, on this page and in the collection
    known: float  # 1 if any list, the word model or another reading has it
    known_letters: float  # a long word is seldom known by chance


# Fitted on the dev pages by `benchmarks.own_names`.
WEIGHTS = Evidence(0.56, 0.28, 0.59, 0.25, -0.53, 0.55, -2.51, 0.74)


class Doubt(NamedTuple):
    """A doubtful word, and the ways to read it. The first reading comes first."""

    line: int
    start: int
    end: int
    readings: dict[str, Evidence]


@dataclass(frozen=True, eq=False)
class NameReader:
    """Reads the names of pages in one language and alphabet."""

    lists: NameLists
    scorer: open_search.Scorer
    vocabulary: Set[str]  # of the word model
    alphabet: str

    def revise(self, page: Page) -> dict[int, str]:
        """Return the new text of each line of a decoded page in which a name changes."""
        texts: dict[int, str] = {}
        readings = page.readings
        for line, start, end, ways in reversed(list(self.doubts(page))):
            scores = np.array(list(ways.values())) @ WEIGHTS
            if best := int(scores.argmax()):
                text = texts.get(line, readings[line].text)
                texts[line] = text[:start] + list(ways)[best] + text[end:]
        return texts

    def doubts(self, page: Page) -> Iterator[Doubt]:
        """Yield the words of a decoded page that have rivals, in reading order."""
        on_page, before = _count_names(page, self.alphabet), ""
        for number, (line, reading, posteriors) in enumerate(
            zip(page.lines, page.readings, page.posteriors, strict=True)
        ):
            text, alphabet = reading.text, self.alphabet
            listed = {word for entry in line.candidates for word in WORD.findall(entry)}
            for start, end, confidence in self._doubtful_words(reading, before):
                own = text[start:end]
                probs = _frames_of(reading, posteriors, start, end)
                chances = self._rivals(own, probs, on_page, listed)
                if len(chances) < 2:
                    continue
                about = _without_candidates(broken_word(before, text), alphabet)
                ways = {}
                for word, chance in chances.items():
                    labels = to_labels(text[:start] + word + text[end:], alphabet)
                    count = self._other_readings(word, on_page, confidence * (word == own))
                    known = count > _MIN_KNOWN or word in listed or self._is_listed(word)
                    ways[word] = Evidence(
                        math.log(chance),
                        open_search.score_text(labels, self.scorer, about, _TEXT_WEIGHTS),
                        word == own,
                        len(word),
                        word[0].isupper(),
                        math.log1p(_COUNT_SCALE * count),
                        known,
                        known * min(len(word), _LONG),
                    )
                yield Doubt(number, start, end, ways)
            before = spell(text, alphabet)  # a person may have written any letter

    def _doubtful_words(self, reading: Reading, before: str) -> Iterator[tuple[int, int, float]]:
        """Yield the span and confidence of each whole word that may be a misread name."""
        text = reading.text if reading.frames else ""  # a reading that is kept has none
        for match in WORD.finditer(text):
            (start, end), word = match.span(), match[0]
            confidence = reading.words[text.count(" ", 0, start)].confidence
            is_broken = (end == len(text) - 1 and ends_in_hyphen(text)) or (
                not start and broken_word(before, text)
            )
            if (
                confidence < _SURE
                and MIN_LETTERS <= len(word) <= MAX_LETTERS
                and not is_broken
                and (word[0].isupper() or word not in self.vocabulary)
            ):
                yield start, end, confidence

    def _rivals(
        self, own: str, probs: Array, on_page: Mapping[str, float], listed: Set[str]
    ) -> dict[str, float]:
        """Give the probability of the frames under the reading, and then under each rival."""
        alphabet = self.alphabet
        chances = {own: max(text_probability(probs, to_labels(own, alphabet)), _MIN_CHANCE)}
        least = chances[own] * _MIN_ODDS
        for index in self.lists.indexes:
            for match in index.search(probs, alphabet, THOROUGH, _RIVALS_A_LIST, least):
                chances.setdefault(match.text, match.probability)
        # The page may be newer than the gathered names.
        near = process.extract(
            own, on_page.keys(), scorer=Levenshtein.distance, limit=1 + _RIVALS_ON_PAGE
        )
        for name in sorted({*filter(is_name, listed), *(row[0] for row in near)} - chances.keys()):
            if (chance := text_probability(probs, to_labels(name, alphabet))) >= least:
                chances[name] = chance
        return chances

    def _other_readings(self, word: str, on_page: Mapping[str, float], own: float) -> float:
        """Count a word's readings, less the one in doubt: a misreading must not back itself."""
        here = on_page.get(word, 0.0)
        elsewhere = max(0.0, self.lists.counts.get(word, 0.0) - here)
        return elsewhere + _PAGE_WEIGHT * max(0.0, here - own)

    def _is_listed(self, word: str) -> bool:
        forms = (word, word.lower(), word.capitalize() if word.isupper() else word)
        return any(form in self.lists.common or form in self.vocabulary for form in forms)


def _count_names(page: Page, alphabet: str) -> dict[str, float]:
    counts: dict[str, float] = defaultdict(float)
    for word in (word for reading in page.readings for word in reading.words):
        for name in names_in(spell(word.text, alphabet)):
            counts[name] += word.confidence
    return dict(counts)


def _frames_of(reading: Reading, posteriors: Posteriors, start: int, end: int) -> Array:
    """Cut out the (frames, labels) probabilities between a word's neighbours."""
    peaks, text = reading.frames, reading.text
    first = peaks[start - 1] + 1 if start else 0
    last = peaks[end] if end < len(peaks) else posteriors.frame_count
    probs = np.exp(posteriors.dense(first, max(first, last)), dtype=float)
    # A neighbour may last longer than its peak.
    for neighbour in sorted({*text[max(0, start - 1) : start], *text[end : end + 1]}):
        probs[:, BLANK] += probs[:, posteriors.alphabet.index(neighbour) + 1]
    return probs


def _without_candidates(carried: str, alphabet: str) -> open_search.Line:
    return open_search.Line(plant((), alphabet)[0].nodes, np.zeros(0), to_labels(carried, alphabet))
