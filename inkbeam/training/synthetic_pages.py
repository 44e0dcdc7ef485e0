"""Draws pages for the segmenter: close columns of print, typescript, forms and tables."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path

import cv2
import numpy as np

from inkbeam.formats.truthfiles import TruthFile
from inkbeam.schemas.geometry import TruthLine
from inkbeam.training.line_data import SYNTHETIC
from inkbeam.training.lone_marks import DITTO_LENGTH, ditto_mark
from inkbeam.training.pages import TrainingPage, true_shapes
from inkbeam.training.synthetic_lines import Synthesis
from inkbeam.training.synthetic_text import Phrases, pick
from inkbeam.training.targets import WEST_EUROPEAN
from inkbeam.training.typesetting import ASCENDER, SET_BASELINE, SET_MARGIN, Faces, Style, stamp

_WIDTH, _HEIGHT, _MARGIN = 1900, 1100, 70  # at the size that type is set in
_REDUCTION = 2
_FILE = TruthFile(Path(SYNTHETIC), None, SYNTHETIC, None)


@dataclass(frozen=True)
class _Run:
    """Words in one style and size, as part of a line."""

    style: Style
    size: float = 1.0
    darkness: float = 1.0
    rise: int = 0  # a hand floats above a form's dotted line


def synthetic_pages(synthesis: Synthesis, count: int) -> Iterator[TrainingPage]:
    """Draw `count` pages; none if there are no fonts."""
    if not synthesis.fonts:
        return
    rng, faces = np.random.default_rng(0), Faces(synthesis.fonts)
    phrases = Phrases(synthesis.texts, synthesis.names, WEST_EUROPEAN)
    for _ in range(count):
        sheet = _Sheet(faces, phrases, rng)
        pick((*[sheet.columns] * 3, *[sheet.form, sheet.table] * 2), rng)()
        yield sheet.scanned()


class _Sheet:
    def __init__(self, faces: Faces, phrases: Phrases, rng: np.random.Generator) -> None:
        self._faces, self._phrases, self._rng = faces, phrases, rng
        self._ink = np.zeros((_HEIGHT, _WIDTH), np.uint8)
        self._lines: list[TruthLine] = []
        self._type = self._style(script=False)

    def columns(self) -> None:
        """Set one to four columns of paragraphs or entries, with headings in capitals."""
        rng, body = self._rng, self._type
        body = body if rng.random() < 0.15 else replace(body, case="plain", tracking=0)
        body = self._style(script=True) if rng.random() < 0.12 else body
        count, gutter = pick((1, 1, 2, 2, 2, 3, 3, 4), rng), int(rng.uniform(0.9, 2.6) * ASCENDER)
        width = (_WIDTH - 2 * _MARGIN - (count - 1) * gutter) // count
        pitch = ASCENDER * (rng.uniform(1.25, 1.8) if rng.random() < 0.8 else rng.uniform(1.8, 3.2))
        justified = count > 1 or (not body.face.typed and rng.random() < 0.8)
        ruled, hanging, breaks = rng.random() < 0.35, rng.random() < 0.4, rng.uniform(0.05, 0.4)
        for left in range(_MARGIN, _WIDTH - _MARGIN - width + 1, width + gutter):
            if ruled and left > _MARGIN:
                self._rule((left - gutter // 2, _MARGIN), (left - gutter // 2, _HEIGHT - _MARGIN))
            y, first = _MARGIN + pitch * (1 + rng.random() * (rng.random() < 0.4)), False
            while y < _HEIGHT - _MARGIN:
                if first and rng.random() < 0.2:
                    y = self._heading(left, y, width) + pitch
                    continue
                indent, last = 45 * (first != hanging), rng.random() < breaks
                room = (width - indent) * (rng.uniform(0.12, 1) if last else 1)
                room *= 1 if justified else rng.uniform(0.85, 1)
                self._line([(_Run(body), room)], left + indent, y, justified and not last)
                y, first = y + pitch, last

    def form(self) -> None:
        """Print lines with gaps filled by hand, large names, and notes in the margin."""
        rng, hand = self._rng, self._style(script=True)
        printed = _Run(replace(self._type, case="plain", tracking=0), rng.uniform(0.7, 1))
        written = _Run(hand, rng.uniform(0.8, 1.35), rng.uniform(0.45, 1), int(rng.integers(7)))
        name = _Run(replace(self._style(script=True), weight=1), rng.uniform(1.4, 2.1))
        left, pitch = pick((_MARGIN, 450, 600), rng), ASCENDER * rng.uniform(1.5, 2.5)
        dotted, by_hand = rng.random() < 0.6, rng.uniform(0.3, 0.9)
        for y in np.arange(_MARGIN + pitch, _HEIGHT - _MARGIN, pitch).tolist():
            room = (_WIDTH - _MARGIN - left) * min(1, rng.uniform(0.2, 2.5))
            runs, gap = [], rng.uniform(15, 70)
            for share in rng.dirichlet(np.full(rng.integers(1, 5), 3)).tolist():
                filling = name if rng.random() < 0.1 and share * room < 600 else written
                runs.append((filling if rng.random() < by_hand else printed, share * room - gap))
            end = self._line(runs, left, y, gap=gap, dotted=dotted)
            if rng.random() < 0.4:
                self._rule((end + 20, round(y)), (_WIDTH - _MARGIN, round(y)), dotted)
            if left > _MARGIN and rng.random() < 0.35:
                note = (pick((name, written, printed), rng), rng.uniform(120, left - _MARGIN - 60))
                self._line([note], _MARGIN, y + rng.uniform(-0.2, 0.2) * pitch)

    def table(self) -> None:
        """Fill cells with names, figures and ditto marks, ruled or not, in type or by hand."""
        rng = self._rng
        run = _Run(self._type if rng.random() < 0.4 else self._style(script=True))
        shares = rng.dirichlet(np.full(rng.integers(3, 8), 4))
        edges = (_MARGIN + np.cumsum([0, *shares]) * (_WIDTH - 2 * _MARGIN)).astype(int).tolist()
        pitch, ruled, boxed = ASCENDER * rng.uniform(1.5, 2.8), *(rng.random(2) < (0.7, 0.4))
        rows = np.arange(_MARGIN + pitch, _HEIGHT - _MARGIN, pitch).tolist()
        for left, right in pairwise(edges):
            if ruled:
                self._rule((left, _MARGIN), (left, _HEIGHT - _MARGIN))
            room = right - left - (30 if ruled else 130)
            filled, repeated = pick((0.9, 0.9, 0.4), rng), pick((0, 0, 0.3, 0.8), rng)
            for y in (y for y in rows if rng.random() < filled):
                if rng.random() < repeated and room > ASCENDER:
                    self._ditto((left + right) // 2, round(y), round(min(DITTO_LENGTH, 0.8 * room)))
                else:
                    self._line([(run, room * rng.uniform(0.5, 1))], left + 15, y)
        for y in rows if boxed else ():
            self._rule((_MARGIN, round(y + 14)), (_WIDTH - _MARGIN, round(y + 14)))

    def scanned(self) -> TrainingPage:
        rng = self._rng
        ink = cv2.resize(self._ink, None, None, 1 / _REDUCTION, 1 / _REDUCTION, cv2.INTER_AREA)
        grey = rng.uniform(190, 255) * (1 - ink * np.float32(rng.uniform(0.45, 1) / 255))
        return TrainingPage(
            _FILE, grey.astype(np.uint8), tuple(self._lines), true_shapes(self._lines)
        )

    def _style(self, script: bool) -> Style:
        style = Style.random(self._faces.pick(self._rng, script), self._rng)
        return replace(style, spacing=min(style.spacing, 1.4))

    def _heading(self, left: int, y: float, width: int) -> float:
        """Centre a heading below `y`, and give where it ends."""
        rng = self._rng
        size, room = rng.uniform(0.9, 2.4), width * rng.uniform(0.3, 0.95)
        y += size * ASCENDER * rng.uniform(0.3, 1)
        if y < _HEIGHT - 20:
            run = _Run(replace(self._style(script=False), case="capitals"), size)
            self._line([(run, room)], left + round((width - room) / 2), y)
        return y + ASCENDER * rng.uniform(0.2, 1)

    def _line(
        self,
        runs: list[tuple[_Run, float]],
        left: int,
        y: float,
        justified: bool = False,
        gap: float = 0,
        dotted: bool = False,
    ) -> int:
        """Write each run in the room that comes with it, and give where the line ends."""
        x, end, texts = left, left, []
        for run, room in runs:
            if not (text := self._words(run.style, room / run.size)):
                continue
            ink = run.style.worn(run.style.set(text, self._rng), self._rng)
            span = max(1, ink.shape[1] - 2 * SET_MARGIN)
            across = min(room / span, run.size * (1.35 if justified else 1))
            ink = cv2.convertScaleAbs(
                cv2.resize(ink, None, None, across, run.size), alpha=run.darkness
            )
            top = round(y - SET_BASELINE * run.size) - run.rise
            stamp(self._ink, ink, x - round(SET_MARGIN * across), top)
            end = x + round(span * across)
            if dotted and run.style.face.script:
                self._rule((x, round(y)), (end + round(gap), round(y)), dotted)
            x = end + round(gap)
            texts.append(text)
        if end > left + _REDUCTION:
            baseline = np.array([[left, y], [end, y]], np.float32) / _REDUCTION
            self._lines.append(TruthLine("", baseline, baseline[:0], " ".join(texts), 0))
        return end

    def _ditto(self, middle: int, y: int, length: int) -> None:
        left = middle - length // 2
        stamp(self._ink, ditto_mark(length, self._rng), left - SET_MARGIN, y - SET_BASELINE)
        baseline = np.array([[left, y], [left + length, y]], np.float32) / _REDUCTION
        self._lines.append(TruthLine("", baseline, baseline[:0], "", 0))  # sized as the page's text

    def _words(self, style: Style, room: float) -> str:
        """Draw as many words as fill the room, give or take half a word."""
        text: list[str] = []
        used = 0.0
        for word in style.writable(self._phrases.line(2 + int(abs(room) / 12), self._rng)):
            width = sum(style.face.glyph(c).advance + style.tracking for c in word)
            if used + width * (0.6 if text else 0.75) <= room:
                text.append(word)
                used += width + style.face.space * style.spacing
        return " ".join(text)

    def _rule(self, start: tuple[int, int], end: tuple[int, int], dotted: bool = False) -> None:
        if not dotted:
            cv2.line(self._ink, start, end, (200,), 2)
        for x in range(start[0], end[0], 11) if dotted else ():
            cv2.circle(self._ink, (x, start[1]), 2, (190,), -1)
