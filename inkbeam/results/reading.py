"""Places a line's decoded text on the page, word by word."""

import re
from dataclasses import replace

import numpy as np

from inkbeam.decoding.alignment import align
from inkbeam.decoding.decoders import Decoder, LineInput
from inkbeam.decoding.labels import to_labels
from inkbeam.layout import polylines
from inkbeam.layout.strips import strip_span
from inkbeam.schemas.geometry import LineShape
from inkbeam.schemas.posteriors import Posteriors
from inkbeam.schemas.records import Page, Reading, Word

# How far a word's ink reaches beyond the frames of its first and last character, in characters.
_REACH_BEFORE, _REACH_AFTER = 0.7, 0.9


def place_text(
    text: str, posteriors: Posteriors, shape: LineShape, page_size: tuple[int, int]
) -> Reading:
    """Boxes and confidences for `text`, which is in the posteriors' alphabet."""
    greedy_text = posteriors.greedy_text()
    if not text:
        return Reading("", greedy_text, 0.0, ())
    alignment = align(posteriors.dense(), to_labels(text, posteriors.alphabet))
    start, end = strip_span(shape)
    along = start + (alignment.frames + 0.5) * (end - start) / posteriors.frame_count
    spans = np.array([match.span() for match in re.finditer(r"\S+", text)])
    first, last = along[spans[:, 0]], along[spans[:, 1] - 1]
    between = np.concatenate([[start], (last[:-1] + first[1:]) / 2, [end]])
    starts = np.maximum(first - _REACH_BEFORE * shape.advance, between[:-1])
    ends = np.minimum(last + _REACH_AFTER * shape.advance, between[1:])
    edges = polylines.edges_at(shape.baseline, np.concatenate([starts, ends]), shape.height)
    corners = np.rint(edges).astype(int).reshape(4, len(spans), 2)
    low = corners.min(axis=0).clip(0, np.subtract(page_size, 1))
    size = corners.max(axis=0).clip(low + 1, page_size) - low
    words = tuple(
        Word(text[a:b], x, y, width, height, float(alignment.probabilities[a:b].prod()))
        for (a, b), (x, y), (width, height) in zip(
            spans.tolist(), low.tolist(), size.tolist(), strict=True
        )
    )
    return Reading(
        text,
        greedy_text,
        float(alignment.probabilities.mean()),
        words,
        tuple(alignment.frames.tolist()),
    )


def decode_page(page: Page, decoder: Decoder) -> Page:
    """The page with a reading on every line."""
    candidates = (line.candidates for line in page.lines)
    texts, language = decoder.decode(list(map(LineInput, page.posteriors, candidates)))
    lines = tuple(
        replace(line, reading=place_text(text, posteriors, line.shape, (page.width, page.height)))
        for line, posteriors, text in zip(page.lines, page.posteriors, texts, strict=True)
    )
    return replace(page, lines=lines, language=language)
