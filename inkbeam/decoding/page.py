"""Places a line's decoded text on the page, word by word."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from numba import njit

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
    extents = _extents(along, spans, float(start), float(end), float(shape.advance))
    boxes = _boxes(polylines.edges_at(shape.baseline, extents, shape.height), *page_size)
    confidence_model = confidence_model or ConfidenceModel(calibration_for("beam-characters"))
    confidences, line_confidence = confidence_model.confidences(text, spans, alignment)
    words = tuple(
        Word(text[a:b], x, y, width, height, confidence)
        for (a, b), (x, y, width, height), confidence in zip(
            spans.tolist(), boxes.tolist(), confidences.tolist(), strict=True
        )
    )
    return Reading(text, greedy_text, line_confidence, words, tuple(alignment.frames.tolist()))


@njit(cache=True)
def _extents(along: Array, spans: Array, start: float, end: float, advance: float) -> Array:
    """Find where each word starts along the baseline, then where each ends, in any script."""
    count = len(spans)
    first, last = np.full(count, np.inf), np.full(count, -np.inf)
    order = np.empty(count, np.int64)
    for word in range(count):
        for place in along[spans[word, 0] : spans[word, 1]]:
            first[word], last[word] = min(first[word], place), max(last[word], place)
        rank = word
        while rank and first[order[rank - 1]] > first[word]:
            order[rank], rank = order[rank - 1], rank - 1
        order[rank] = word
    extents = np.empty(2 * count)
    for rank in range(count):
        word = int(order[rank])
        middle = (last[word] + first[order[rank + 1]]) / 2 if rank + 1 < count else end
        extents[word] = max(first[word] - _REACH_BEFORE * advance, start)
        extents[count + word], start = min(last[word] + _REACH_AFTER * advance, middle), middle
    return extents


@njit(cache=True)
def _boxes(edges: Array, width: int, height: int) -> Array:
    """Box each word's `edges` at its `_extents`, within the page: x, y, width and height."""
    count = edges.shape[1] // 2
    boxes = np.empty((count, 4), np.int64)
    for word in range(count):
        for axis, side in enumerate((width, height)):
            top, bottom = edges[0, word::count, axis], edges[1, word::count, axis]
            low = min(max(round(min(top[0], top[1], bottom[0], bottom[1])), 0), side - 1)
            high = min(max(round(max(top[0], top[1], bottom[0], bottom[1])), low + 1), side)
            boxes[word, axis], boxes[word, 2 + axis] = low, high - low
    return boxes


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
