"""Finds which way up a page was scanned, and whether it is a negative.

An ordinary page is known by the glance that the segmenter takes anyway, so it costs nothing more.
"""

from dataclasses import dataclass, replace

import cv2
import numpy as np

from inkbeam.layout import heatmaps
from inkbeam.layout.heatmaps import Network
from inkbeam.layout.segment import Glance, glance_at
from inkbeam.layout.strips import Pyramid
from inkbeam.schemas.geometry import Array

# Of fine detail, the share that is lighter than its surroundings. It was at most 0.15 on 161
# training and dev pages, and so at least 0.85 on their negatives.
_SURELY_POSITIVE = 0.25
_GROUND_WINDOW = 15  # pixels of the glance; in a smaller one a thick pen would be the ground
# So wide a median is slow. A sample of the pixels gave that share to within 0.04 on dev pages.
_SAMPLE_STEP, _SAMPLE_ERROR = 3, 0.08
_RIVAL_SHARE = 0.5  # of the upright writing; small print upside down is half taken for upright


@dataclass(frozen=True)
class Upright:
    """A page with dark writing that runs from left to right."""

    glance: Glance
    quarters: int  # by which the scan was turned anticlockwise
    is_negative: bool = False


def set_upright(network: Network, grey: Array, may_turn: bool = True) -> Upright:
    glance = glance_at(network, Pyramid(grey))
    as_scanned = _turn(network, glance) if may_turn else Upright(glance, 0)
    sample = glance.view.grey[::_SAMPLE_STEP, ::_SAMPLE_STEP]
    if _light_share(sample, _GROUND_WINDOW // _SAMPLE_STEP) <= _SURELY_POSITIVE - _SAMPLE_ERROR:
        return as_scanned
    light = _light_share(glance.view.grey, _GROUND_WINDOW)
    if light <= _SURELY_POSITIVE:
        return as_scanned
    # Light detail may be dust or a ruler on a black border, so the network has a say too.
    glance = glance_at(network, Pyramid(cv2.bitwise_not(grey)))
    inverted = _turn(network, glance) if may_turn else Upright(glance, 0)
    dark_writing, light_writing = (_cells(way.glance).max() for way in (as_scanned, inverted))
    is_negative = light * light_writing > (1 - light) * dark_writing
    return replace(inverted, is_negative=True) if is_negative else as_scanned


def turned_over(network: Network, upright: Upright) -> Upright:
    """Take the same page the other way up."""
    glance = _glance_turned(network, upright.glance.page, 2)
    return replace(upright, glance=glance, quarters=(upright.quarters + 2) % 4)


def _glance_turned(network: Network, page: Pyramid, quarters: int) -> Glance:
    return glance_at(network, Pyramid(np.ascontiguousarray(np.rot90(page.level(1)[0], quarters))))


def _turn(network: Network, glance: Glance) -> Upright:
    """Turn the page upright. A second glance must agree, as left and right get confused."""
    cells = _cells(glance)
    if glance.line_height is not None and cells[1:].max() > _RIVAL_SHARE * cells[0]:
        for quarters in (1 + np.argsort(-cells[1:], kind="stable")).tolist():
            seen = _cells(again := _glance_turned(network, glance.page, quarters))
            if seen.argmax() == 0 and seen[0] > cells[0]:
                return Upright(again, quarters)
    return Upright(glance, 0)


def _cells(glance: Glance) -> Array:
    """Measure the writing by the quarter turns that it needs, alike at any scale."""
    maps = glance.view.maps[[heatmaps.BASELINE, heatmaps.TURN_1, heatmaps.TURN_2, heatmaps.TURN_3]]
    return np.count_nonzero(maps > 0.5, axis=(1, 2)) / glance.scale


def _light_share(grey: Array, window: int) -> float:
    """Measure the share of fine detail that is light. Borders and shadows do not count."""
    ground = cv2.medianBlur(grey, window)
    light, dark = (cv2.norm(cv2.subtract(*pair)) ** 2 for pair in [(grey, ground), (ground, grey)])
    return light / max(1.0, light + dark)
