"""Finds the baseline in an image of a single line, and cuts its strip."""

from dataclasses import replace

import cv2
import numpy as np

from inkbeam.layout.cutting import cut_picture
from inkbeam.layout.segment import size_lines
from inkbeam.layout.strips import Pyramid, cut_strip
from inkbeam.schemas.errors import BadFileError
from inkbeam.schemas.geometry import Array, TruthLine
from inkbeam.schemas.records import Box, Line
from inkbeam.serving.networks import Networks

_MIN_HEIGHT, _MAX_HEIGHT, _MAX_ASPECT = 8, 2000, 200
_WORKING_HEIGHT = 64
_SLOPES = np.linspace(-0.08, 0.08, 17)


def cut_whole_image(networks: Networks, grey: Array, path: str) -> Line:
    """Cut an image as one line. The segmenter only measures its writing."""
    height, width = grey.shape
    paper, baseline, _ = lay_on_paper(grey, path)
    margin = height  # of paper, on each side
    baseline = np.rint(baseline).clip(margin, (margin + width, margin + height)).astype(np.float32)
    outline = np.array(Box(0, 0, width, height).corners, np.float32)
    page = Pyramid(paper)
    (shape,) = size_lines(
        networks.heat_maps, page, [TruthLine("", baseline, outline + margin, "", 0)]
    )
    in_image = replace(shape, baseline=shape.baseline - margin, polygon=outline)
    if networks.strip_format.cut != "ink":
        left = float(in_image.baseline[0, 0])
        return cut_picture(networks.strip_format, in_image, grey, -left, width - left)
    return Line(in_image, cut_strip(page, shape))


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
