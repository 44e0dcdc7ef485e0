"""Cuts a line as its recogniser saw lines in training, by the model folder's `StripFormat`."""

from collections.abc import Sequence
from dataclasses import replace

import cv2
import numpy as np
from PIL import Image

from inkbeam.layout import polylines
from inkbeam.layout.centre_line import centred
from inkbeam.layout.strips import Pyramid, cut_strip, straighten, strip_span
from inkbeam.models.strip_format import StripFormat
from inkbeam.schemas.geometry import Array, LineShape, TruthLine
from inkbeam.schemas.records import Line

Window = tuple[float, float, float, float]  # start and end along a baseline; top and bottom

_MAX_WIDTH = 16_384
_MAX_OVERSAMPLING = 3  # a finer scan than this shows the recogniser nothing more
# In line heights from the baseline: where every letter has ink, and where dots and commas lie.
_CORE, _NEAR = (-0.25, -0.05), (-0.62, 0.15)
# What an outline holds at the least, and the paper between it and the ink.
_OUTLINE, _SLACK = (-0.6, 0.15), 0.04  # chosen on three dev pages, with one small model


def cut_line(form: StripFormat, page: Pyramid, shape: LineShape, outlined: bool = False) -> Line:
    """Cut a line's strip. With `outlined`, its polygon was given, and so bounds its ink."""
    if form.cut == "ink":
        return Line(shape, cut_strip(page, shape))
    crop = _within_outline if outlined else _around_ink
    return cut_picture(form, shape, *crop(form, page, shape))


def cut_picture(
    form: StripFormat, shape: LineShape, picture: Array, start: float, end: float
) -> Line:
    """Make a line from its picture, which reaches from `start` to `end` along the baseline."""
    strip = strip_of(form, picture)
    margin = form.padding * (end - start) / (strip.shape[1] - 2 * form.padding)
    span = np.array([start - margin, end + margin], np.float32).tolist()
    return Line(replace(shape, span=tuple(span)), strip)


def cut_given_lines(
    form: StripFormat, page: Pyramid, shapes: Sequence[LineShape], given: Sequence[TruthLine]
) -> tuple[Line, ...]:
    pairs = zip(shapes, given, strict=True)
    return tuple(cut_line(form, page, shape, len(own.polygon) >= 3) for shape, own in pairs)


def strip_of(form: StripFormat, picture: Array) -> Array:
    """Turn a grey image of one line into the strip of a converted recogniser."""
    if form.bitonal:
        picture = cv2.threshold(picture, 0, 255, cv2.THRESH_OTSU)[1]
    if form.cut == "centred":
        picture = centred(picture, form.height)
    width = int(picture.shape[1] * form.height / picture.shape[0])
    size = int(np.clip(width, max(1, form.min_width - 2 * form.padding), _MAX_WIDTH)), form.height
    scaled = np.asarray(Image.fromarray(picture).resize(size, Image.Resampling.LANCZOS))
    return np.pad(255 - scaled, ((0, 0), (form.padding, form.padding)))


def _within_outline(
    form: StripFormat, page: Pyramid, shape: LineShape
) -> tuple[Array, float, float]:
    outline = _beside_baseline(shape)
    (start, top), (end, bottom) = outline.min(axis=0), outline.max(axis=0) + 1
    if min(end - start, bottom - top) < 3:
        return _around_ink(form, page, shape)
    picture = _sampled(form, page, shape, (start, end, top, bottom))
    if form.cut == "outline":
        scale = np.divide(picture.shape[::-1], (end - start, bottom - top))
        corners = np.rint((outline - (start, top)) * scale).astype(np.int32)
        inside = cv2.fillPoly(np.zeros_like(picture), [corners], (1,))
        picture = _masked(form, picture, inside)
    return picture, start, end


def _beside_baseline(shape: LineShape) -> Array:
    """Map a line's polygon to distances along its baseline and below it."""
    points = shape.polygon.astype(float)
    if len(shape.baseline) > 2:  # a straight edge bends with the baseline
        points = polylines.resample(np.concatenate([points, points[:1]]), shape.height / 2)
    along = polylines.spread(0, polylines.length(shape.baseline), 4 * len(shape.baseline))
    offsets = points[:, None] - polylines.points_at(shape.baseline, along)
    nearest = (offsets**2).sum(axis=2).argmin(axis=1)
    x, y = offsets[np.arange(len(points)), nearest].T
    normal_x, normal_y = polylines.normals_at(shape.baseline, along[nearest], 2 * shape.height).T
    return np.column_stack(
        [along[nearest] + x * normal_y - y * normal_x, x * normal_x + y * normal_y]
    )


def _around_ink(form: StripFormat, page: Pyramid, shape: LineShape) -> tuple[Array, float, float]:
    """Crop to the line's own ink, without what reaches in from its neighbours."""
    start, end = strip_span(shape)
    top = -polylines.ASCENT * shape.height
    picture = _sampled(form, page, shape, (start, end, top, top + shape.height))
    ink = cv2.threshold(picture, 0, 1, cv2.THRESH_BINARY_INV | cv2.THRESH_OTSU)[1]
    own = _own_ink(ink)
    if not own.any():
        return picture, start, end
    rows, columns = picture.shape
    strays = cv2.dilate(ink - own, np.ones((3, 3), np.uint8)) > own
    picture[strays] = np.median(picture)
    if form.cut == "outline":  # black close to the ink, where a polygon has little, reads as ink
        own[_row(_OUTLINE[0], rows) : _row(_OUTLINE[1], rows)] |= own.max(axis=0)
        own = cv2.dilate(own, np.ones((2 * round(_SLACK * rows) + 1,) * 2, np.uint8))
    x, y, width, height = cv2.boundingRect(own)
    pixel = (end - start) / columns
    return picture[y : y + height, x : x + width], start + x * pixel, start + (x + width) * pixel


def _own_ink(ink: Array) -> Array:
    rows = len(ink)
    count, blobs, boxes, centres = cv2.connectedComponentsWithStats(ink)
    inner = (boxes[:, 1] > 0) & (boxes[:, 1] + boxes[:, 3] < rows)
    own = inner & (centres[:, 1] > _row(_NEAR[0], rows)) & (centres[:, 1] < _row(_NEAR[1], rows))
    core = blobs[_row(_CORE[0], rows) : _row(_CORE[1], rows) + 1]
    own |= np.bincount(core.ravel(), minlength=count) > 0
    own[0] = False
    return np.asarray(own.astype(np.uint8)[np.asarray(blobs, np.int32)])


def _row(below_baseline: float, rows: int) -> int:
    return int((polylines.ASCENT + below_baseline) * rows)


def _masked(form: StripFormat, picture: Array, inside: Array) -> Array:
    if form.bitonal:  # before the black would sway the threshold
        picture = cv2.threshold(picture, 0, 255, cv2.THRESH_OTSU)[1]
    return np.asarray(picture * inside)


def _sampled(form: StripFormat, page: Pyramid, shape: LineShape, window: Window) -> Array:
    start, end, top, bottom = window
    scale = min(1, _MAX_OVERSAMPLING * form.height / (bottom - top), 10_000 / (end - start))
    size = max(2, round((end - start) * scale)), max(2, round((bottom - top) * scale))
    return straighten(page, shape, window, size)
