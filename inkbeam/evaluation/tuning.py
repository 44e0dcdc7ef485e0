"""Fits the default decoder's weights, and the confidences, to ground truth and stored posteriors.

As in Bluche et al. (2015, section III-E), the model's weight, the insertion bonus and the label
priors' exponent are chosen by the error on held-out lines; so are our prices of words.
"""

import logging
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from inkbeam.decoding import confidence
from inkbeam.decoding.alignment import align
from inkbeam.decoding.candidates import candidates_for
from inkbeam.decoding.decoders import Decoder, LineInput
from inkbeam.decoding.labels import to_labels
from inkbeam.decoding.resources import read_resources
from inkbeam.evaluation.metrics import ErrorCounts, compare_lines, match_baselines
from inkbeam.evaluation.pairing import read_truth, truth_by_source
from inkbeam.formats.folding import fold_transcription, has_unreadable_mark
from inkbeam.formats.region_texts import NoLineTextError
from inkbeam.formats.truthfiles import find_truth_files
from inkbeam.output.folder import Output
from inkbeam.output.from_rows import stored_outcomes
from inkbeam.schemas.errors import UsageError
from inkbeam.schemas.geometry import Array
from inkbeam.schemas.records import Page
from inkbeam.schemas.settings import DECODERS
from inkbeam.schemas.tuning import Calibration, Tuning, Weights

# For each weight: its first step, and its least and greatest value.
_RANGES = {
    "model_weight": (0.1, 0.0, 1.5),
    "insertion_bonus": (0.3, -2.0, 4.0),
    "prior_weight": (0.1, 0.0, 1.0),
    "word_share": (0.15, 0.0, 1.0),
    "unknown_penalty": (1.0, 0.0, 12.0),
    "lexicon_share": (0.15, 0.0, 1.0),
    "lexicon_penalty": (2.0, -8.0, 12.0),
    "doubt_power": (0.15, 0.0, 0.6),
}
ROUNDS = 3
# A smaller gain than this share of the error is more likely the luck of a few lines.
_MIN_GAIN = 0.002
_WER_WEIGHT = 0.3  # there are about three times as many word errors, so both count alike
_NARROW_BEAM = 8  # word beam search at full width would take longer than all the tuning

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class KnownPage:
    """A page's lines, each with its true text, or an empty one where that is not known."""

    collection: str
    lines: list[LineInput]
    truths: list[str]


@dataclass(frozen=True)
class Errors:
    """Error rates, as means over the collections."""

    cer: float
    wer: float


@dataclass(frozen=True, eq=False)
class JudgedWords:
    """Decoded words with their features and correctness, a row each."""

    features: Array
    right: Array
    shares: Array  # of its characters that are right
    lengths: Array
    weights: Array  # less in a large collection, so that no one hand decides


def known_pages(output: Output, truth: Sequence[Path], decoder: Decoder) -> list[KnownPage]:
    """Load the pages that have ground truth, with the candidates of the decoder's lexicon."""
    truth_of = truth_by_source(output, find_truth_files(truth))
    lexicon = decoder.resources.lexicon
    known = []
    for page in (page for part in output.parts("pages") for page in stored_outcomes(output, part)):
        if (
            not isinstance(page, Page)
            or page.ticket.frame
            or not (file := truth_of.get(page.ticket.source.name))
        ):
            continue
        try:
            true = read_truth(file, (page.width, page.height)).lines
        except NoLineTextError as error:
            log.warning("Left out %s.", error)
            continue
        match = match_baselines(
            [ln.shape.baseline for ln in page.lines], [ln.baseline for ln in true], page.height
        )
        texts = [
            true[match.true_of[n]].text if n in match.true_of else ""
            for n in range(len(page.lines))
        ]
        lines = [
            LineInput(p, candidates_for(p, lexicon) if lexicon else {}) for p in page.posteriors
        ]
        known.append(
            KnownPage(file.collection, lines, ["" if has_unreadable_mark(t) else t for t in texts])
        )
    if not any(any(page.truths) for page in known):
        raise UsageError(f"no line of {output.root} matches a transcribed line of the ground truth")
    return known


def errors_of(pages: Sequence[KnownPage], read: Callable[[KnownPage], Sequence[str]]) -> Errors:
    tallies: dict[str, ErrorCounts] = defaultdict(ErrorCounts)
    for page in pages:
        tallies[page.collection] += compare_lines(read(page), page.truths)
    return Errors(
        *np.mean([(t.cer, t.wer) for t in tallies.values() if t.characters], axis=0).tolist()
    )


