"""Draws what stands alone and is easily overlooked: ditto marks, and folio numbers in pencil."""

import math
from dataclasses import replace

import cv2
import numpy as np

from inkbeam.layout import heatmaps
from inkbeam.schemas.geometry import Array, LineShape
from inkbeam.training.pages import TrainingPage
from inkbeam.training.typesetting import (
    ASCENDER,
    SET_BASELINE,
    SET_HEIGHT,
    SET_MARGIN,
    Faces,
    Style,
)

DITTO = '"'
# A ditto mark stands for a whole cell, and its line is drawn about as long as a word.
DITTO_LENGTH = 4.5 * ASCENDER
_FOLIOS_A_PAGE, _TRIES = 2, 12
_FIGURE_HEIGHT = 0.55  # of its line's
_BLANK = 45  # of 255: paper with no more ink than this is free
_ON_PAPER = 0.75  # of the grey under the writing; the scanner's bed is darker


def ditto_mark(length: int, rng: np.random.Generator) -> Array:
    """Draw two ticks in the middle of a line, laid out as `Style.set` lays out text."""
    ink = np.zeros((SET_HEIGHT, length + 2 * SET_MARGIN), np.uint8)
    tall, gap, slant = rng.uniform(6, 17), rng.uniform(4, 11), rng.normal(0.25, 0.3)
    foot = np.array([(ink.shape[1] - gap) / 2, SET_BASELINE - rng.uniform(-2, 14)])
    pen, shade = int(rng.integers(1, 4)), int(rng.integers(130, 256))
    for start in (foot, foot + np.array([gap, rng.normal(0, 1.5)])):
        end = start + np.array([slant * tall, -tall]) + rng.normal(0, 1, 2)
        cv2.line(ink, start.astype(int).tolist(), end.astype(int).tolist(), (shade,), pen)
    return ink


def with_folio_numbers(page: TrainingPage, faces: Faces, rng: np.random.Generator) -> TrainingPage:
    """Pencil numbers on free paper beside the writing, most often near an upper corner."""
    if not page.shapes:
        return page
    grey, shapes = page.grey.copy(), list(page.shapes)
    points = np.concatenate([shape.baseline for shape in shapes])
    height = float(np.median([shape.height for shape in shapes]))
    columns, rows = points.astype(int).clip(0, np.array(grey.shape[::-1]) - 1).T
    paper = np.percentile(grey[rows, columns], 70)
    low = points.min(axis=0) - height * np.array([1, 3])
    high = points.max(axis=0) + height * np.array([1, 0])
    for _ in range(_FOLIOS_A_PAGE):
        size = height * rng.uniform(0.35, 0.95)
        ink, digits = _number(faces, size, rng)
        for _ in range(_TRIES):
            x, y = (low + (high - low) * (rng.beta(0.5, 0.35), rng.random() ** 3)).astype(int)
            area = grey[max(0, y) : y + len(ink), max(0, x) : x + ink.shape[1]]
            if area.shape != ink.shape or area.mean() < _ON_PAPER * paper:
                continue
            if np.percentile(heatmaps.ink_of(area), 99) <= _BLANK:
                area[:] = area * (1 - ink * (rng.uniform(0.08, 0.5) / max(1, ink.max())))
                ends = np.array([[x, y], [x + ink.shape[1], y]], np.float32)
                ends[:, 1] += len(ink)
                own_height = math.sqrt(height * size / _FIGURE_HEIGHT)
                shapes.append(LineShape(ends, ends[:0], own_height, ink.shape[1] / digits))
                break
    return replace(page, grey=grey, shapes=tuple(shapes))


def _number(faces: Faces, size: float, rng: np.random.Generator) -> tuple[Array, int]:
    """Write a number about `size` pixels high, cropped to its ink, and count its digits."""
    text = str(rng.integers(1, 10 ** rng.choice((1, 2, 2, 3, 3))))
    style = Style(faces.pick(rng, script=True), tracking=rng.uniform(0, 5), grain=0.25)
    ink = style.worn(style.set(text, rng), rng)
    left, top, width, height = cv2.boundingRect(ink)
    scale = size / max(height, ASCENDER / 2)
    fitted = max(2, round(width * scale * rng.uniform(0.8, 1.2))), max(2, round(height * scale))
    cropped = ink[top : top + max(1, height), left : left + max(1, width)]
    return cv2.resize(cropped, fitted, interpolation=cv2.INTER_AREA), len(text)
