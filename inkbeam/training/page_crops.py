"""Random crops of training pages, at any scale and slant, with their true heat maps."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import cv2
import numpy as np

from inkbeam.layout import heatmaps, polylines
from inkbeam.layout.strips import Pyramid
from inkbeam.schemas.geometry import Array, LineShape
from inkbeam.training.pages import TrainingPage

CROP = 224
_SIDE = CROP // heatmaps.STRIDE
_LARGEST_KEPT_HEIGHT = 64  # larger scans are reduced in memory; the network never sees more
_SUBPIXEL_BITS = 3
_STEEPEST = math.radians(55)  # up to here a line counts as upright


@dataclass(frozen=True)
class CropRecipe:
    """The chance of each kind of crop."""

    # Lines from a quarter to three times the right height: the first look at a page is at an
    # unknown scale, and must tell it.
    any_scale: float = 0.3
    turned: float = 0.14
    steep: float = 0.17
    diagonal: float = 0.05
    curved: float = 0.25
    anywhere: float = 0.2  # the rest are centred near a line
    bleed_through: float = 0.15
    blank: float = 0.05
    on_blank: float = 0.6  # of each of bleed-through, rules and dust, on a blank crop
    ruled: float = 0.15
    struck: float = 0.07
    dusty: float = 0.14  # a network that knows ditto marks takes every speck for one


@dataclass(frozen=True, eq=False)
class CropSource:
    page: Pyramid
    shapes: tuple[LineShape, ...]
    line_height: float
    paper: float  # its grey level under the writing
    collection: str

    @classmethod
    def of(cls, page: TrainingPage) -> "CropSource":
        lengths = [polylines.length(shape.baseline) for shape in page.shapes]
        heights = np.log([shape.height for shape in page.shapes])
        height = (
            float(np.exp(np.average(heights, weights=lengths))) if lengths else len(page.grey) / 30
        )
        scale = min(1.0, _LARGEST_KEPT_HEIGHT / height)
        shapes = tuple(
            _moved(shape, polylines.resample(shape.baseline, shape.height) * scale, scale)
            for shape in page.shapes
        )
        grey = Pyramid(page.grey).resized(scale) if scale < 1 else page.grey
        points = np.concatenate([shape.baseline for shape in shapes] or [np.zeros((1, 2))])
        columns, rows = points.astype(int).clip(0, np.array(grey.shape[::-1]) - 1).T
        paper = float(np.percentile(grey[rows, columns], 70))
        return cls(Pyramid(grey), shapes, height * scale, paper, page.file.collection)


@dataclass(frozen=True, eq=False)
class Crop:
    ink: Array  # (CROP, CROP) uint8
    targets: Array  # (CHANNELS, side, side)
    on_line: Array  # (side, side): where sizes are known
    unlabelled: Array  # (side, side): marks far from every true line, which may be writing


def random_crop(source: CropSource, recipe: CropRecipe, rng: np.random.Generator) -> Crop:
    grey, shapes = _view(source, recipe, rng)
    blank = rng.random() < recipe.blank
    shade = grey.astype(np.float32)
    if blank:
        shade, shapes = np.full_like(shade, rng.uniform(120, 250)), []
    unlabelled = _possible_writing(shapes, shade.astype(np.uint8), source.paper)
    if rng.random() < (recipe.on_blank if blank else recipe.bleed_through):
        verso = heatmaps.ink_of(_view(source, recipe, rng)[0])[:, ::-1].astype(np.float32)
        shade *= (
            1 - cv2.GaussianBlur(verso, (0, 0), rng.uniform(0.6, 1.3)) * rng.uniform(0, 0.2) / 255
        )
    if rng.random() < (recipe.on_blank if blank else recipe.ruled):
        shade *= _rules(rng)
    if rng.random() < recipe.struck:
        shade *= _strokes(rng)
    if rng.random() < (recipe.on_blank if blank else recipe.dusty):
        shade *= _dust(rng) if rng.random() < 0.6 else _mottle(rng, is_blank=blank)
    return Crop(heatmaps.ink_of(_rescan(shade, rng)), *_targets(shapes), unlabelled)


def crop_batches(
    sources: Sequence[CropSource], chances: Array, size: int, rng: np.random.Generator
) -> Iterator[list[Crop]]:
    """Endless batches. Where one has sideways writing, its first crop gets that as a note."""
    while True:
        drawn = rng.choice(len(sources), size, p=chances)
        crops = [random_crop(sources[place], CropRecipe(), rng) for place in drawn]
        for turned in crops[1:]:
            if turned.targets[[heatmaps.TURN_1, heatmaps.TURN_3]].any():
                crops[0] = with_margin_note(crops[0], turned, rng)
                break
        yield crops


def with_margin_note(crop: Crop, turned: Crop, rng: np.random.Generator) -> Crop:
    """Set an upright band of `turned` into blank paper of `crop`, as a note in a margin."""
    width, gap = int(rng.integers(12, 36)), int(rng.integers(3, 25))
    start = int(rng.integers(_SIDE - width))

    def mix(own: Array, other: Array, zoom: int = 1) -> Array:
        mixed = own.copy()
        mixed[..., max(0, start - gap) * zoom : (start + width + gap) * zoom] = 0
        band = slice(start * zoom, (start + width) * zoom)
        mixed[..., band] = other[..., band]
        return mixed

    return Crop(
        mix(crop.ink, turned.ink, heatmaps.STRIDE),
        mix(crop.targets, turned.targets),
        mix(crop.on_line, turned.on_line),
        mix(crop.unlabelled, turned.unlabelled),
    )


def _moved(shape: LineShape, baseline: Array, scale: float, stretch: float = 1.0) -> LineShape:
    height, advance = shape.height * scale, shape.advance * scale * stretch
    return replace(shape, baseline=baseline, height=height, advance=advance)


def _view(
    source: CropSource, recipe: CropRecipe, rng: np.random.Generator
) -> tuple[Array, list[LineShape]]:
    zoom = rng.uniform(-1.4, 1.1) if rng.random() < recipe.any_scale else rng.normal(0, 0.14)
    scale = heatmaps.LINE_HEIGHT / source.line_height * float(np.exp(zoom))
    angle = rng.normal(0, 0.25 if rng.random() < recipe.steep else 0.025)
    angle = rng.uniform(-_STEEPEST, _STEEPEST) if rng.random() < recipe.diagonal else angle
    angle += np.pi / 2 * rng.integers(1, 4) * (rng.random() < recipe.turned)
    stretch = float(np.exp(rng.normal(0, 0.1)))
    turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    forward = scale * turn @ np.array([[stretch, rng.normal(0, 0.06)], [0, 1]])
    centre = rng.uniform(0, (source.page.width, source.page.height))
    if source.shapes and rng.random() > recipe.anywhere:
        points = source.shapes[rng.integers(len(source.shapes))].baseline
        centre = points[rng.integers(len(points))] + rng.normal(0, 0.15 * CROP / scale, 2)
    swing = rng.uniform(0, 12) * (rng.random() < recipe.curved)
    period, phase = rng.uniform(45, 120), rng.uniform(0, 2 * np.pi)

    image, factor = source.page.level(1 / scale)
    side = max(CROP, round(CROP / scale / factor))
    xs = ((np.arange(side) + 0.5) * CROP / side - CROP / 2).astype(np.float32)[None]
    ys = xs.T - (swing * np.sin(xs / period + phase)).astype(np.float32)
    back = np.column_stack([np.linalg.inv(forward), centre - factor / 2]) / factor
    map_x, map_y = (a * xs + b * ys + c for a, b, c in back.astype(np.float32))
    paper = int(np.median(image[::16, ::16])) if rng.random() < 0.8 else 0
    grey = cv2.remap(image, map_x, map_y, cv2.INTER_LINEAR, borderValue=(paper,))

    shapes = []
    for shape in source.shapes:
        points = (shape.baseline - centre) @ forward.T
        if np.abs(points).max(axis=1).min() < CROP / 2 + 12 + shape.height * scale:
            points[:, 1] += swing * np.sin(points[:, 0] / period + phase)
            shapes.append(_moved(shape, points + CROP / 2, scale, stretch))
    return cv2.resize(grey, (CROP, CROP), interpolation=cv2.INTER_AREA), shapes


def _rules(rng: np.random.Generator) -> Array:
    """Draw ruled paper, as a factor on the page's brightness."""
    sheet = np.full((CROP, CROP), 255, np.uint8)
    spacing, slope, shade = rng.uniform(12, 45), rng.normal(0, 3), int(rng.integers(130, 245))
    for y in np.arange(rng.uniform(0, spacing), CROP, spacing):
        cv2.line(sheet, (0, int(y)), (CROP, int(y + slope)), (shade,), 1, cv2.LINE_AA)
    return (np.minimum(sheet, sheet.T) if rng.random() < 0.25 else sheet) / np.float32(255)


