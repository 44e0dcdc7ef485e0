"""Labels untranscribed lines for self-training, with doubtful words left open.

The teacher is the network on clean strips together with the language model. The student has only
distorted strips, so it must learn from the ink what the teacher knew from the context.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import groupby
from typing import NamedTuple

import torch
from torch import nn

from inkbeam.decoding.alignment import align
from inkbeam.decoding.confidence import ConfidenceModel, word_spans
from inkbeam.decoding.decoders import Decoder, LineInput
from inkbeam.decoding.labels import to_labels
from inkbeam.schemas.geometry import Array
from inkbeam.schemas.posteriors import Posteriors
from inkbeam.serving.networks import FRAME_WIDTH, width_buckets
from inkbeam.training.line_data import TrainingLine
from inkbeam.training.output_sample import SampledPage
from inkbeam.training.targets import WILDCARD

# At these a quarter of a new hand is left open, and the rest has half the errors.
_MIN_WORD_CONFIDENCE = 0.5
_MIN_KNOWN_SHARE = 0.4  # of a line's characters


class LineReading(NamedTuple):
    text: str
    confidence: float
    word_confidences: list[float]


@torch.no_grad()
@torch.autocast("cpu", enabled=False)  # the teacher is called from within a training step
def recognize(
    net: nn.Module, alphabet: str, pages: Sequence[Sequence[Array]]
) -> list[list[Posteriors]]:
    """Compute the posteriors of each page's strips with a network that is being trained."""
    found = {}
    for indices, strips, widths in width_buckets([strip for page in pages for strip in page]):
        scores = net(torch.from_numpy(strips), torch.from_numpy(widths)).numpy()
        for index, own, width in zip(indices, scores, widths, strict=True):
            found[index] = Posteriors.prune(own[: width // FRAME_WIDTH], alphabet)
    in_order = (found[index] for index in range(len(found)))
    return [[next(in_order) for _ in page] for page in pages]


def confident_readings(posteriors: Sequence[Posteriors], decoder: Decoder) -> list[LineReading]:
    """Decode a page's lines, and estimate their confidences."""
    texts, language = decoder.decode(list(map(LineInput, posteriors)))
    model, readings = ConfidenceModel.of(decoder, language), []
    for frames, text in zip(posteriors, texts, strict=True):
        if len(spans := word_spans(text)):
            alignment = align(frames.dense(), to_labels(text, frames.alphabet))
            words, line = model.confidences(text, spans, alignment)
            readings.append(LineReading(text, line, words.tolist()))
        else:
            readings.append(LineReading("", 0.0, []))
    return readings


def label_lines(
    pages: Sequence[SampledPage], posteriors: Sequence[Sequence[Posteriors]], decoder: Decoder
) -> Iterator[TrainingLine]:
    """Yield the lines that a person wrote, and those that are read well enough to learn from."""
    for page, frames in zip(pages, posteriors, strict=True):
        for line, reading in zip(page.lines, confident_readings(frames, decoder), strict=True):
            if line.text:  # a collection of their own, so that few corrections are drawn more often
                yield replace(line, collection="corrected")
            elif label := sure_text(reading.text.split(), reading.word_confidences):
                yield replace(line, text=label, collection="read")


def sure_text(words: Sequence[str], confidences: Sequence[float]) -> str:
    """Put a wildcard for each run of doubtful words. Nothing is left of a mostly doubtful line."""
    parts: list[str] = []
    runs = groupby(zip(words, confidences, strict=True), lambda w: w[1] >= _MIN_WORD_CONFIDENCE)
    for is_sure, run in runs:
        parts += [word for word, _ in run] if is_sure else [WILDCARD]
    known = sum(len(part) for part in parts if part != WILDCARD)
    return " ".join(parts) if known >= _MIN_KNOWN_SHARE * sum(map(len, words)) else ""
