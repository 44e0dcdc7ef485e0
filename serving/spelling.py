"""Respells a network's labels as the decoders need them: one character each, in reading order.

Another tool's label may be several characters, an accent by itself, or nothing; and it reads every
script from left to right. The best path is kept exactly, and its rivals as far as they fit.
"""

import math
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import groupby, pairwise

import numpy as np

from inkbeam.schemas.posteriors import BLANK, COST_SCALE, Posteriors
from inkbeam.serving.reading_order import MIRRORED, classes_of, reading_order

Frame = dict[str, int]  # costs by character, likeliest first; "" is the blank
_MAX_COST = 254


def alphabet_of(labels: Sequence[str]) -> str:
    """List the characters that the labels spell, with the accented letters that they can make."""
    characters = dict.fromkeys("".join(labels))
    marks = list(filter(_is_mark, characters))
    if "R" in classes_of("".join(characters)):
        characters |= dict.fromkeys([MIRRORED[c] for c in characters if c in MIRRORED])
    bases = list(characters)
    while bases := [
        letter
        for base in bases
        for mark in marks
        if (letter := _composed(base, mark)) and letter not in characters
    ]:
        characters |= dict.fromkeys(bases)
    return "".join(characters)


@dataclass
class _Glyph:
    """A character of the best path, or a run of blanks: its frames, and where each came from."""

    frames: list[Frame]
    origins: list[int]

    @property
    def character(self) -> str:
        return next(iter(self.frames[0]))


class Spelling:
    """With `mirrors`, the network names a bracket in right-to-left text by its look."""

    def __init__(self, labels: Sequence[str], alphabet: str, mirrors: bool = True) -> None:
        self._mirrored = MIRRORED if mirrors else {}
        self._labels, self._alphabet = ["", *labels], alphabet
        self._numbers = {"": BLANK} | {c: number for number, c in enumerate(alphabet, 1)}
        self._reorders = "R" in classes_of(alphabet)
        self._composes = any(map(_is_mark, alphabet))
        self._changes = list(labels) != list(alphabet) or self._reorders

    def respell(self, posteriors: Posteriors) -> Posteriors:
        """Convert posteriors over the network's labels to posteriors over the alphabet."""
        if not self._changes or not posteriors.frame_count:
            return posteriors
        glyphs = list(self._glyphs(posteriors))
        if self._reorders:
            glyphs = _in_reading_order(glyphs, self._mirrored)
        if self._composes:
            _compose(glyphs)
        frames, origins = list(glyphs[0].frames), list(glyphs[0].origins)
        for before, glyph in pairwise(glyphs):
            if glyph.character and before.character == glyph.character:
                frames.append({"": 0})  # or CTC would read the two as one
                origins.append(glyph.origins[0])
            frames += glyph.frames
            origins += glyph.origins
        in_place = origins == list(range(posteriors.frame_count))
        return replace(
            posteriors,
            offsets=np.cumsum([0, *map(len, frames)], dtype=np.int32),
            labels=np.array([self._numbers[c] for frame in frames for c in frame], np.uint16),
            costs=np.array([cost for frame in frames for cost in frame.values()], np.uint8),
            origins=None if in_place else np.array(origins, np.uint16),
        )

    def _glyphs(self, posteriors: Posteriors) -> Iterator[_Glyph]:
        labels, costs = posteriors.labels.tolist(), posteriors.costs.tolist()
        spans = enumerate(pairwise(posteriors.offsets.tolist()))
        for label, run in groupby(spans, lambda span: labels[span[1][0]]):
            glyph = _Glyph([], [])
            for origin, (first, end) in run:
                frame: Frame = {}
                for rival, cost in zip(labels[first:end], costs[first:end], strict=True):
                    frame.setdefault(self._labels[rival][:1], cost)
                glyph.frames.append(frame)
                glyph.origins.append(origin)
            yield glyph
            for character in self._labels[label][1:]:
                yield _Glyph([{character: 0}], glyph.origins[-1:])


def _in_reading_order(glyphs: list[_Glyph], mirrored: dict[str, str]) -> list[_Glyph]:
    """Reorder the characters, each with the blanks after it."""
    starts = [index for index, glyph in enumerate(glyphs) if glyph.character]
    cells = [glyphs[start:end] for start, end in pairwise([*starts, len(glyphs)])]
    ordered = glyphs[: starts[0]] if starts else glyphs
    for index, backwards in reading_order("".join(cell[0].character for cell in cells)):
        for glyph in cells[index] if backwards else ():
            glyph.frames = [{mirrored.get(c, c): n for c, n in f.items()} for f in glyph.frames]
        ordered = ordered + cells[index]
    return ordered


def _compose(glyphs: list[_Glyph]) -> None:
    """Move each accent's evidence, also that of one that lost to the blank, into its letter."""
    base = None
    for glyph in glyphs:
        best, read = glyph.character, False
        if base and _is_mark(best):
            read = bool(_composed(base.character, best))
        if best and not read:
            base = glyph
        rivals: Frame = {}
        for frame in glyph.frames:
            for mark in [c for c in frame if _is_mark(c) and (read or c != best)]:
                rivals[mark] = min(frame.pop(mark), rivals.get(mark, _MAX_COST))
        if base and rivals and base is not glyph:
            base.frames = [_accented(frame, rivals, best) for frame in base.frames]
        if read:
            glyph.frames = [{"": 0} for _ in glyph.frames]


def _accented(frame: Frame, marks: Frame, read: str) -> Frame:
    """Add each letter's accented forms to a frame. `read` is the mark of the best path, if any."""
    plain = 1 - sum(math.exp(-cost / COST_SCALE) for cost in marks.values())
    plain_cost = round(-COST_SCALE * math.log(max(plain, 1e-3)))
    costs: Frame = {}
    for character, cost in frame.items():
        forms = {form: own for mark, own in marks.items() if (form := _composed(character, mark))}
        for form, own in (forms | {character: plain_cost if forms else 0}).items():
            costs.setdefault(form, min(cost + own, _MAX_COST))
    best = next(iter(frame))
    best = _composed(best, read) if read else best
    rivals = sorted(costs.items(), key=lambda item: item[1])[:24]
    return {best: rivals[0][1]} | {c: cost for c, cost in rivals if c != best}


@lru_cache(maxsize=1 << 16)
def _is_mark(character: str) -> bool:
    return bool(character) and unicodedata.category(character).startswith("M")


@lru_cache(maxsize=1 << 16)
def _composed(base: str, mark: str) -> str:
    """Return the one character that a letter and a mark make, or nothing."""
    both = unicodedata.normalize("NFC", base + mark)
    return both if base and len(both) == 1 else ""
