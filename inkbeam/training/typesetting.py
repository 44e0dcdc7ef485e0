"""Sets words in a font as a press, a typewriter or a pen would, and wears the ink."""

import logging
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import cv2
import numpy as np
from fontTools.ttLib import TTFont, TTLibError
from PIL import Image, ImageDraw, ImageFont

from inkbeam.schemas.errors import UsageError
from inkbeam.schemas.geometry import Array
from inkbeam.training.synthetic_text import pick

logging.getLogger("fontTools").setLevel(logging.ERROR)  # it warns of harmless flaws in old fonts

# Every font is sized so that its tall letters are this many pixels high.
ASCENDER = 36
SET_HEIGHT, SET_BASELINE = 110, 72
SET_MARGIN = 40  # paper at each end, for swashes
_FONT_SUFFIXES = (".ttf", ".otf", ".woff")
_SMALL_CAPITALS = 0.76
_DASHES, _LONG_DASHES = "\u2013\u2014", 0.35  # all are transcribed as a hyphen


@dataclass(frozen=True)
class Glyph:
    ink: Array  # (rows, columns) uint8
    left: int
    top: int  # from the baseline
    advance: float


class Face:
    """A font, with each glyph drawn when it is first needed."""

    def __init__(self, path: Path) -> None:
        try:
            font = ImageFont.truetype(str(path), 100, layout_engine=ImageFont.Layout.BASIC)
            with TTFont(path) as tables:
                self._mapped = {chr(code) for code in tables.getBestCmap() or ()}
        except (OSError, TTLibError) as error:
            raise UsageError(f"{path}: not a TrueType or OpenType font ({error})") from error
        size = 100 * ASCENDER / max(30, -font.getbbox("bdhkl", anchor="ls")[1])
        self._fonts = [font.font_variant(size=size * scale) for scale in (1, _SMALL_CAPITALS)]
        self._glyphs: dict[tuple[str, bool], Glyph] = {}
        self.space = self.glyph(" ").advance
        self.typed = self.glyph("i").advance == self.glyph("m").advance
        # Letters that reach into their neighbours make a script.
        letters = [self.glyph(letter) for letter in "aemnu"]
        self.script = sum(g.ink.shape[1] - g.advance for g in letters) > 2 * len(letters)

    def has(self, word: str) -> bool:
        return all(c in self._mapped and self.glyph(c).ink.any() for c in word)

    def glyph(self, character: str, small: bool = False) -> Glyph:
        if (character, small) not in self._glyphs:
            font = self._fonts[small]
            left, top, right, bottom = map(int, font.getbbox(character, anchor="ls"))
            image = Image.new("L", (max(1, right - left), max(1, bottom - top)))
            ImageDraw.Draw(image).text((-left, -top), character, 255, font, "ls")
            drawn = Glyph(np.asarray(image), left, top, font.getlength(character))
            self._glyphs[character, small] = drawn
        return self._glyphs[character, small]


class Faces:
    """Fonts by their folder. Each folder is drawn from as often, however many fonts it holds."""

    def __init__(self, paths: Sequence[Path]) -> None:
        folders = defaultdict(list)
        for path in paths:
            folders[path.parent].append(Face(path))
        self._folders = list(folders.values())

    def pick(self, rng: np.random.Generator, script: bool | None = None) -> Face:
        """Pick a face, if possible from a folder that is or is not mostly of scripts."""
        fitting = [
            own for own in self._folders if (2 * sum(f.script for f in own) > len(own)) == script
        ]
        return pick(pick(fitting or self._folders, rng), rng)


def fonts_in(folder: Path) -> tuple[Path, ...]:
    """List the TrueType, OpenType and WOFF files at or below a folder."""
    fonts = sorted(path for path in folder.rglob("*") if path.suffix.lower() in _FONT_SUFFIXES)
    if not fonts:
        raise UsageError(f"{folder}: it holds no .ttf or .otf font")
    return tuple(fonts)


