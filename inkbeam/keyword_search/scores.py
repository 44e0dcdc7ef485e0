"""Turns the recogniser's probability of a term into the chance that it is really written there.

The recogniser is too sure of itself, and more so of long words. Its frames also know nothing of
the language model, whose verdict is the transcription. A logistic model weighs the three; it was
fitted to every pair of a true word and a line of the dev pages.
"""

import math
import re
from functools import lru_cache
from typing import NamedTuple

# The probability of a label that the index leaves out. It lets a word be found with a letter amiss.
FLOOR = 3e-4
# A third of this doubles the false hits on dev, for 0.3 points of mean average precision.
MIN_SCORE = 0.003
# A list's terms take turns on each page, so what is worked out for one is kept for them all.
TERMS_KEPT = 20_000

_INK = 1.1  # times the log probability over the root of the length
_LENGTH = 2.14  # times the log of the length
_TRANSCRIBED = 3.07
_BIAS = -2.21
# Dev has hardly a longer word, so nothing is known of them.
_LONGEST = 14


class Scale(NamedTuple):
    """The log odds of one term, as a line in its log probability."""

    slope: float
    offset: float
    least_probability: float  # below it, a place that the transcription does not confirm is no hit

    def score(self, probability: float, transcribed: bool) -> float:
        odds = self.slope * math.log(probability) + self.offset + _TRANSCRIBED * transcribed
        return 1 / (1 + math.exp(-odds))


@lru_cache(maxsize=TERMS_KEPT)
def scale_of(term: str) -> Scale:
    """Fit the scale to a term. A phrase goes by its longest word, as the others add no risk."""
    length = min(_LONGEST, max(1, *map(len, re.split("[ -]", term))))
    slope, offset = _INK / math.sqrt(length), _LENGTH * math.log(length) + _BIAS
    return Scale(slope, offset, math.exp((math.log(MIN_SCORE / (1 - MIN_SCORE)) - offset) / slope))
