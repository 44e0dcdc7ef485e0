"""Draws training lines in fonts, for what real pages lack: faces, capitals, figures and names."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import cv2
import numpy as np

from inkbeam.schemas.errors import UsageError
from inkbeam.schemas.geometry import Array
from inkbeam.training.line_augmentation import (
    CANVAS_ADVANCE,
    CANVAS_BASELINE,
    CANVAS_HEIGHT,
    CANVAS_MARGIN,
)
from inkbeam.training.line_data import SYNTHETIC, TrainingLine
from inkbeam.training.lone_marks import DITTO, DITTO_LENGTH, ditto_mark
from inkbeam.training.synthetic_text import Phrases
from inkbeam.training.typesetting import (
    ASCENDER,
    SET_BASELINE,
    SET_MARGIN,
    Faces,
    Style,
    photocopied,
    stamp,
)

_ASCENDER_ROWS = (15, 31)  # on the canvas, from loosely spaced type to a close hand
_SHORT_SHARE = 0.25  # cells, page numbers and titles
_UNDERLINED_SHARE = 0.05
_DITTO_SHARE, _NUMBER_SHARE = 0.02, 0.06
_COPIED_SHARES = (0.08, 0.4)  # of other faces, and of typewriters


@dataclass(frozen=True)
class Synthesis:
    """What synthetic lines and pages are made of."""

    fonts: tuple[Path, ...] = ()
    texts: tuple[Path, ...] = ()
    names: tuple[Path, ...] = ()

    def __post_init__(self) -> None:
        if bool(self.fonts) != bool(self.texts) or (self.names and not self.fonts):
            raise UsageError("synthetic lines need both --fonts and --text")


def synthetic_lines(synthesis: Synthesis, alphabet: str, count: int) -> Iterator[TrainingLine]:
    """Draw up to `count` lines in this alphabet; none if there are no fonts."""
    if not synthesis.fonts:
        return
    rng, letters = np.random.default_rng(0), set(alphabet)
    faces, phrases = Faces(synthesis.fonts), Phrases(synthesis.texts, synthesis.names, alphabet)
    for _ in range(count):
        style = Style.random(faces.pick(rng), rng)
        length = rng.integers(1, 12) if rng.random() < _SHORT_SHARE else rng.integers(15, 50)
        words = style.writable(phrases.line(int(length), rng))
        if (kind := rng.random()) < _NUMBER_SHARE:
            words = style.writable([str(rng.integers(1, 10 ** rng.integers(1, 4)))])
        if kind > 1 - _DITTO_SHARE and DITTO in letters:
            span = round(DITTO_LENGTH * rng.uniform(0.15, 1.2))
            canvas = _canvas(ditto_mark(span, rng), span / rng.uniform(20, 45), style, rng)
            yield TrainingLine.of([canvas], DITTO, SYNTHETIC)
        elif text := " ".join(word for word in words if letters.issuperset(word)):
            canvas = _canvas(style.set(text, rng), len(text), style, rng)
            yield TrainingLine.of([canvas], text, SYNTHETIC)


def _canvas(ink: Array, characters: float, style: Style, rng: np.random.Generator) -> Array:
    """Draw a grey canvas, with parts of other lines above and below as on a real page."""
    span = ink.shape[1] - 2 * SET_MARGIN
    row, column = ASCENDER / rng.uniform(*_ASCENDER_ROWS), span / characters / CANVAS_ADVANCE
    width = round(characters * CANVAS_ADVANCE + 2 * CANVAS_MARGIN)
    sheet = np.zeros((round(CANVAS_HEIGHT * row), max(1, round(width * column))), np.uint8)
    left, baseline = round(CANVAS_MARGIN * column), round(CANVAS_BASELINE * row)
    stamp(sheet, ink, left - SET_MARGIN, baseline - SET_BASELINE)
    pitch = max(1.45 * ASCENDER, rng.uniform(32, 56) * row)
    for way in (-1, 1):
        if rng.random() < 0.7:
            neighbour = np.roll(ink, rng.integers(ink.shape[1]), axis=1)
            stamp(sheet, neighbour, 0, baseline - SET_BASELINE + round(way * pitch))
    if rng.random() < _UNDERLINED_SHARE:
        y = baseline + int(rng.integers(3, 12))
        cv2.line(sheet, (left, y), (left + span, y), (255,), int(rng.integers(1, 4)))
    is_copy = not style.face.script and rng.random() < _COPIED_SHARES[style.face.typed]
    sheet = photocopied(sheet, rng) if is_copy else style.worn(sheet, rng)
    worn = cv2.resize(sheet, (width, CANVAS_HEIGHT), interpolation=cv2.INTER_AREA)
    return (225 - worn * (rng.uniform(70, 210) / 255)).astype(np.uint8)