def _strokes(rng: np.random.Generator) -> Array:
    """Pen strokes that cancel a page, as a factor on its brightness."""
    sheet = np.full((CROP, CROP), 255, np.uint8)
    for _ in range(rng.integers(1, 3)):
        top, bottom = rng.integers(-CROP // 2, 3 * CROP // 2, 2).tolist()
        shade, pen = int(rng.integers(20, 140)), int(rng.integers(1, 4))
        cv2.line(sheet, (top, 0), (bottom, CROP), (shade,), pen, cv2.LINE_AA)
    return sheet / np.float32(255)


def _dust(rng: np.random.Generator) -> Array:
    """Scatter specks and spots of mould, as a factor on the page's brightness."""
    sheet = np.full((2 * CROP, 2 * CROP), 255, np.uint8)
    size, shade = np.exp(rng.uniform(0.3, 2.3)), rng.uniform(0, 1) ** 2 * 170
    count, roundness = int(np.exp(rng.uniform(2.3, 7.2)) / size) + 2, rng.uniform(0.5, 1)
    for centre in rng.integers(0, 2 * CROP, (count, 2)).tolist():
        axes = np.rint(size * rng.uniform(0.3, 1) * rng.uniform(roundness, 1, 2)).astype(int)
        grey = shade + rng.uniform(0, 40)
        cv2.ellipse(sheet, centre, axes.tolist(), rng.uniform(0, 180), 0, 360, (grey,), -1)
    return cv2.resize(sheet, (CROP, CROP), interpolation=cv2.INTER_AREA) / np.float32(255)


def _mottle(rng: np.random.Generator, is_blank: bool) -> Array:
    """Draw cloudy paper, or the speckle that a 1-bit scan makes of it, as a factor."""
    noise = rng.standard_normal((CROP, CROP), np.float32)
    cloud = cv2.GaussianBlur(noise, (0, 0), np.exp(rng.uniform(-0.3, 1.5)))
    cloud = cloud / cloud.std()
    if rng.random() < 0.5:
        return 1 + cloud * np.float32(rng.uniform(0.02, 0.13 if is_blank else 0.06))
    return cv2.GaussianBlur((cloud < rng.uniform(1.9, 2.8)).astype(np.float32), (0, 0), 0.5)


def _rescan(shade: Array, rng: np.random.Generator) -> Array:
    if rng.random() < 0.05:  # a thick pen
        shade = cv2.erode(
            shade, np.ones((2, 2), np.uint8), anchor=tuple(rng.integers(2, size=2).tolist())
        )
    if rng.random() < 0.2:
        shade = cv2.GaussianBlur(shade, (0, 0), rng.uniform(0.3, 0.8))
    paper = float(np.median(shade[::4, ::4]))
    shade = paper + (shade - paper) * float(np.exp(rng.uniform(-0.7, 0.6)))
    if rng.random() < 0.3:
        shade = shade + rng.standard_normal(shade.shape, np.float32) * rng.uniform(0, 5)
    if rng.random() < 0.06:  # card, or a carbon copy's flimsy
        grain = cv2.GaussianBlur(rng.standard_normal(shade.shape, np.float32), (0, 0), 0.7)
        shade = shade + grain * rng.uniform(5, 25)
    return np.clip(shade, 0, 255).astype(np.uint8)


def _fixed_point(points: Array, reduction: int) -> Array:
    return np.rint((points / reduction - 0.5) * 2**_SUBPIXEL_BITS).astype(np.int32)


def _targets(shapes: list[LineShape]) -> tuple[Array, Array]:
    # Lines and dots are drawn at the input's size and averaged down, for soft, exact edges.
    fine = np.zeros((heatmaps.TURN_1, CROP, CROP), np.uint8)
    targets = np.zeros((heatmaps.CHANNELS, _SIDE, _SIDE), np.float32)
    on_line = np.zeros((_SIDE, _SIDE), np.float32)
    for shape in shapes:
        across, down = (shape.baseline[-1] - shape.baseline[0]).tolist()
        angle = math.atan2(down, across)
        quarters = round(angle / (math.pi / 2)) % 4 if abs(angle) > _STEEPEST else 0
        direction = np.array([math.cos(angle), math.sin(angle)])
        body = shape.baseline + direction[::-1] * (0.1 * shape.height, -0.1 * shape.height)
        points = [_fixed_point(body, heatmaps.STRIDE)]
        thickness = max(1, round(0.45 * shape.height / heatmaps.STRIDE))
        fills = [
            (on_line, 1.0),
            (targets[heatmaps.LOG_HEIGHT], math.log(shape.height / heatmaps.LINE_HEIGHT)),
            (targets[heatmaps.LOG_ADVANCE], math.log(shape.advance / heatmaps.ADVANCE)),
        ]
        if quarters:
            fills.append((targets[heatmaps.TURN_1 + quarters - 1], 1.0))
        else:
            trim = min(heatmaps.END_TRIM * shape.height, math.hypot(across, down) / 4)
            _draw_baseline(fine, shape, trim * direction)
        for plane, value in fills:
            cv2.polylines(plane, points, False, (value,), thickness, shift=_SUBPIXEL_BITS)
    for plane, drawn in zip(targets, fine, strict=False):
        plane[:] = cv2.resize(drawn, (_SIDE, _SIDE), interpolation=cv2.INTER_AREA) / 255
    return targets, on_line


def _draw_baseline(planes: Array, shape: LineShape, trim: Array) -> None:
    trimmed = shape.baseline.copy()
    trimmed[0] += trim
    trimmed[-1] -= trim
    points = _fixed_point(trimmed, 1)
    thickness = max(2, round(0.17 * shape.height))
    cv2.polylines(
        planes[heatmaps.BASELINE], [points], False, (255,), thickness, shift=_SUBPIXEL_BITS
    )
    radius = round(0.22 * shape.height * 2**_SUBPIXEL_BITS)
    for channel, point in ((heatmaps.START, points[0]), (heatmaps.END, points[-1])):
        cv2.circle(planes[channel], point.tolist(), radius, (255,), -1, shift=_SUBPIXEL_BITS)


def _possible_writing(shapes: list[LineShape], grey: Array, paper: float) -> Array:
    """Mask the marks far from every true line that are neither rules nor the sheet's edge."""
    ink, light = (
        cv2.resize(image, (_SIDE, _SIDE), interpolation=cv2.INTER_AREA)
        for image in (heatmaps.ink_of(grey), cv2.blur(grey, (9, 9)))
    )
    square = np.ones((7, 7), np.uint8)
    for kernel in (np.ones((1, 21), np.uint8), np.ones((21, 1), np.uint8)):
        ink = cv2.morphologyEx(ink, cv2.MORPH_TOPHAT, kernel)
    on_paper = cv2.erode(light, np.ones((11, 11), np.uint8)) > 0.45 * paper
    marks = cv2.dilate((ink > 25).astype(np.uint8), square) * on_paper
    for shape in shapes:
        points = _fixed_point(shape.baseline, heatmaps.STRIDE)
        thickness = max(2, round(1.4 * shape.height / heatmaps.STRIDE))
        cv2.polylines(marks, [points], False, (0,), thickness, shift=_SUBPIXEL_BITS)
    return marks.astype(bool)