def tune(
    pages: Sequence[KnownPage], decoder: Decoder, report: Callable[[float, Errors], None]
) -> tuple[Tuning, Errors, Errors]:
    """Fit the weights, and then the confidences to the text that they give."""
    best, before, after = fit_weights(pages, decoder, report)
    return calibrate(pages, decoder, best), before, after


def fit_weights(
    pages: Sequence[KnownPage], decoder: Decoder, report: Callable[[float, Errors], None]
) -> tuple[Tuning, Errors, Errors]:
    """Fit the weights by coordinate descent; also return the errors before and after."""

    def errors_with(tuning: Tuning) -> Errors:
        return errors_of(pages, lambda page: decoder.decode(page.lines, tuning)[0])

    def loss(errors: Errors) -> float:
        return errors.cer + _WER_WEIGHT * errors.wer

    best = decoder.resources.tuning
    before = least = errors_with(best)
    priors = _label_priors(pages)
    names = [name for name in Weights._fields if decoder.resources.lexicon or "lexicon" not in name]
    for turn, name in enumerate(names * ROUNDS):
        size, low, high = _RANGES[name]
        size /= 1.5 ** (turn // len(names))
        for step in (size, -size):
            moved = False
            while low <= (value := round(getattr(best.weights, name) + step, 3)) <= high:
                trial = replace(best, weights=best.weights._replace(**{name: value}), priors=priors)
                if loss(errors := errors_with(trial)) >= loss(least) * (1 - _MIN_GAIN):
                    break
                best, least, moved = trial, errors, True
            if moved:
                break
        report((turn + 1) / (len(names) * ROUNDS), least)
    return best, before, least


def calibrate(pages: Sequence[KnownPage], decoder: Decoder, tuning: Tuning | None = None) -> Tuning:
    """Refit every decoder's confidences in `tuning`, or else in the default decoder's own."""
    tuning = tuning or decoder.resources.tuning
    fitted = dict(tuning.confidence)
    for name, own in _calibrated_decoders(decoder):
        if words := judged_words(pages, own, tuning):
            start = confidence.calibration_for(name, tuning)
            by_length = words.weights * words.lengths / words.lengths.mean()
            fitted[name] = Calibration(
                confidence.fit(words.features, words.right, words.weights, start.word),
                confidence.fit(words.features, words.shares, by_length, start.characters),
            )
    return replace(tuning, confidence=fitted)


def judged_words(
    pages: Sequence[KnownPage], decoder: Decoder, tuning: Tuning | None = None
) -> JudgedWords | None:
    """Decode the lines whose text is known, and judge each word; None if there is none."""
    lines, collections = [], []
    for page in pages:
        texts, language = decoder.decode(page.lines, tuning)
        for line, text, truth in zip(page.lines, texts, page.truths, strict=True):
            if text and fold_transcription(truth):
                posteriors, spans = line.posteriors, confidence.word_spans(text)
                alignment = align(posteriors.dense(), to_labels(text, posteriors.alphabet))
                features = confidence.features_of(
                    text, spans, alignment, decoder.vocabulary(language)
                )
                right = confidence.right_words(text, truth), confidence.right_shares(text, truth)
                lines.append((features, *right, confidence.lengths_of(text, spans)))
                collections += [page.collection] * len(spans)
    if not lines:
        return None
    sizes = Counter(collections)
    weights = np.array([sizes[name] ** -0.5 for name in collections])
    features, words, shares, lengths = map(np.concatenate, zip(*lines, strict=True))
    return JudgedWords(features, words, shares, lengths, weights / weights.mean())


def _calibrated_decoders(default: Decoder) -> Iterator[tuple[str, Decoder]]:
    """Yield the decoders that can work with the default decoder's language models."""
    settings = default.resources.settings
    held = {part for model in default.resources.languages for part in model.parts()}
    for name in confidence.CALIBRATED:
        if set(DECODERS[name]) - {"lexicon"} <= held:
            lm = settings.lm if DECODERS[name] else None
            lexicon = settings.lexicon if name == "default" else None
            width = _NARROW_BEAM if name == "words" else settings.beam_width
            own = replace(settings, decoder=name, lm=lm, lexicon=lexicon, beam_width=width)
            yield name, default if own == settings else Decoder(read_resources(own))


def _label_priors(pages: Sequence[KnownPage]) -> dict[str, float]:
    """Return each label's mean posterior."""
    sums: dict[str, float] = defaultdict(float)
    for line in (line for page in pages for line in page.lines):
        totals = np.exp(line.posteriors.dense()).sum(axis=0).tolist()
        for character, total in zip(("", *line.posteriors.alphabet), totals, strict=True):
            sums[character] += total
    frames = sum(sums.values())
    return {character: float(f"{total / frames:.3g}") for character, total in sums.items()}
