"""Calibrates the confidences of words and lines.

Two logistic regressions weigh the same features of a word (`ConfidenceFeatures`). One gives the
probability that it is right. The other gives the share of its characters that are, and a line's
confidence is the mean of that. No feature names a character, a language or a hand.
"""

from collections.abc import Sequence, Set
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import ArrayLike
from rapidfuzz.distance import Levenshtein
from scipy.special import expit

from inkbeam.decoding.alignment import Alignment
from inkbeam.decoding.decoders import Decoder
from inkbeam.decoding.language import WORD
from inkbeam.formats.folding import fold, fold_transcription
from inkbeam.models.folder import BUNDLED, ModelFolder
from inkbeam.schemas.geometry import Array
from inkbeam.schemas.tuning import Calibration, ConfidenceFeatures, Tuning

# A decoder without a calibration of its own borrows that of one that errs alike.
CALIBRATED = ("default", "greedy", "beam-characters", "words")
_ERRS_LIKE = {"beam": "greedy"}
_CLOSED_VOCABULARY = "words"
# Nats added before taking a logarithm, so that sure words do not differ by rounding alone.
_MIN_COST, _MIN_ENTROPY = 0.1, 0.05
# A character forced on pruned frames costs 10 nats. More than this says nothing new.
_MAX_OVERRULED = 3.0
# How firmly a fit holds to the coefficients that it starts from. A few lines then move little but
# the level, and a few hundred move everything.
_FIRMNESS = 3.0
_PENALTIES = ("cost", "overruled")
_NEWTON_STEPS, _LONGEST_STEP = 30, 1.0


@dataclass(frozen=True, eq=False)
class ConfidenceModel:
    """Gives calibrated confidences to the lines of one page."""

    calibration: Calibration
    vocabulary: Set[str] = frozenset()  # empty if the decoder has no word model

    @classmethod
    def of(cls, decoder: Decoder, language: str | None) -> "ConfidenceModel":
        vocabulary, name = decoder.vocabulary(language), decoder.resources.settings.decoder
        if name == "default" and not vocabulary:
            name = "beam-characters"
        return cls(calibration_for(name, decoder.resources.tuning), vocabulary)

    def confidences(self, text: str, spans: Array, alignment: Alignment) -> tuple[Array, float]:
        """Estimate each word's confidence, and the line's. `spans`: (words, 2) in the text."""
        features = features_of(text, spans, alignment, self.vocabulary)
        words, characters = expit(np.array(self.calibration) @ features.T)
        lengths = lengths_of(text, spans)
        return words, float(characters @ lengths / lengths.sum())


def calibration_for(decoder: str, tuning: Tuning | None = None) -> Calibration:
    """Look up a decoder's calibration. The bundled one stands in where `tuning` has none."""
    name = decoder if decoder in CALIBRATED else _ERRS_LIKE.get(decoder, _CLOSED_VOCABULARY)
    return (tuning and tuning.confidence.get(name)) or _bundled().confidence[name]


@cache
def _bundled() -> Tuning:
    path = ModelFolder.named(BUNDLED).tuning
    return Tuning.from_json(path.read_bytes(), str(path))


def word_spans(text: str) -> Array:
    """Find where each word of a text starts and ends: (words, 2)."""
    spans, end = [], 0
    for word in text.split():
        start = text.index(word, end)
        spans.append((start, end := start + len(word)))
    return np.array(spans, np.int64).reshape(-1, 2)


def lengths_of(text: str, spans: Array) -> Array:
    """Count each word's characters, with the space after it."""
    return np.minimum(spans[:, 1] + 1, len(text)) - spans[:, 0]


