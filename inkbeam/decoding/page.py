"""Places a line's decoded text on the page, word by word."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from inkbeam.decoding.alignment import align
from inkbeam.decoding.confidence import ConfidenceModel, calibration_for, word_spans
from inkbeam.decoding.decoders import Decoder, LineInput
from inkbeam.decoding.labels import to_labels
from inkbeam.layout import polylines
from inkbeam.layout.strips import strip_span
from inkbeam.schemas.geometry import Array, LineShape
from inkbeam.schemas.posteriors import Posteriors
from inkbeam.schemas.records import Page, Reading, Word

# How far a word's ink reaches beyond the frames of its first and last character, in characters.
_REACH_BEFORE, _REACH_AFTER = 0.7, 0.9


def place_text(
    text: str,
    posteriors: Posteriors,
    shape: LineShape,
    page_size: tuple[int, int],
    confidence_model: ConfidenceModel | None = None,
) -> Reading:
    """Compute word boxes and confidences for `text`, which is in the posteriors' alphabet.

    Without a `confidence_model`, the text is judged by its fit to the frames alone.
    """
    greedy_text = posteriors.greedy_text()
    spans = word_spans(text)
    if not len(spans):
        return Reading("", greedy_text, 0.0, ())
    alignment = align(posteriors.dense(), to_labels(text, posteriors.alphabet))
    start, end = strip_span(shape)
    along = start + posteriors.places(alignment.frames) * (end - start)
    starts, ends = _extents(along, spans, (start, end), shape.advance)
    edges = polylines.edges_at(shape.baseline, np.concatenate([starts, ends]), shape.height)
    corners = np.rint(edges).astype(int).reshape(4, len(spans), 2)
    low = corners.min(axis=0).clip(0, np.subtract(page_size, 1))
    size = corners.max(axis=0).clip(low + 1, page_size) - low
    confidence_model = confidence_model or ConfidenceModel(calibration_for("beam-characters"))
    confidences, line_confidence = confidence_model.confidences(text, spans, alignment)
    words = tuple(
        Word(text[a:b], x, y, width, height, confidence)
        for (a, b), (x, y), (width, height), confidence in zip(
            spans.tolist(), low.tolist(), size.tolist(), confidences.tolist(), strict=True
        )
    )
    return Reading(text, greedy_text, line_confidence, words, tuple(alignment.frames.tolist()))


def _extents(
    along: Array, spans: Array, strip: tuple[float, float], advance: float
) -> tuple[Array, Array]:
    """Find where each word starts and ends along the baseline, whichever way its script runs."""
    places = along.tolist()
    words = [places[start:end] for start, end in spans.tolist()]
    first, last = np.array([(min(word), max(word)) for word in words]).T
    order = np.argsort(first, kind="stable")
    rank, middles = np.argsort(order), (last[order[:-1]] + first[order[1:]]) / 2
    between = np.concatenate([strip[:1], middles, strip[1:]])
    return (
        np.maximum(first - _REACH_BEFORE * advance, between[rank]),
        np.minimum(last + _REACH_AFTER * advance, between[rank + 1]),
    )


def decode_page(page: Page, decoder: Decoder) -> Page:
    """Decode a page's lines, and then its doubtful names again if the model has names.

    On a corrected page, the lines that have a reading keep it.
    """
    lines, frames = list(page.lines), page.posteriors
    due = [n for n, line in enumerate(lines) if page.origin != "human" or not line.reading]
    if not due:
        return page
    # The kept lines are decoded too, since they tell the language and begin hyphenated words.
    alphabet = frames[due[0]].alphabet
    inputs = {
        n: LineInput(own, {text: line.priors.get(text, 0.0) for text in line.candidates})
        for n, (line, own) in enumerate(zip(lines, frames, strict=True))
        if n in due or (own.alphabet == alphabet and own.frame_count)
    }
    texts, language = decoder.decode(list(inputs.values()))
    size, confidence_model = (page.width, page.height), ConfidenceModel.of(decoder, language)

    def take(new: Mapping[int, str]) -> Page:
        for n in new.keys() & due:
            reading = place_text(new[n], frames[n], lines[n].shape, size, confidence_model)
            lines[n] = replace(lines[n], reading=reading)
        return replace(page, lines=tuple(lines), language=language)

    decoded = take(dict(zip(inputs, texts, strict=True)))
    reader = decoder.name_reader(language, alphabet)
    return take(reader.revise(decoded)) if reader else decoded
