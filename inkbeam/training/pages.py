"""Finds transcribed pages, splits them, and derives each line's size from its ground truth."""

import fnmatch
import logging
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from inkbeam.formats.folding import fold_transcription, has_unreadable_mark
from inkbeam.formats.groundtruth import fit_to_image, parse_truth
from inkbeam.formats.line_texts import TEXT_SUFFIX, find_line_images, is_line_text
from inkbeam.formats.textfiles import MARKED_OR_UTF8, read_text
from inkbeam.formats.truthfiles import TruthFile, find_truth_files
from inkbeam.images.scan import Scan
from inkbeam.layout import polylines
from inkbeam.layout.line_images import lay_on_paper
from inkbeam.schemas.errors import BadFileError, UsageError
from inkbeam.schemas.geometry import Array, LineShape, TruthLine

log = logging.getLogger(__name__)

# A short line says little about the hand's width, so it is pulled towards the page's by the
# weight of this many characters.
_PRIOR_CHARACTERS = 6
_USUAL_ADVANCES_A_PITCH = 3.0
# Height over the geometric mean of pitch and advance: 56 px for a 48 px pitch and 16 px letters.
_HEIGHT_FACTOR = 2.02
_LINES_NAMED = 5  # a page with one corrected line has hundreds without text
_DEV_SHARE = 0.1
_MAX_DEV_PAGES = 20
_MAX_DEV_LINE_IMAGES = 500
_MIN_ADVANCE_A_CORE = 0.7  # nine lines in ten are wider than 0.84 of their small letters' height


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
    """Split files into training and dev. Folders named `test` are not read."""
    found = _find(data)
    named_dev = _find(dev) if dev else [file for file in found if file.split == "dev"]
    held_out = {file.xml.resolve() for file in named_dev}
    train = [f for f in found if f.split not in ("dev", "test") and f.xml.resolve() not in held_out]
    if not train:
        raise UsageError("every page is a dev or a test page; none is left to train on")
    return train, named_dev


def _find(roots: Sequence[Path]) -> list[TruthFile]:
    found = {}
    for root in roots:
        if not root.exists():
            raise UsageError(f"{root}: no such file or folder")
        files = find_line_images([root])
        if not is_line_text(root):
            with suppress(UsageError):  # that it holds no XML
                files += find_truth_files([root])
        if not files:
            raise UsageError(f"{root}: it holds no ALTO, PAGE or {TEXT_SUFFIX} file")
        found.update({file.xml.resolve(): file for file in files})
    return list(found.values())


def choose_dev(files: Sequence[TruthFile]) -> set[TruthFile]:
    """Hold out a tenth of the files, the same ones each time."""
    most = _MAX_DEV_LINE_IMAGES if all(is_line_text(f.xml) for f in files) else _MAX_DEV_PAGES
    count = min(most, max(1, round(_DEV_SHARE * len(files))))
    return {files[index] for index in np.random.default_rng(0).permutation(len(files))[:count]}


def load_pages(files: Iterable[TruthFile]) -> Iterator[TrainingPage]:
    """Decode pages one at a time. A bad one is reported and left out."""
    for file in files:
        try:
            if file.image is None:
                named = f", and {file.named:.200} was not found" if file.named else ""
                raise BadFileError(
                    str(file.xml), f"no image of the same name lies beside it{named}"
                )
            scan = Scan(file.image.read_bytes(), str(file.image))
            if file.named and scan.frame_count > 1:
                raise BadFileError(str(file.xml), f"it does not tell which page of {file.named}")
            yield _line_image(file, scan.grey()) if is_line_text(file.xml) else _page(file, scan)
        except BadFileError as error:
            log.warning("left out %s", error)
        except OSError as error:
            log.warning("left out %s: cannot be read (%s)", error.filename, error.strerror)


def _page(file: TruthFile, scan: Scan) -> TrainingPage:
    grey, truth = scan.grey(), parse_truth(file.xml.read_bytes(), str(file.xml))
    truth = fit_to_image(truth, grey.shape[1], grey.shape[0], str(file.xml), scan.place)
    named = [replace(line, id=line.id or str(n)) for n, line in enumerate(truth.lines, 1)]
    lines = tuple(line for line in named if polylines.length(line.baseline) >= 2)
    if len(lines) < len(named):
        lost = [line for line in named if line not in lines]
        report_lines(file, lost, "the baseline has no length, or lies outside the image")
    return TrainingPage(file, grey, lines, true_shapes(lines))


def _line_image(file: TruthFile, grey: Array) -> TrainingPage:
    text = read_text(file.xml, MARKED_OR_UTF8).strip()
    if "\n" in text:
        raise BadFileError(str(file.xml), "it holds more than one line of text")
    paper, baseline, core = lay_on_paper(grey, str(file.image))
    line = TruthLine("1", baseline, baseline[:0], text, 0)
    (shape,) = true_shapes([line])
    # Its own text is all that sizes a lone line, so without this no text would be too long.
    shape = replace(shape, advance=max(shape.advance, _MIN_ADVANCE_A_CORE * core))
    return TrainingPage(file, paper, (line,), (shape,))


def report_lines(file: TruthFile, lines: Sequence[TruthLine], cause: str) -> None:
    names = ", ".join(line.id for line in lines[:_LINES_NAMED])
    names += f" and {len(lines) - _LINES_NAMED:,} more" if lines[_LINES_NAMED:] else ""
    log.warning("left out %s, line%s %s: %s", file.xml, "s" * (len(lines) > 1), names, cause)


def true_shapes(lines: Sequence[TruthLine]) -> tuple[LineShape, ...]:
    """Size lines by their text and spacing: outlines differ too much from tool to tool."""
    if not lines:
        return ()
    lengths = np.array([polylines.length(line.baseline) for line in lines])
    counts = np.array(
        [0 if has_unreadable_mark(ln.text) else len(fold_transcription(ln.text)) for ln in lines]
    )
    known = counts > 0
    pitch = polylines.page_pitch([line.baseline for line in lines])
    if known.any():
        own = lengths[known] / counts[known]
        # A paragraph pasted into one line must not outweigh the rest of the page.
        usual = float(np.median(np.repeat(own, counts[known] * (own > np.median(own) / 4))))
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


def collection_shares(sizes: Mapping[str, float], weights: Mapping[str, float]) -> dict[str, float]:
    """Share out training by the root of each collection's size, so that none drowns the rest.

    `weights` multiply the shares of the collections whose names fit their patterns.
    """
    shares = {name: size**0.5 for name, size in sizes.items()}
    for pattern, weight in weights.items():
        if not (names := fnmatch.filter(shares, pattern)):
            raise UsageError(f"--weight: `{pattern}` is none of {', '.join(sorted(shares))}")
        shares.update({name: shares[name] * weight for name in names})
    if not (total := sum(shares.values())):
        raise UsageError("--weight leaves no collection to train on")
    return {name: share / total for name, share in shares.items()}
