"""Judges a recogniser on held-out pages that have no transcription.

Agreement with its own earlier readings, and its own confidence, grow in self-training whether it
reads better or not. What does follow the errors is how much the text surprises the language model,
which is not trained: a wrong letter is nearly always a less likely one.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from statistics import fmean

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit, logit

from inkbeam.decoding.confidence import CALIBRATED, calibration_for
from inkbeam.decoding.decoders import Decoder
from inkbeam.evaluation.metrics import compare_lines
from inkbeam.schemas.geometry import Array
from inkbeam.schemas.posteriors import Posteriors
from inkbeam.schemas.tuning import Calibration, Tuning
from inkbeam.training.output_sample import SampledPage
from inkbeam.training.teacher import confident_readings

# Where self-training did harm on dev, the best path's surprise fell by 1.3% at most.
_MIN_GAIN = 0.04
# Over the root of the characters: twice the deviation when one in twenty changes by 7 nats.
_CHANCE = 3.0
_MAX_LOSS = 0.1  # of that gain, in the decoded text: a rare name surprises more when read right
_MIN_SIZE = 0.95  # of the text in the output; a recogniser that writes less is skipping words
_BEST_PATH_SHARE = 0.25  # of the error; that text is the teacher's aim, and so flatters
_NATS_A_CHARACTER_ERROR = 5.0  # about twice what a wrong character adds: truth counts for more


@dataclass(frozen=True, eq=False)
class Judgement:
    """How a recogniser reads the held-out pages. Surprise is in nats a character."""

    characters: int
    best_path_surprise: float
    decoded_surprise: float
    cer: float | None  # on the pages that a person has checked
    word_confidences: Array
    line_confidences: Array

    @property
    def error(self) -> float:
        """One figure to choose a checkpoint by."""
        surprises = self.best_path_surprise, self.decoded_surprise
        surprise = fmean(surprises, (_BEST_PATH_SHARE, 1 - _BEST_PATH_SHARE))
        return surprise + _NATS_A_CHARACTER_ERROR * (self.cer or 0)

    def beats(self, start: "Judgement") -> bool:
        """Tell whether the gain is clear. In doubt the start is kept."""
        if self.cer is not None and start.cer is not None:
            return self.cer < (1 - _MIN_GAIN) * start.cer and self.error < start.error
        gain = start.best_path_surprise - self.best_path_surprise
        loss = self.decoded_surprise - start.decoded_surprise
        chance = _CHANCE / math.sqrt(max(1, self.characters))
        return (
            gain >= max(_MIN_GAIN * start.best_path_surprise, chance) and loss <= _MAX_LOSS * gain
        )


def judge(
    pages: Sequence[SampledPage], posteriors: Sequence[Sequence[Posteriors]], decoder: Decoder
) -> Judgement:
    """Judge the posteriors that a recogniser gave for these pages."""
    best_paths, decoded, read, true, words, lines = [], [], [], [], [], []
    for page, frames in zip(pages, posteriors, strict=True):
        readings = confident_readings(frames, decoder)
        best_paths.append([own.greedy_text() for own in frames])
        decoded.append([reading.text for reading in readings])
        for line, reading in zip(page.lines, readings, strict=True):
            words += reading.word_confidences
            lines += [reading.confidence] * len(reading.word_confidences)
            if page.is_checked and line.text:
                read.append(reading.text)
                true.append(line.text)
    size = sum(page.characters for page in pages)
    surprise = partial(_surprise, decoder, size)
    cer = compare_lines(read, true).cer if true else None
    return Judgement(
        size, surprise(best_paths), surprise(decoded), cer, np.array(words), np.array(lines)
    )


def _surprise(decoder: Decoder, usual_size: int, pages: Sequence[Sequence[str]]) -> float:
    """Score each page in the language that fits it. Text that has gone missing gains nothing."""
    texts = [" ".join(filter(None, lines)) for lines in pages]
    models = decoder.resources.languages
    nats = -sum(max(model.spelling_score(text) for model in models) for text in texts)
    size = sum(map(len, texts))
    missing = max(0.0, _MIN_SIZE * usual_size - size)
    return (nats + _NATS_A_CHARACTER_ERROR * missing) / max(1.0, size + missing)


def tempered(tuning: Tuning, before: Judgement, after: Judgement) -> Tuning:
    """Take back half of the confidence that self-training added: on dev, about half was earned."""
    word = _shift(before.word_confidences, after.word_confidences)
    characters = _shift(before.line_confidences, after.line_confidences)
    calibrations = {}
    for name in CALIBRATED:
        old = calibration_for(name, tuning)
        calibrations[name] = Calibration(
            old.word._replace(level=round(old.word.level + word, 3)),
            old.characters._replace(level=round(old.characters.level + characters, 3)),
        )
    return replace(tuning, confidence=calibrations)


def _shift(before: Array, after: Array) -> float:
    """Find the log odds that bring the mean of `after` halfway back to that of `before`."""
    if not len(before) or not len(after) or after.mean() <= before.mean():
        return 0.0
    aim, odds = (before.mean() + after.mean()) / 2, logit(after.clip(0, 1 - 1e-6))
    return float(brentq(lambda shift: expit(odds + shift).mean() - aim, -50, 50))
