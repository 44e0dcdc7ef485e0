"""Gives a person's lines what the tables need: sizes, posteriors, word boxes and entities."""

import unicodedata
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from inkbeam.decoding.confidence import word_spans
from inkbeam.decoding.labels import spell, to_labels
from inkbeam.decoding.page import place_text
from inkbeam.entities.extraction import tag_page
from inkbeam.entities.linking import AuthorityList
from inkbeam.entities.registers.constraints import IndexedForm
from inkbeam.entities.tagger import Tagger
from inkbeam.layout import polylines
from inkbeam.layout.cutting import cut_given_lines
from inkbeam.layout.given_lines import shape_lines
from inkbeam.layout.segment import glance_at
from inkbeam.layout.strips import Pyramid
from inkbeam.schemas.errors import BadFileError
from inkbeam.schemas.geometry import Array, LineShape, TruthLine
from inkbeam.schemas.posteriors import Posteriors
from inkbeam.schemas.records import Line, Page, Reading
from inkbeam.serving.networks import Networks
from inkbeam.serving.reading_order import reading_order

# As a share of a line's height. Editors round and thin a baseline's points; people move it further.
_SAME_BASELINE = 0.1
_PROBES = np.linspace(0, 1, 9)
# With fewer of its characters in the alphabet, the frames say nothing of where a text's words lie.
_MIN_SPELLED = 0.5
_CERTAIN_FLOOR = -20.0
_UNCHECKED = 0.5  # the confidence of such a text
_HEIGHT_IN_ADVANCES = 3.5  # of a line that nothing else gives a size


def corrected_page(
    stored: Page, truth: Sequence[TruthLine], networks: Networks, scan: Callable[[], Array]
) -> Page:
    """Replace a page's lines with a person's, which are beyond doubt."""
    lines = []
    for line, text in lines_at(stored, truth, networks, scan):
        reading, _ = placed_text(text, line, (stored.width, stored.height))
        words = tuple(replace(word, confidence=1.0) for word in reading.words)
        reading = replace(reading, confidence=1.0, words=words)
        lines.append(replace(line, reading=reading, origin="human"))
    return replace(stored, lines=tuple(lines), origin="human")


def lines_at(
    stored: Page, truth: Sequence[TruthLine], networks: Networks, scan: Callable[[], Array]
) -> Iterator[tuple[Line, str]]:
    """Give each line its frames. `scan` gives grey pixels, and is called only for new lines."""
    given = [
        replace(line, baseline=np.rint(line.baseline), text=_tidy(line.text)) for line in truth
    ]
    lines = _unmoved(stored.lines, given)
    if new := [index for index in range(len(given)) if index not in lines]:
        with suppress(BadFileError):  # the scan is gone
            read = _recognized(stored, [given[index] for index in new], networks, scan())
            lines.update(zip(new, read, strict=True))
    for index, own in enumerate(given):
        yield lines.get(index) or _unseen(own, stored.lines, networks.alphabet), own.text


def tag_corrected(
    page: Page,
    tagger: Tagger,
    authorities: Mapping[str, AuthorityList],
    form: IndexedForm | None = None,
) -> Page:
    """Tag a corrected page. Links go by what the person wrote, not by the posteriors."""
    letters = {*page.text, " ", "-"}.union(*(own.alphabet for own in page.posteriors))
    alphabet = "".join(sorted(letters))
    certain = tuple(
        replace(
            line,
            posteriors=certain_posteriors(reading.text, alphabet),
            origin="human",  # so that no form or order of dates overrules its text
            reading=replace(reading, frames=tuple(range(1, 2 * len(reading.text), 2))),
        )
        for line, reading in zip(page.lines, page.readings, strict=True)
    )
    return replace(
        tag_page(replace(page, lines=certain), tagger, authorities, form), lines=page.lines
    )


def _tidy(text: str) -> str:
    return " ".join(unicodedata.normalize("NFC", text).split())


def _unmoved(stored: Sequence[Line], given: Sequence[TruthLine]) -> dict[int, Line]:
    """Find, by index, the given lines that lie where stored ones do, and reuse their frames."""
    known = [line for line in stored if line.posteriors and line.posteriors.frame_count]
    if not known:
        return {}
    courses = np.array([_course(line.shape.baseline) for line in known])
    lines = {}
    for index, own in enumerate(given):
        gaps = np.abs(courses - _course(own.baseline)).max(axis=(1, 2))
        line = known[int(gaps.argmin())]
        if gaps.min() <= _SAME_BASELINE * line.shape.height:
            polygon = own.polygon if len(own.polygon) >= 3 else line.shape.polygon
            shape = replace(line.shape, baseline=own.baseline, polygon=polygon, region=own.region)
            lines[index] = Line(shape, posteriors=line.posteriors)
    return lines