@dataclass(frozen=True)
class Style:
    """How a line is set. Lengths are in pixels."""

    face: Face
    case: str = "plain"  # or "capitals", or "small capitals"
    tracking: float = 0.0
    spacing: float = 1.0  # of words, against the font's own
    jitter: float = 0.0  # of each letter's height and ink
    weight: float = 0.0  # from -1, starved of ink, to 1, clogged
    grain: float = 0.0

    @classmethod
    def random(cls, face: Face, rng: np.random.Generator) -> "Style":
        case = str(rng.choice(("plain", "capitals", "small capitals"), p=(0.75, 0.2, 0.05)))
        spaced = rng.random() < (0.04 if case == "plain" else 0.25)
        return cls(
            face,
            "capitals" if face.typed and case != "plain" else case,
            rng.uniform(2, 10) if spaced else rng.normal(0, 0.6),
            rng.uniform(0.9, 1.2 if face.typed else 2.2),
            rng.uniform(0, 1.3 if face.typed else 0.6),
            rng.uniform(0 if face.script else -0.5, 1),
            rng.uniform(0, 0.3) * (rng.random() < 0.6),
        )

    def writable(self, words: Sequence[str]) -> list[str]:
        """Select the words that the face can write, as they would be transcribed."""
        # Small capitals with no large one among them look like any others.
        has_large = self.case == "small capitals" and not "".join(words).islower()
        cased = words if self.case == "plain" or has_large else [word.upper() for word in words]
        shown = str.upper if self.case == "small capitals" else str
        return [word for word in cased if self.face.has(shown(word))]

    def set(self, text: str, rng: np.random.Generator) -> Array:
        """Set text as (SET_HEIGHT, width) uint8 ink, with SET_MARGIN columns at each end."""
        placed, x = [], float(SET_MARGIN)
        for letter in text:
            if letter == " ":
                x += self.face.space * self.spacing * rng.uniform(0.9, 1.1) + 2 * self.tracking
                continue
            if letter == "-" and rng.random() < _LONG_DASHES and self.face.has(_DASHES):
                letter = pick(_DASHES, rng)
            small = self.case == "small capitals" and letter.islower()
            for shown in letter.upper() if small else letter:
                glyph = self.face.glyph(shown, small)
                placed.append((glyph, round(x) + glyph.left))
                x += max(1, glyph.advance + self.tracking)
        ink = np.zeros((SET_HEIGHT, round(x) + SET_MARGIN), np.uint8)
        drops, fades = rng.normal(0, self.jitter, (2, len(placed))).tolist()
        for (glyph, left), drop, fade in zip(placed, drops, fades, strict=True):
            strike = cv2.convertScaleAbs(glyph.ink, alpha=max(0.5, 1 - 0.2 * abs(fade)))
            stamp(ink, strike, left, SET_BASELINE + glyph.top + round(drop))
        return ink

    def worn(self, ink: Array, rng: np.random.Generator, scale: float = 1.0) -> Array:
        """Spread or starve the strokes, and fray their edges. `scale` is of the set size."""
        soft = cv2.GaussianBlur(ink, (0, 0), 1.1 * scale).astype(np.float32) / 255
        if self.grain:
            rows, columns = (1 + round(side / 2.5 / scale) for side in ink.shape)
            grain = rng.standard_normal((rows, columns), np.float32)
            soft *= 1 + self.grain * cv2.resize(grain, ink.shape[::-1])
        floor, full = 0.1 - 0.1 * self.weight, 0.6 - 0.4 * self.weight
        return (np.clip((soft - floor) / (full - floor), 0, 1) * 255).astype(np.uint8)


def photocopied(ink: Array, rng: np.random.Generator) -> Array:
    """Copy set type in black and white, so that counters clog, strokes drop out and dust shows."""

    def noise(size: float) -> Array:
        rows, columns = (2 + round(side / size) for side in ink.shape)
        coarse = rng.standard_normal((rows, columns), np.float32)
        return cv2.resize(coarse, ink.shape[::-1], interpolation=cv2.INTER_CUBIC)

    soft = cv2.GaussianBlur(ink, (0, 0), rng.uniform(1.2, 2.6)).astype(np.float32)
    soft /= max(1.0, float(np.percentile(soft[::2, ::2], 99)))
    soft *= 1 + rng.uniform(0.05, 0.3) * noise(20) + rng.uniform(0.05, 0.3) * noise(4)
    dust = noise(4) > rng.uniform(2.6, 4.5)
    return ((soft > rng.uniform(0.22, 0.58)) | dust).astype(np.uint8) * np.uint8(255)


def stamp(sheet: Array, ink: Array, left: int, top: int) -> None:
    """Add ink to a sheet; what falls outside is lost."""
    area = sheet[max(0, top) : max(0, top + len(ink)), max(0, left) : max(0, left + ink.shape[1])]
    np.maximum(area, ink[max(0, -top) :, max(0, -left) :][: len(area), : area.shape[1]], out=area)
