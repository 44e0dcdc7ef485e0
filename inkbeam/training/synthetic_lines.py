"""Draws training lines in handwriting fonts, for rare characters and unseen hands."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import cv2
import numpy as np
from fontTools.ttLib import TTFont, TTLibError
from PIL import Image, ImageDraw, ImageFont

from inkbeam.formats.folding import fold
from inkbeam.formats.textfiles import read_text
from inkbeam.schemas.errors import UsageError
from inkbeam.schemas.geometry import Array
from inkbeam.training.line_augmentation import (
    CANVAS_ADVANCE,
    CANVAS_BASELINE,
    CANVAS_HEIGHT,
    CANVAS_MARGIN,
)

_FONT_SIZE = 56
_RARE_SHARE = 0.4


class _Hand:
    def __init__(self, path: Path) -> None:
        try:
            self.font = ImageFont.truetype(str(path), _FONT_SIZE)
            with TTFont(path) as tables:
                mapped = {chr(code) for code in tables.getBestCmap() or ()}
        except (OSError, TTLibError) as error:
            raise UsageError(f"{path}: not a TrueType or OpenType font ({error})") from error
        latin = (
            character for character in mapped if character.isprintable() and character < "\u2100"
        )
        self.characters = {c for c in latin if self.font.getmask(c).getbbox()} | {" "}
        self.ascender = max(1.0, -self.font.getbbox("bdhkl", anchor="ls")[1])

    def draw(self, text: str, neighbour: str, rng: np.random.Generator) -> Array:
        """Draw `text` on a canvas, with parts of other lines above and below as on a real page."""
        row = self.ascender / rng.uniform(19, 32)
        column = self.font.getlength(text) / len(text) / CANVAS_ADVANCE
        width = round(len(text) * CANVAS_ADVANCE + 2 * CANVAS_MARGIN)
        image = Image.new("L", (max(1, round(width * column)), round(CANVAS_HEIGHT * row)), 225)
        pen, ink = ImageDraw.Draw(image), int(rng.integers(20, 130))
        x, y, pitch = CANVAS_MARGIN * column, CANVAS_BASELINE * row, rng.uniform(38, 56) * row
        pen.text((x, y), text, ink, self.font, "ls")
        pen.text((x, y + pitch * rng.choice((-1, 1))), neighbour, ink, self.font, "ls")
        return cv2.resize(np.asarray(image), (width, CANVAS_HEIGHT), interpolation=cv2.INTER_AREA)


def fonts_in(folder: Path) -> tuple[Path, ...]:
    """Return the TrueType and OpenType files at or below a folder."""
    fonts = sorted(path for path in folder.rglob("*") if path.suffix.lower() in (".ttf", ".otf"))
    if not fonts:
        raise UsageError(f"{folder}: it holds no .ttf or .otf font")
    return tuple(fonts)


def synthetic_lines(
    fonts: Sequence[Path], texts: Sequence[Path], alphabet: str, count: int
) -> Iterator[tuple[Array, str]]:
    """Draw up to `count` canvases with their text. Many are chosen to hold a given character."""
    rng = np.random.default_rng(0)
    hands = [_Hand(path) for path in fonts]
    prose = fold(" ".join(read_text(path) for path in texts))
    if len(prose) < 200:
        raise UsageError("--text holds too little text to draw lines from")
    for _ in range(count):
        hand, start = hands[rng.integers(len(hands))], int(rng.integers(len(prose) - 100))
        wanted = alphabet[rng.integers(len(alphabet))] if rng.random() < _RARE_SHARE else " "
        if (index := prose.find(wanted, start, start + 500_000)) >= 0:
            start = max(0, index - int(rng.integers(5, 20)))
        words = prose[start : start + int(rng.integers(30, 55))].split()[1:-1]
        if index < 0 or wanted.isdigit():
            words.insert(int(rng.integers(len(words) + 1)), f"{rng.integers(2000)}{wanted}".strip())
        usable = hand.characters.intersection(alphabet)
        text = " ".join(word for word in words if usable.issuperset(word))
        if text:
            text = text.upper() if rng.random() < 0.04 and usable.issuperset(text.upper()) else text
            yield hand.draw(text, " ".join(reversed(text.split())), rng), text
