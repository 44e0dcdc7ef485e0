"""Finds transcribed pages, splits them, and derives each line's size from its ground truth."""

import logging
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from inkbeam.formats.folding import fold, has_unreadable_mark
from inkbeam.formats.groundtruth import fit_to_image, parse_truth
from inkbeam.formats.images import Scan
from inkbeam.formats.truthfiles import TruthFile, find_truth_files
from inkbeam.layout import polylines
from inkbeam.schemas.faults import BadFileError, UsageError
from inkbeam.schemas.geometry import Array, LineShape, TruthLine

log = logging.getLogger(__name__)

# A short line says little about the hand's width, so it is pulled towards the page's by the
# weight of this many characters.
_PRIOR_CHARACTERS = 6
_USUAL_ADVANCES_A_PITCH = 3.0
# Height over the geometric mean of pitch and advance: 56 px for a 48 px pitch and 16 px letters.
_HEIGHT_FACTOR = 2.02
_DEV_SHARE = 0.1
_MOST_DEV_PAGES = 20


@dataclass(frozen=True, eq=False)
class TrainingPage:
    """A grey page with its true lines, and the shape that goes with each."""

    file: TruthFile
    grey: Array
    lines: tuple[TruthLine, ...]
    shapes: tuple[LineShape, ...]


def split_files(
    data: Sequence[Path], dev: Sequence[Path]
) -> tuple[list[TruthFile], list[TruthFile]]:
    """Training and dev pages. Folders named `dev` and `test` below `data` are never trained on."""
    found = find_truth_files(data)
    named_dev = find_truth_files(dev) if dev else [file for file in found if file.split == "dev"]
    held_out = {file.xml.resolve() for file in named_dev}
    train = [f for f in found if f.split not in ("dev", "test") and f.xml.resolve() not in held_out]
    if not named_dev and len(train) > 1:
        count = min(_MOST_DEV_PAGES, max(1, round(_DEV_SHARE * len(train))))
        chosen = set(np.random.default_rng(0).permutation(len(train))[:count])
        named_dev = [file for place, file in enumerate(train) if place in chosen]
        train = [file for place, file in enumerate(train) if place not in chosen]
    if not train or not named_dev:
        raise UsageError("training needs at least two pages: one to learn from and one for dev")
    return train, named_dev


def load_pages(files: Iterable[TruthFile]) -> Iterator[TrainingPage]:
    """Decode pages one at a time. A bad one is reported and left out."""
    for file in files:
        try:
            if file.image is None:
                raise BadFileError(str(file.xml), "no image of the same name lies beside it")
            truth = parse_truth(file.xml.read_bytes(), str(file.xml))
            grey = Scan(file.image.read_bytes(), str(file.image)).grey()
            truth = fit_to_image(truth, grey.shape[1], grey.shape[0], str(file.xml))
        except (BadFileError, OSError) as error:
            log.warning("left out %s", error)
            continue
        lines = tuple(line for line in truth.lines if polylines.length(line.baseline) >= 2)
        yield TrainingPage(file, grey, lines, true_shapes(lines))


def true_shapes(lines: Sequence[TruthLine]) -> tuple[LineShape, ...]:
    """Size lines by their text and spacing: outlines differ too much from tool to tool."""
    if not lines:
        return ()
    lengths = np.array([polylines.length(line.baseline) for line in lines])
    counts = np.array([0 if has_unreadable_mark(ln.text) else len(fold(ln.text)) for ln in lines])
    known = counts > 0
    pitch = polylines.page_pitch([line.baseline for line in lines])
    if known.any():
        usual = float(np.median(np.repeat(lengths[known] / counts[known], counts[known])))
    else:
        usual = (pitch or lengths.max() / 10) / _USUAL_ADVANCES_A_PITCH
    pitch = float(np.clip(pitch or _USUAL_ADVANCES_A_PITCH * usual, 1.5 * usual, 5 * usual))
    advances = (lengths * known + _PRIOR_CHARACTERS * usual) / (counts + _PRIOR_CHARACTERS)
    advances = np.clip(advances, usual / 3, usual * 2)
    heights = _HEIGHT_FACTOR * np.sqrt(pitch * advances)
    return tuple(
        LineShape(line.baseline, line.polygon, float(height), float(advance), line.region)
        for line, height, advance in zip(lines, heights, advances, strict=True)
    )


def collection_shares(sizes: dict[str, float]) -> dict[str, float]:
    """Each collection's share of training: by the root of its size, so none drowns the rest."""
    total = sum(size**0.5 for size in sizes.values())
    return {name: size**0.5 / total for name, size in sizes.items()}
