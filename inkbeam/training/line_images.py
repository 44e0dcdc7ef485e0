"""Reads images of single lines, each beside a `.gt.txt`, as Kraken and Tesseract use."""

import os
from collections.abc import Sequence
from functools import cache
from pathlib import Path

import cv2
import numpy as np

from inkbeam.formats.truthfiles import TruthFile
from inkbeam.images.suffixes import IMAGE_SUFFIXES
from inkbeam.schemas.errors import BadFileError
from inkbeam.schemas.geometry import Array
from inkbeam.storage.files import walk

TEXT_SUFFIX = ".gt.txt"
_SPLITS = ("train", "dev", "test")
_VARIANTS = (".nrm", ".bin")  # OCRopus puts these before an image's suffix
_MIN_HEIGHT, _MAX_HEIGHT, _MAX_ASPECT = 8, 2000, 200
_WORKING_HEIGHT = 64
_SLOPES = np.linspace(-0.08, 0.08, 17)


def is_line_text(path: Path) -> bool:
    return path.name.lower().endswith(TEXT_SUFFIX) and not path.name.startswith(".")


def find_line_images(roots: Sequence[Path]) -> list[TruthFile]:
    """Find line images, each as a page of one line whose `xml` is the text file."""
    images_in, found = cache(_images_by_stem), {}
    for root in (Path(os.path.abspath(root)) for root in roots):
        for text in filter(is_line_text, map(Path, walk(str(root))) if root.is_dir() else [root]):
            folder, stem = text.parent, text.name[: -len(TEXT_SUFFIX)]
            images = (images_in(folder).get(stem + variant) for variant in ("", *_VARIANTS))
            below = reversed(text.relative_to(root).parts[:-1])
            found[text.resolve()] = TruthFile(
                text,
                next(filter(None, images), None),
                folder.parent.name if folder.name in _SPLITS else folder.name,
                next((part for part in below if part in _SPLITS), None),
            )
    return list(found.values())


def _images_by_stem(folder: Path) -> dict[str, Path]:
    return {f.stem: f for f in sorted(folder.iterdir()) if f.suffix.lower() in IMAGE_SUFFIXES}


def lay_on_paper(grey: Array, path: str) -> tuple[Array, Array, float]:
    """Pad a line image with paper, and find its baseline and x-height."""
    height, width = grey.shape
    if not _MIN_HEIGHT <= height <= _MAX_HEIGHT or width > _MAX_ASPECT * height:
        raise BadFileError(path, f"{width} x {height} pixels is not the size of one line")
    grey, scale = _without_mask(grey), _WORKING_HEIGHT / height
    size = max(2, round(width * scale)), _WORKING_HEIGHT
    small = cv2.resize(grey, size, interpolation=cv2.INTER_AREA)
    marks = cv2.morphologyEx(small, cv2.MORPH_BLACKHAT, np.ones((15, 15), np.uint8))
    ink = cv2.threshold(marks, 0, 1, cv2.THRESH_OTSU)[1]
    if not ink.any():
        raise BadFileError(path, "the image is blank")
    baseline, core = _core_zone(ink)
    paper = np.pad(grey, height, constant_values=int(np.median(grey)))
    return paper, baseline / scale + height, core / scale


def _without_mask(grey: Array) -> Array:
    """Turn into paper the black or white that tools paint outside a line's outline."""
    inside = (grey > 0) & (grey < 255)
    if inside.mean() < 0.25:  # a 1-bit image
        return grey
    _, patches = cv2.connectedComponents((~inside).astype(np.uint8))
    corners = patches[[0, 0, -1, -1], [0, -1, 0, -1]]
    mask = np.isin(patches, corners[corners > 0]).astype(np.uint8)
    grown = cv2.dilate(mask, np.ones((3, 3), np.uint8))
    return np.where(grown, np.median(grey[inside]), grey).astype(np.uint8)


def _core_zone(ink: Array) -> tuple[Array, float]:
    """Find the foot and height of the densest band of rows, along the best slope."""
    rows, columns = np.nonzero(ink)
    ends = np.array([columns.min(), columns.max() + 1])

    def profile(slope: float) -> Array:
        levelled = rows - slope * (columns - ends.mean())
        return np.histogram(levelled, len(ink), (-0.5, len(ink) - 0.5))[0].astype(float)

    slope = max(sorted(_SLOPES, key=abs), key=lambda slope: (profile(slope) ** 2).sum())
    counts = profile(slope)
    excess = np.concatenate([[0], np.cumsum(counts - 0.5 * counts.max())])
    foot = int(np.argmax(excess - np.minimum.accumulate(excess)))
    top = int(np.argmin(excess[: foot + 1]))
    baseline = np.column_stack([ends, foot + slope * (ends - ends.mean())])
    return baseline.astype(np.float32), foot - top
