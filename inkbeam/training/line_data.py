"""The recogniser's training lines, and balanced batches of them."""

import logging
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from inkbeam.formats.folding import fold, has_unreadable_mark
from inkbeam.layout.polylines import length
from inkbeam.layout.strips import Pyramid
from inkbeam.schemas.geometry import Array, LineShape
from inkbeam.serving.networks import FRAME_WIDTH
from inkbeam.training.line_augmentation import Augmentation, cut_canvas, distort, strip_width
from inkbeam.training.pages import TrainingPage, collection_shares

log = logging.getLogger(__name__)

SYNTHETIC = "(synthetic)"
_POOL_LINES = 2048
_LONGEST_TEXT = 400


@dataclass(frozen=True, eq=False)
class TrainingLine:
    canvas: Array
    text: str
    collection: str


def readable_lines(page: TrainingPage) -> Iterator[tuple[LineShape, str]]:
    """The lines whose whole text is known, with that text folded."""
    for line, shape in zip(page.lines, page.shapes, strict=True):
        text = fold(line.text)
        if not text or has_unreadable_mark(line.text):
            log.debug("left out %s, line %s: no readable text", page.file.xml, line.id)
        elif len(text) > min(_LONGEST_TEXT, 2 * length(shape.baseline) / shape.advance + 4):
            log.warning("left out %s, line %s: the text is too long for it", page.file.xml, line.id)
        else:
            yield shape, text


def cut_lines(pages: Iterable[TrainingPage]) -> list[TrainingLine]:
    """Keep each line's canvas and let go of its page."""
    lines = []
    for page in pages:
        pyramid = Pyramid(page.grey)
        for shape, text in readable_lines(page):
            lines.append(TrainingLine(cut_canvas(pyramid, shape), text, page.file.collection))
    return lines


def line_chances(lines: Sequence[TrainingLine], synthetic_share: float) -> Array:
    """The chance of drawing each line, such that collections get their share of characters."""
    sizes: Counter[str] = Counter()
    for line in lines:
        sizes[line.collection] += len(line.text)
    shares = collection_shares({name: n for name, n in sizes.items() if name != SYNTHETIC})
    shares[SYNTHETIC] = synthetic_share / (1 - synthetic_share)
    chances = np.array([shares[line.collection] / sizes[line.collection] for line in lines])
    return np.asarray(chances / chances.sum())


def batches(
    lines: Sequence[TrainingLine],
    chances: Array,
    columns: int,
    amounts: Augmentation,
    rng: np.random.Generator,
) -> Iterator[tuple[Array, list[str]]]:
    """Endless (lines, height, width) batches of about `columns` pixel columns, with their texts.

    Lines of like width are stretched to the same one, so no time goes into padding.
    """
    natural = np.array([strip_width(line.canvas) for line in lines])
    while True:
        drawn = rng.choice(len(lines), _POOL_LINES, p=chances)
        widths = natural[drawn] * np.exp(rng.normal(0, amounts.width, len(drawn)))
        order = np.argsort(widths)
        # A line costs more than its columns; this also keeps batches of page numbers small.
        batch_of = np.cumsum(widths[order] + 24) // columns
        for batch in rng.permutation(np.unique(batch_of)):
            members = order[batch_of == batch]
            width = max(4, round(widths[members].mean() / (4 * FRAME_WIDTH)) * 4) * FRAME_WIDTH
            chosen = [lines[place] for place in drawn[members]]
            strips = np.stack([distort(line.canvas, width, amounts, rng) for line in chosen])
            yield strips, [line.text for line in chosen]