def features_of(text: str, spans: Array, alignment: Alignment, vocabulary: Set[str]) -> Array:
    """Compute (words, features). A word's frames reach from the space before to the one after."""
    starts, ends = spans.T
    sizes, last_frame = ends - starts, len(alignment.doubts) - 2
    frames = np.concatenate([[0], alignment.frames, [last_frame]])
    sums = alignment.doubts[frames[ends + 1] + 1] - alignment.doubts[frames[starts]]
    cost, overruled, entropy = sums.T
    peaks = np.concatenate([[1.0], alignment.probabilities, [1.0]])
    running = peaks.cumsum()
    letters = [WORD.findall(text[start:end]) for start, end in spans.tolist()]
    features: ConfidenceFeatures[ArrayLike] = ConfidenceFeatures(
        level=1.0,
        cost=np.log(_MIN_COST + cost),
        overruled=np.minimum(overruled / (sizes + 1), _MAX_OVERRULED),
        entropy=np.log(_MIN_ENTROPY + entropy / (sizes + 1)),
        probability=(running[ends] - running[starts]) / sizes,
        spaces=np.minimum(peaks[starts], peaks[ends + 1]),
        length=np.log(sizes),
        at_edge=(starts == starts[0]) | (ends == ends[-1]),
        no_letters=[not runs for runs in letters],
        unknown=[bool(vocabulary) and not _all_known(runs, vocabulary) for runs in letters],
    )
    table = np.empty((len(spans), len(features)))
    for column, values in enumerate(features):
        table[:, column] = values
    return table


def _all_known(words: Sequence[str], vocabulary: Set[str]) -> bool:
    return all(word in vocabulary or word.lower() in vocabulary for word in words)


def right_words(text: str, truth: str) -> Array:
    """Tell for each word whether it is right, by a Levenshtein alignment with the truth."""
    words = [fold(word) for word in text.split()]
    right = np.zeros(len(words), bool)
    for block in Levenshtein.opcodes(words, fold_transcription(truth).split()):
        right[block.src_start : block.src_end] = block.tag == "equal"
    return right


def right_shares(text: str, truth: str) -> Array:
    """Compute each word's character accuracy. A character left out is an edit too."""
    spans = word_spans(text)
    indices = [edit.src_pos for edit in Levenshtein.editops(text, fold_transcription(truth))]
    owners = np.searchsorted(spans[1:, 0], indices, side="right")
    edits = np.bincount(owners, minlength=len(spans))
    return np.maximum(1 - edits / lengths_of(text, spans), 0)


def fit(
    features: Array, outcomes: Array, weights: Array, start: ConfidenceFeatures[float]
) -> ConfidenceFeatures[float]:
    """Fit the coefficients, of which those of a text's misfit to its frames cannot be positive.

    Few words are overruled, and most of those rightly; a free fit would trust any forced word.
    """
    fitted = _regress(features, outcomes, weights, start)
    if wrong := [name for name in _PENALTIES if getattr(fitted, name) > 0]:
        is_free = np.isin(ConfidenceFeatures._fields, wrong, invert=True)
        start = start._replace(**dict.fromkeys(wrong, 0.0))
        return fit(features * is_free, outcomes, weights, start)
    return fitted


def _regress(
    features: Array, outcomes: Array, weights: Array, start: ConfidenceFeatures[float]
) -> ConfidenceFeatures[float]:
    """Fit a logistic regression by Newton's method, held to `start`. `outcomes` are 0 to 1."""
    coefficients = np.array(start)
    for _ in range(_NEWTON_STEPS):
        expected = expit(features @ coefficients)
        slope = features.T @ (weights * (expected - outcomes)) + _FIRMNESS * (coefficients - start)
        curvature = (features.T * weights * expected * (1 - expected)) @ features
        step = np.linalg.solve(curvature + _FIRMNESS * np.eye(len(start)), slope)
        coefficients -= step / max(1.0, np.linalg.norm(step) / _LONGEST_STEP)
    return ConfidenceFeatures(*coefficients.round(3).tolist())


def reliability(confidences: Array, right: Array, bins: int = 10) -> Array:
    """Bin confidences for a reliability diagram: (filled bins, 3) count, mean and accuracy."""
    homes = np.minimum((confidences * bins).astype(int), bins - 1)
    counts, said, found = (np.bincount(homes, own, bins) for own in (None, confidences, right))
    filled = counts > 0
    counts = counts[filled]
    return np.column_stack([counts, said[filled] / counts, found[filled] / counts])


def calibration_error(confidences: Array, right: Array) -> float:
    """Compute the expected calibration error (Naeini et al. 2015)."""
    counts, said, found = reliability(confidences, right).T
    return float(counts @ np.abs(said - found) / counts.sum())
