"""Turns another engine's lines into a page that is stored as if our recogniser had read it."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from inkbeam.corrections.certain import certain_frames, certain_posteriors
from inkbeam.corrections.lines import lines_at, placed_characters
from inkbeam.decoding.confidence import word_spans
from inkbeam.decoding.decoders import Decoder
from inkbeam.formats.truth_pairs import Folders
from inkbeam.images.sandbox import IsolatedScan
from inkbeam.images.volumes import content_of
from inkbeam.inputs.sources import named_files
from inkbeam.schemas.errors import BadFileError
from inkbeam.schemas.geometry import Array, TruthLine
from inkbeam.schemas.limits import Limits
from inkbeam.schemas.posteriors import COST_SCALE
from inkbeam.schemas.records import Line, Page, PageRef
from inkbeam.serving.networks import Networks

RECIPE = "imported-imported"
_MAX_DOUBT = 5.0  # nats for a word
_PLACES = 4096  # along a strip, where a character can stand


def unread_page(xml: str, folders: Folders, limits: Limits) -> tuple[Page, Array] | None:
    """Find the scan that a file is about: as a page with no lines, and its grey pixels."""
    if not (path := folders.claim(xml).scan):
        return None
    try:
        (source,) = filter(None, named_files(path))
        content, sha256 = content_of(source, limits)
    except OSError as error:
        raise BadFileError(path, f"cannot be read ({error.strerror or error})") from error
    with IsolatedScan(content, source.name, limits) as scan:
        if scan.frame_count > 1:
            raise BadFileError(xml, f"its scan {source.name} has several pages; run it first")
        grey = scan.grey(0)
    height, width = grey.shape
    ticket = PageRef(source, 0, 1, "", 1)
    return Page(ticket, sha256, width, height, (), lines_given=True), grey


def as_batch(pages: Sequence[Page], name: str) -> list[Page]:
    return [
        replace(p, ticket=replace(p.ticket, batch_id=name, batch_size=len(pages))) for p in pages
    ]


def engine_page(
    stored: Page,
    given: Sequence[TruthLine],
    networks: Networks,
    decoder: Decoder,
    scan: Callable[[], Array],
) -> Page:
    """Replace a page's lines. Our recogniser only places the words, and says how sure they are."""
    size = stored.width, stored.height
    placed, texts = lines_at(stored, given, networks, scan), [own.text for own in given]
    alphabet = "".join(dict.fromkeys(networks.alphabet + " -" + "".join(texts)))
    pairs = zip(texts, placed, strict=True)
    lines = tuple(_with_frames_of(text, line, alphabet, size) for text, line in pairs)
    language = decoder.language_of([line.posteriors for line in lines if line.posteriors])
    return replace(stored, lines=lines, language=language, origin="model")


def _with_frames_of(text: str, line: Line, alphabet: str, size: tuple[int, int]) -> Line:
    """Give a line posteriors that allow this text alone, so that search and `redecode` keep it."""
    assert line.posteriors
    reading, places = placed_characters(text, line, size)
    posteriors, spans = certain_posteriors(text, alphabet), word_spans(text)
    costs = posteriors.costs.copy()
    for (start, _), word in zip(spans.tolist(), reading.words, strict=True):
        costs[2 * start + 1] = COST_SCALE * min(-np.log(word.confidence + 1e-9), _MAX_DOUBT)
    origins = np.concatenate([[0], places.repeat(2)]) * _PLACES
    origins[-1] = _PLACES - 1
    posteriors = replace(posteriors, costs=costs, origins=origins.astype(np.uint16))
    reading = replace(reading, greedy_text=text, frames=certain_frames(text))
    return Line(line.shape, posteriors=posteriors, reading=reading)
