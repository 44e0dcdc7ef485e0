"""Tells a page with marks on it from a blank one, with no network."""

import cv2
import numpy as np

from inkbeam.layout.strips import Pyramid
from inkbeam.schemas.geometry import Array

_PIXELS, _MAX_SIDE = 1_000_000, 4000  # the page is judged at this size; lengths are in its pixels
_PAPER_STEP, _PAPER_WINDOW = 4, 15  # the paper is the median of every fourth pixel nearby
# A mark is this much darker than the paper, as a share of it and in deviations of the grain.
_MIN_CONTRAST, _MIN_DEVIATIONS = 0.15, 5
_EDGE = 0.75  # where the paper nearby falls to this share, the sheet ends
_NEGATIVE = 128  # a darker page may have light marks
_RULE_LENGTH = 61
_MIN_ELONGATION = 4.5  # squared diagonal over area; a round speck has 2.5
_MIN_STROKE, _MIN_STROKES = 12, 25  # the length of one, and of all together
_MIN_SHARE = 0.1  # of the length of all marks; among many specks, some touch by chance


def has_ink(page: Pyramid) -> bool:
    """Tell whether a page has strokes that are not grain, specks, rules or the sheet's edge."""
    scale = (_PIXELS / (page.width * page.height)) ** 0.5
    grey = page.resized(min(1.0, scale, _MAX_SIDE / max(page.width, page.height)))
    return _has_strokes(grey) or (cv2.mean(grey)[0] < _NEGATIVE and _has_strokes(~grey))


def _has_strokes(grey: Array) -> bool:
    marks = _marks(grey)
    marks[_rules(marks) | _rules(marks.T).T] = 0
    words = cv2.morphologyEx(marks, cv2.MORPH_CLOSE, np.ones((1, 3), np.uint8))
    *_, widths, heights, areas = cv2.connectedComponentsWithStats(words)[2][1:].T
    lengths = np.hypot(widths, heights)
    strokes = (lengths >= _MIN_STROKE) & (lengths**2 >= _MIN_ELONGATION * areas)
    return bool(lengths[strokes].sum() >= max(_MIN_STROKES, _MIN_SHARE * lengths.sum()))


def _marks(grey: Array) -> Array:
    """Mask, as uint8, what stands out from the sheet."""
    coarse = cv2.medianBlur(grey[::_PAPER_STEP, ::_PAPER_STEP], _PAPER_WINDOW)
    window = np.ones((_PAPER_WINDOW // 2,) * 2, np.uint8)
    inside = cv2.erode(coarse, window) >= _EDGE * cv2.dilate(coarse, window)
    paper, on_sheet = (cv2.resize(p, grey.shape[::-1]) for p in (coarse, inside.astype(np.uint8)))
    grain = 1.48 * float(np.median(cv2.absdiff(paper, grey)[::3, ::3]))
    least = np.maximum(_MIN_CONTRAST * np.maximum(paper, 64), _MIN_DEVIATIONS * grain)
    return np.asarray(on_sheet * (cv2.subtract(paper, grey) > least))


def _rules(marks: Array) -> Array:
    """Mask the long, nearly level lines."""
    thickened = cv2.dilate(marks, np.ones((3, 1), np.uint8))
    rules = cv2.morphologyEx(thickened, cv2.MORPH_OPEN, np.ones((1, _RULE_LENGTH), np.uint8))
    return np.asarray(cv2.dilate(rules, np.ones((3, 3), np.uint8)) > 0)