def _course(baseline: Array) -> Array:
    return polylines.points_at(baseline, _PROBES * polylines.length(baseline))


def _recognized(
    stored: Page, given: Sequence[TruthLine], networks: Networks, grey: Array
) -> Sequence[Line]:
    pixels = Pyramid(grey)
    shapes = shape_lines(networks, glance_at(networks.heat_maps, pixels), given)
    lines = cut_given_lines(networks.strip_format, pixels, shapes, given)
    return networks.recognize(replace(stored, lines=lines, lines_given=True)).lines


def _unseen(own: TruthLine, stored: Sequence[Line], alphabet: str) -> Line:
    """Make a line with no frames, as high as the nearest stored line."""
    length, middle = polylines.length(own.baseline), own.baseline.mean(axis=0)
    advance = max(1.0, length / max(1, len(own.text)))
    height = _HEIGHT_IN_ADVANCES * advance
    if stored:
        gaps = [np.hypot(*(line.shape.baseline.mean(axis=0) - middle)) for line in stored]
        nearest = stored[int(np.argmin(gaps))].shape
        height, advance = nearest.height, min(advance, nearest.advance)
    polygon = own.polygon
    if len(polygon) < 3:
        polygon = polylines.band(own.baseline, 0, length, height, len(own.baseline))
    shape = LineShape(own.baseline, polygon, height, advance, own.region)
    return Line(shape, posteriors=_sure_of(np.empty(0), alphabet))


def placed_text(text: str, line: Line, page_size: tuple[int, int]) -> tuple[Reading, Array]:
    """Find word boxes for a text, by aligning a stand-in that the alphabet can write.

    Also return each character's place, as a share of the strip's width.
    """
    assert line.posteriors
    posteriors, alphabet = line.posteriors, line.posteriors.alphabet
    greedy_text, words = posteriors.greedy_text(), text.split()
    spelled = [spell(word, alphabet).replace(" ", "") for word in words]
    known = sum(map(len, spelled)) >= _MIN_SPELLED * sum(map(len, words))
    filler = alphabet.replace(" ", "")[:1]
    stand_in = " ".join(word or filler for word in spelled)
    fits = known and " " in alphabet and len(stand_in) <= posteriors.frame_count
    if not fits:
        stand_in = " ".join("x" * len(word) for word in words)
        posteriors = _evenly_spread(stand_in, text)
    placed = place_text(stand_in, posteriors, line.shape, page_size)
    boxes = tuple(
        replace(box, text=word, confidence=box.confidence if fits else _UNCHECKED)
        for box, word in zip(placed.words, words, strict=True)
    )
    places = posteriors.places(np.array(placed.frames, int))
    if text:  # the two spellings of a word may differ in length
        own, other = (word_spans(each).ravel() - [0, 1] * len(words) for each in (text, stand_in))
        places = places[np.interp(np.arange(len(text)), own, other).round().astype(int)]
    return Reading(text, greedy_text, placed.confidence if fits else _UNCHECKED, boxes), places


def _evenly_spread(stand_in: str, text: str) -> Posteriors:
    """Make posteriors of equally wide characters, which run as the text's script does."""
    # Showing a text reorders it as reading does.
    shown = np.argsort([index for index, _ in reading_order(text)]).astype(int)
    origins = np.concatenate([[0], np.column_stack([2 * shown + 1, 2 * shown + 2]).ravel()])
    return replace(certain_posteriors(stand_in, " x"), origins=origins.astype(np.uint16))


def certain_posteriors(text: str, alphabet: str) -> Posteriors:
    """Make one-hot posteriors for a text: character i is frame 2i + 1, between blanks."""
    path = np.zeros(2 * len(text) + 1)
    path[1::2] = to_labels(text, alphabet)
    return _sure_of(path, alphabet)


def _sure_of(path: Array, alphabet: str) -> Posteriors:
    offsets, costs = np.arange(len(path) + 1, dtype=np.int32), np.zeros(len(path), np.uint8)
    return Posteriors(offsets, path.astype(np.uint16), costs, alphabet, _CERTAIN_FLOOR)
