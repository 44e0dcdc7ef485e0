"""Cuts the recogniser's training and dev lines from transcribed pages and line images."""

import logging
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from inkbeam.evaluation.metrics import match_baselines
from inkbeam.formats.folding import fold_transcription, has_unreadable_mark
from inkbeam.formats.line_texts import is_line_text
from inkbeam.formats.truthfiles import TruthFile
from inkbeam.layout.heatmaps import Network
from inkbeam.layout.polylines import length
from inkbeam.layout.segment import find_lines, size_lines
from inkbeam.layout.strips import Pyramid, cut_strip
from inkbeam.schemas.errors import UsageError
from inkbeam.schemas.geometry import Array, LineShape
from inkbeam.training.line_augmentation import cut_canvas
from inkbeam.training.line_data import TrainingLine
from inkbeam.training.pages import TrainingPage, choose_dev, load_pages, report_lines

log = logging.getLogger(__name__)

_LONGEST_TEXT = 400
# Dev lines from the training pages reward learning those writers and words by heart, so whole
# pages are held out wherever they can be spared. Of many files, a tenth is enough.
_FEW_FILES, _MANY_FILES = 5, 30
_DEV_SHARES = (0.15, 0.3)  # of the lines: enough, and too many
_DEV_EVERY = 6
_MAX_END_ERROR = 1.0  # characters; a found line that is further off may have lost or won a letter


@dataclass(frozen=True, eq=False)
class DevPage:
    """Lines cut as `run --lines-from-xml` cuts them, with no look at their text."""

    file: TruthFile
    strips: list[Array]
    texts: list[str]


@dataclass(frozen=True, eq=False)
class LineSets:
    train: dict[TruthFile, list[TrainingLine]]
    dev: list[DevPage]
    synthetic: list[TrainingLine] = field(default_factory=list)


def read_line_sets(
    train: Sequence[TruthFile], dev: Sequence[TruthFile], segmenter: Network, own_strips: bool
) -> LineSets:
    """Read training and dev lines. With no `dev`, some of the sound `train` lines are held out."""
    cut = {
        page.file: lines
        for page in load_pages(train)
        if (lines := _training_lines(page, segmenter if own_strips else None))
    }
    if dev:
        pages = read_dev_pages(dev, segmenter)
    else:
        held = _hold_out(cut)
        pages = [_dev_page(page, held[page.file], segmenter) for page in load_pages(held)]
        for file, indices in held.items():
            cut[file] = {index: line for index, line in cut[file].items() if index not in indices}
    sets = LineSets(
        {file: list(lines.values()) for file, lines in cut.items() if lines},
        [page for page in pages if page.texts],
    )
    if not sets.train or not sets.dev:
        raise UsageError("too few lines are left: training needs one to learn from and one for dev")
    sizes = sum(map(len, sets.train.values())), sum(len(page.texts) for page in sets.dev)
    log.info("%d training lines, %d dev lines", *sizes)
    return sets


def read_dev_pages(files: Sequence[TruthFile], segmenter: Network) -> list[DevPage]:
    return [_dev_page(page, _readable(page), segmenter) for page in load_pages(files)]


def _hold_out(cut: dict[TruthFile, dict[int, TrainingLine]]) -> dict[TruthFile, list[int]]:
    if chosen := (choose_dev(list(cut)) if len(cut) >= _MANY_FILES else _spare_files(cut)):
        return {file: list(lines) for file, lines in cut.items() if file in chosen}
    held = defaultdict(list)
    for file, index in [(f, index) for f, lines in cut.items() for index in lines][1::_DEV_EVERY]:
        held[file].append(index)
    return held


def _spare_files(cut: dict[TruthFile, dict[int, TrainingLine]]) -> set[TruthFile]:
    """Choose files that together hold a fair share of the lines; none if there are no such."""
    enough, most = (share * sum(map(len, cut.values())) for share in _DEV_SHARES)
    files, chosen, lines = list(cut), set(), 0
    for index in np.random.default_rng(0).permutation(len(files)):
        if lines < enough and lines + len(cut[files[index]]) <= most:
            chosen.add(files[index])
            lines += len(cut[files[index]])
    return chosen if lines >= enough and len(files) >= _FEW_FILES else set()


def _readable(page: TrainingPage) -> list[int]:
    """Select the lines whose whole text is known, and report the others."""
    indices, faults = [], defaultdict(list)
    for index, (line, shape) in enumerate(zip(page.lines, page.shapes, strict=True)):
        text = fold_transcription(line.text)
        if has_unreadable_mark(line.text):
            faults["marked as partly unreadable"].append(line)
        elif not text:
            faults["no text"].append(line)
        elif len(text) > min(_LONGEST_TEXT, 2 * length(shape.baseline) / shape.advance + 4):
            faults["the text is too long for its strip"].append(line)
        else:
            indices.append(index)
    if not page.lines:
        log.warning("left out %s: it has no lines", page.file.xml)
    for cause, lines in faults.items():
        report_lines(page.file, lines, cause)
    return indices


def _training_lines(page: TrainingPage, segmenter: Network | None) -> dict[int, TrainingLine]:
    pyramid = Pyramid(page.grey)
    shapes = {index: [page.shapes[index]] for index in _readable(page)}
    if segmenter and shapes and not is_line_text(page.file.xml):
        for index, found in _found_whole(page, find_lines(segmenter, pyramid)):
            shapes.get(index, []).append(found)
    return {
        index: TrainingLine.of(
            [cut_canvas(pyramid, shape) for shape in cuts],
            fold_transcription(page.lines[index].text),
            page.file.collection,
        )
        for index, cuts in shapes.items()
    }


def _found_whole(page: TrainingPage, found: list[LineShape]) -> Iterator[tuple[int, LineShape]]:
    """Select the found lines that start and end where a true one does, with that one's index."""
    true = [shape.baseline for shape in page.shapes]
    match = match_baselines([shape.baseline for shape in found], true, len(page.grey))
    for own, index in match.true_of.items():
        gaps = np.hypot(*(found[own].baseline[[0, -1]] - true[index][[0, -1]]).T)
        if gaps.max() <= _MAX_END_ERROR * page.shapes[index].advance:
            yield index, found[own]


def _dev_page(page: TrainingPage, indices: Sequence[int], segmenter: Network) -> DevPage:
    pyramid, lines = Pyramid(page.grey), [page.lines[index] for index in indices]
    if is_line_text(page.file.xml):  # the segmenter cannot size a line without its page
        shapes = [page.shapes[index] for index in indices]
    else:
        shapes = size_lines(segmenter, pyramid, lines)
    strips = [cut_strip(pyramid, shape) for shape in shapes]
    return DevPage(page.file, strips, [fold_transcription(line.text) for line in lines])
