"""Turns a stored line into a new training strip each time: affine, elastic, morphological."""

from dataclasses import dataclass

import cv2
import numpy as np

from inkbeam.layout.polylines import ASCENT
from inkbeam.layout.strips import (
    MARGIN,
    STRIP_ADVANCE,
    STRIP_HEIGHT,
    Pyramid,
    lift_ink,
    straighten,
    strip_span,
)
from inkbeam.schemas.geometry import Array, LineShape

# A canvas is a straightened line, finer than a strip and with paper around it to distort into.
ZOOM = 1.3
CANVAS_HEIGHT = 76
CANVAS_BASELINE = 48
CANVAS_ADVANCE = STRIP_ADVANCE * ZOOM
CANVAS_MARGIN = 2.0 * CANVAS_ADVANCE


@dataclass(frozen=True)
class Augmentation:
    """Standard deviations of the distortions, in pixels of the strip where they are lengths."""

    slant: float = 0.15  # shear; hands differ most in this
    height: float = 0.09  # log scale; covers the segmenter's error in a line's height
    width: float = 0.11  # log scale; covers its error in the width of a character
    baseline_shift: float = 1.2
    baseline_wander: float = 0.6
    ends: float = 3.5  # where the baseline starts and stops
    elastic: float = 0.42
    morphology_chance: float = 0.18
    scan_chance: float = 1.0  # of blur, contrast and noise
    clutter_chance: float = 0.0  # of each: a ruled line, bleed-through, a faded patch, a dry pen


AUGMENTATIONS = {
    "none": Augmentation(0, 0, 0, 0, 0, 0, 0, 0, 0),
    "mild": Augmentation(0.1, 0.06, 0.07, 0.8, 0.3, 3.0, 0.2, 0.08, clutter_chance=0.02),
    "usual": Augmentation(),
    "strong": Augmentation(0.24, 0.13, 0.14, 1.5, 0.8, 3.5, 0.6, 0.3, clutter_chance=0.12),
}


def cut_canvas(page: Pyramid, shape: LineShape) -> Array:
    """Cut a line as (CANVAS_HEIGHT, width) grey."""
    start, end = strip_span(shape)
    extra = (CANVAS_MARGIN / CANVAS_ADVANCE - MARGIN) * shape.advance
    row = shape.height / (STRIP_HEIGHT * ZOOM)
    window = (
        start - extra,
        end + extra,
        -CANVAS_BASELINE * row,
        (CANVAS_HEIGHT - CANVAS_BASELINE) * row,
    )
    width = round((end - start + 2 * extra) / shape.advance * CANVAS_ADVANCE)
    return straighten(page, shape, window, (width, CANVAS_HEIGHT))


def strip_width(canvas: Array) -> float:
    """Return the width of the undistorted strip."""
    return float((canvas.shape[1] - 2 * CANVAS_MARGIN) / ZOOM + 2 * MARGIN * STRIP_ADVANCE)


