"""Gives a person's lines what the tables need: sizes, posteriors, word boxes and entities."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from inkbeam.corrections.certain import certain_posteriors, no_frames
from inkbeam.corrections.retagging import retagged
from inkbeam.decoding.confidence import word_spans
from inkbeam.decoding.labels import spell
from inkbeam.decoding.page import place_text
from inkbeam.entities.linking import AuthorityList
from inkbeam.entities.registers.constraints import IndexedForm
from inkbeam.entities.tagger import Tagger
from inkbeam.formats.folding import tidy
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

MAX_CHARACTERS = 2000  # a line; aligning takes the square of this in memory
# As a share of a line's height. Editors round and thin a baseline's points; people move it further.
_SAME_BASELINE = 0.1
_PROBES = np.linspace(0, 1, 9)
# With fewer of its characters in the alphabet, the frames say nothing of where a text's words lie.
_MIN_SPELLED = 0.5
_UNCHECKED = 0.5  # the confidence of such a text
_HEIGHT_IN_ADVANCES = 3.5  # of a line that nothing else gives a size


def tidy_lines(truth: Sequence[TruthLine]) -> list[TruthLine]:
    return [replace(own, baseline=np.rint(own.baseline), text=tidy(own.text)) for own in truth]


def confirmed(line: Line) -> Line:
    """Make a line's text a person's, which is beyond doubt."""
    assert line.reading
    words = tuple(replace(word, confidence=1.0) for word in line.reading.words)
    return replace(line, reading=replace(line.reading, confidence=1.0, words=words), origin="human")


def retyped(
    line: Line, text: str, page_size: tuple[int, int], replaced: Sequence[Line] | None = None
) -> Line:
    """Give a line a person's text, in the place of its own or of those of the `replaced` lines."""
    earlier = []
    for own in [line] if replaced is None else replaced:
        assert own.reading
        earlier += [*own.earlier_texts, own.reading.text]
    if not line.reading or line.reading.text != text:
        line = replace(line, reading=placed_text(text, line, page_size))
    others = tuple(dict.fromkeys(own for own in earlier if own != text))
    return confirmed(replace(line, earlier_texts=others))


def tag_corrected(
    page: Page,
    tagger: Tagger,
    authorities: Mapping[str, AuthorityList],
    form: IndexedForm | None = None,
) -> Page:
    """Tag a page by its text alone, which no form or order of dates overrules."""
    as_written = replace(page, lines=tuple(replace(line, origin="human") for line in page.lines))
    return replace(retagged(as_written, tagger, authorities, form), lines=page.lines)


def at_baselines(stored: Sequence[Line], given: Sequence[TruthLine]) -> dict[int, int]:
    """Pair the given lines with the stored ones that lie where they do, by index, each once."""
    courses = np.array([_course(line.shape.baseline) for line in stored])
    pairs = {}
    for index, own in enumerate(given if stored else ()):
        gaps = np.abs(courses - _course(own.baseline)).max(axis=(1, 2))
        if gaps[number := int(gaps.argmin())] <= _SAME_BASELINE * stored[number].shape.height:
            pairs[index], courses[number] = number, np.inf
    return pairs


def outlined_as(line: Line, own: TruthLine) -> Line:
    """Give a stored line the outline and region of the given one at its baseline."""
    polygon = own.polygon if len(own.polygon) >= 3 else line.shape.polygon
    return replace(line, shape=replace(line.shape, polygon=polygon, region=own.region))


def lines_at(
    stored: Page, given: Sequence[TruthLine], networks: Networks, scan: Callable[[], Array]
) -> list[Line]:
    """Give each line its frames. `scan` gives grey pixels, and is called only for new lines."""
    known = [line for line in stored.lines if line.posteriors and line.posteriors.frame_count]
    lines = {
        index: Line(outlined_as(known[n], given[index]).shape, posteriors=known[n].posteriors)
        for index, n in at_baselines(known, given).items()
    }
    if new := [index for index in range(len(given)) if index not in lines]:
        with suppress(BadFileError):  # the scan is gone
            read = _recognized(stored, [given[index] for index in new], networks, scan())
            lines.update(zip(new, read, strict=True))
    return [
        lines.get(index) or _unseen(own, stored.lines, networks.alphabet)
        for index, own in enumerate(given)
    ]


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
    return Line(shape, posteriors=no_frames(alphabet))


def placed_text(text: str, line: Line, page_size: tuple[int, int]) -> Reading:
    """Find word boxes for a text, by aligning a stand-in that the alphabet can write."""
    return _aligned(text, line, page_size)[0]


def placed_characters(text: str, line: Line, page_size: tuple[int, int]) -> tuple[Reading, Array]:
    """Do as `placed_text`, and find each character's place, as a share of the strip's width."""
    reading, stand_in, posteriors = _aligned(text, line, page_size)
    places = posteriors.places(np.array(stand_in.frames, int))
    if text:  # the two spellings of a word may differ in length
        ends = [0, 1] * len(reading.words)
        own, other = (word_spans(each).ravel() - ends for each in (text, stand_in.text))
        places = places[np.interp(np.arange(len(text)), own, other).round().astype(int)]
    return reading, places


def _aligned(
    text: str, line: Line, page_size: tuple[int, int]
) -> tuple[Reading, Reading, Posteriors]:
    """Place a text; also give its stand-in's reading, and the frames that this was aligned with."""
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
    confidence = placed.confidence if fits else _UNCHECKED
    return Reading(text, greedy_text, confidence, boxes), placed, posteriors


def _evenly_spread(stand_in: str, text: str) -> Posteriors:
    """Make posteriors of equally wide characters, which run as the text's script does."""
    # Showing a text reorders it as reading does.
    shown = np.argsort([index for index, _ in reading_order(text)]).astype(int)
    origins = np.concatenate([[0], np.column_stack([2 * shown + 1, 2 * shown + 2]).ravel()])
    return replace(certain_posteriors(stand_in, " x"), origins=origins.astype(np.uint16))
