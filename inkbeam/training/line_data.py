"""The recogniser's training lines, and balanced batches of them."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from inkbeam.layout.strips import STRIP_HEIGHT
from inkbeam.schemas.geometry import Array
from inkbeam.serving.networks import FRAME_WIDTH
from inkbeam.training.line_augmentation import Augmentation, distort, strip_width
from inkbeam.training.pages import collection_shares

SYNTHETIC = "(synthetic)"
# Lines are sorted by width in pools. A pool much larger than the data would fill each batch with
# copies of one line.
_POOL_LINES = (48, 2048)
# Figures and capitals are rare on real pages, and no language model can guess them.
_SOUGHT, _SOUGHT_DRAWS = re.compile(r"\d\d|[A-Z]{3}"), 2
_MAX_STRETCH = 1.15
_JPEG_QUALITY = 92  # a sixth of the bytes, with less error than the mildest distortion


@dataclass(frozen=True, eq=False)
class TrainingLine:
    images: tuple[bytes, ...]  # compressed canvases: the same line, cut in different ways
    width: float  # of its undistorted strip
    text: str
    collection: str

    @classmethod
    def of(cls, canvases: Sequence[Array], text: str, collection: str) -> "TrainingLine":
        images = tuple(compressed(canvas, ".jpg") for canvas in canvases)
        return cls(images, strip_width(canvases[0]), text, collection)


def compressed(image: Array, suffix: str) -> bytes:
    options = (cv2.IMWRITE_JPEG_QUALITY, _JPEG_QUALITY) if suffix == ".jpg" else ()
    return cv2.imencode(suffix, image, options)[1].tobytes()


def decompressed(image: bytes) -> Array:
    return np.asarray(cv2.imdecode(np.frombuffer(image, np.uint8), cv2.IMREAD_GRAYSCALE))


def line_chances(
    lines: Sequence[TrainingLine], synthetic_share: float, weights: Mapping[str, float]
) -> Array:
    """Weigh each line for sampling, such that collections get their share of characters."""
    draws = [_SOUGHT_DRAWS if _SOUGHT.search(line.text) else 1 for line in lines]
    sizes: Counter[str] = Counter()
    drawn: Counter[str] = Counter()
    for line, count in zip(lines, draws, strict=True):
        sizes[line.collection] += len(line.text)
        drawn[line.collection] += count * len(line.text)
    shares = collection_shares({name: n for name, n in sizes.items() if name != SYNTHETIC}, weights)
    shares[SYNTHETIC] = synthetic_share / (1 - synthetic_share)
    chances = np.array([shares[line.collection] / drawn[line.collection] for line in lines]) * draws
    return np.asarray(chances / chances.sum())


def batches(
    lines: Sequence[TrainingLine],
    chances: Array,
    columns: int,
    amounts: Augmentation,
    rng: np.random.Generator,
) -> Iterator[tuple[Array, list[str]]]:
    """Yield endless (lines, height, width) batches of about `columns` columns, with texts.

    Lines of like width are stretched to the same one, so little time goes into padding.
    """
    natural = np.array([line.width for line in lines])
    for drawn in _pools(chances, rng):
        widths = natural[drawn] * np.exp(rng.normal(0, amounts.width, len(drawn)))
        order = np.argsort(widths)
        # A line costs more than its columns; this also keeps batches of page numbers small.
        costs = np.cumsum(widths[order] + 24)
        batch_of = costs * max(1, round(costs[-1] / columns)) // (costs[-1] + 1)
        for batch in rng.permutation(np.unique(batch_of)):
            members = order[batch_of == batch]
            chosen = [lines[index] for index in drawn[members]]
            yield _strips(chosen, widths[members], amounts, rng), [line.text for line in chosen]


def _pools(chances: Array, rng: np.random.Generator) -> Iterator[Array]:
    """Deal lines like cards: drawn one by one, a third would be missed in each epoch."""
    size = int(np.clip(len(chances), *_POOL_LINES))
    pools = -(-len(chances) // size)
    while True:
        order = rng.permutation(len(chances))
        marks = (np.arange(pools * size) + rng.random()) / (pools * size)
        dealt = order[np.searchsorted(np.cumsum(chances[order])[:-1], marks, side="right")]
        yield from rng.permutation(dealt).reshape(pools, size)


def _strips(
    lines: Sequence[TrainingLine], widths: Array, amounts: Augmentation, rng: np.random.Generator
) -> Array:
    wanted = max(widths.mean(), widths.max() / _MAX_STRETCH)
    width = max(4, round(wanted / (4 * FRAME_WIDTH)) * 4) * FRAME_WIDTH
    strips = np.zeros((len(lines), STRIP_HEIGHT, width), np.uint8)
    for strip, line, own in zip(strips, lines, widths, strict=True):
        used = width if width < _MAX_STRETCH * own + 16 else max(16, round(own))
        canvas = decompressed(line.images[rng.integers(len(line.images))])
        strip[:, :used] = distort(canvas, used, amounts, rng)
    return strips