def distort(canvas: Array, width: int, amounts: Augmentation, rng: np.random.Generator) -> Array:
    """Distort a canvas at random into a (STRIP_HEIGHT, width) strip, as `cut_strip` gives."""
    jitter = np.clip(rng.normal(0, amounts.ends, 2), -0.7 * STRIP_ADVANCE, 1.2 * STRIP_ADVANCE)
    before, after = CANVAS_MARGIN - (MARGIN * STRIP_ADVANCE + jitter) * ZOOM
    columns = np.linspace(before, canvas.shape[1] - 1 - after, width, dtype=np.float32)[None]
    rows = (np.arange(STRIP_HEIGHT, dtype=np.float32)[:, None] + 0.5 - ASCENT * STRIP_HEIGHT) * ZOOM

    def field(grid_rows: int, spacing: int, deviation: float) -> Array:
        grid = rng.normal(0, deviation * ZOOM, (grid_rows, width // spacing + 2)).astype(np.float32)
        return cv2.resize(grid, (width, STRIP_HEIGHT), interpolation=cv2.INTER_CUBIC)

    elastic = amounts.elastic * rng.uniform(0, 2)
    xs = columns + (rows + 5) * rng.normal(0, amounts.slant) + field(4, 12, elastic)
    xs += field(1, 40, 2 * elastic)
    ys = rows * float(np.exp(rng.normal(0, amounts.height))) + field(4, 12, 0.8 * elastic)
    ys += CANVAS_BASELINE - 0.5 + rng.normal(0, amounts.baseline_shift * ZOOM)
    ys += field(1, 80, amounts.baseline_wander)
    canvas = _change_pen(canvas, rng) if rng.random() < amounts.morphology_chance else canvas
    grey = cv2.remap(canvas, xs, ys, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)
    ink = _change_scan(grey, rng) if rng.random() < amounts.scan_chance else lift_ink(grey)
    return _clutter(ink, amounts.clutter_chance, rng)


def _clutter(ink: Array, chance: float, rng: np.random.Generator) -> Array:
    faded, dry, bled, ruled = rng.random(4) < chance
    height, width = ink.shape
    if dry:  # whole words grow thin and pale, until the pen is dipped again
        flow = rng.uniform(-0.6, 1.4, (1, width // 70 + 2)).astype(np.float32)
        flow = cv2.resize(flow, (width, height)).clip(0, 1)
        thin = np.maximum(ink - rng.uniform(0, 70), 0) * rng.uniform(0.25, 0.55)
        ink = (flow * ink + (1 - flow) * thin).astype(np.uint8)
    if faded:
        strength = rng.uniform(0.35, 1.2, (3, width // 24 + 2)).clip(max=1)
        ink = (ink * cv2.resize(strength, (width, height))).astype(np.uint8)
    if bled:
        verso = cv2.GaussianBlur(np.roll(ink[:, ::-1], rng.integers(height), 0), (0, 0), 0.9)
        ink = np.maximum(ink, (verso * rng.uniform(0.2, 0.55)).astype(np.uint8))
    if ruled:
        rule, row = np.zeros_like(ink), int(rng.integers(height // 2, height))
        ends = (0, row), (width, row + int(rng.integers(-4, 5)))
        ink = np.maximum(ink, cv2.line(rule, *ends, (int(rng.integers(50, 200)),), 1, cv2.LINE_AA))
    return ink


def _change_pen(canvas: Array, rng: np.random.Generator) -> Array:
    kernel = np.ones([(1, 2), (2, 1), (2, 2)][rng.integers(3)], np.uint8)
    changed = (cv2.erode if rng.random() < 0.6 else cv2.dilate)(canvas, kernel)
    share = rng.uniform(0.5, 1)
    return cv2.addWeighted(changed, share, canvas, 1 - share, 0)


def _change_scan(grey: Array, rng: np.random.Generator) -> Array:
    chance = rng.random()
    if chance < 0.06:
        grey = cv2.GaussianBlur(grey, (0, 0), rng.uniform(0.4, 0.9))
    elif chance < 0.35:  # undoes the blur of resampling twice, which real strips do not have
        grey = cv2.addWeighted(grey, 1.6, cv2.GaussianBlur(grey, (3, 3), 0), -0.6, 0)
    if rng.random() < 0.04:  # pencil, little darker than the paper's grain
        paper, grain = float(np.median(grey[::4, ::4])), rng.standard_normal(grey.shape, np.float32)
        faint = (grey - paper) * (rng.uniform(14, 45) / max(20, paper - float(grey.min())))
        grey = (200 + faint + grain * rng.uniform(0.4, 1.6)).clip(0, 255).astype(np.uint8)
    ink = lift_ink(grey).astype(np.float32) / 255
    if rng.random() < 0.04:  # a 1-bit scan
        ink = np.clip((ink - rng.uniform(0.2, 0.45)) * 5 + 0.5, 0, 0.9)
    ink = ink ** float(np.exp(rng.normal(0, 0.2))) * rng.uniform(0.8, 1.15)
    if rng.random() < 0.2:
        ink += rng.standard_normal(ink.shape, np.float32) * rng.uniform(0, 0.07)
    return (np.clip(ink, 0, 1) * 255).astype(np.uint8)
