"""Tells writing from what only looks like it: ink that shows through the leaf, grain and stains.

Most lines are beyond doubt by the segmenter's belief and their contrast, and cost nothing here.
The rest are put to the recogniser, also in a mirror: what shows through from the back reads better
that way, and faint pencil does not. The thresholds were chosen on dev and training pages.
"""

from collections.abc import Sequence

import cv2
import numpy as np
from numba import njit

from inkbeam.layout import polylines
from inkbeam.layout.probes import Recognizer, greedy_texts, probe_of, read_probes, widest
from inkbeam.schemas.geometry import Array, LineShape

# The segmenter's belief: three in four true lines are above the first, and one in fifty is below
# the last. Bleed-through is about 0.8.
_SURE, _LIKELY, _SHAKY = 0.97, 0.85, 0.8
_DARK = 0.45  # contrast that bleed-through does not reach beside real ink
_BLACK = 0.8  # nor this anywhere
_FAINTER = 0.65  # nor this share of the contrast of the page's own ink
_INK_SAMPLES, _MIRROR_SAMPLES = 5, 2
# The mean probability of the characters read: writing has about 0.9, its mirror image 0.55.
_CLEAR, _LEGIBLE, _ILLEGIBLE = 0.9, 0.8, 0.6
_CLEAR_LEAD, _MIRROR_LEAD = 0.1, 0.25
_FEW, _MANY = 4, 40  # characters; a blot or a mirrored `o` can pass for a few
_LONE_LINES = 3  # a folio number or a word on an empty page has no company to vouch for it
_STROKE_WIDTH = 15  # only along the row, so that ruled lines do not count
_CHARACTER_WIDTH = 12


def find_false_lines(
    recognizer: Recognizer, shapes: Sequence[LineShape], greys: list[Array], strips: list[Array]
) -> set[int]:
    """Find the lines that are no writing. `greys` are the strips in the page's shades."""
    beliefs = np.array([shape.belief for shape in shapes])
    indices = _doubtful(_sure(recognizer, beliefs, greys, strips), greys)
    probes = [probe_of(strips[index]) for index in indices]
    forward, characters = read_probes(recognizer, probes)
    legible = (forward >= _LEGIBLE) & ((characters >= _FEW) | (beliefs[indices] >= _LIKELY))
    mirrored = np.zeros(len(indices))
    all_unsure = len(indices) == len(shapes)
    is_suspect = all_unsure or 2 * legible.sum() < len(legible)
    tried = np.flatnonzero(~legible | is_suspect)
    mirrored[tried] = read_probes(recognizer, [probes[n][:, ::-1] for n in tried])[0]
    leads = forward - mirrored
    legible &= leads > _CLEAR_LEAD
    contrasts = np.array([contrast_of(greys[index]) for index in indices])
    # Capitals and figures read nearly as well in a mirror, and a thick pen badly either way.
    black = (contrasts >= _BLACK) & (leads > -_CLEAR_LEAD)
    legible |= black & (beliefs[indices] >= _LIKELY) & (characters >= _FEW)
    if len(shapes) <= _LONE_LINES:
        legible |= black & (forward >= _CLEAR) & (characters >= 2)
        dark = contrasts >= _DARK
        legible |= (
            dark & (beliefs[indices] >= _SHAKY) & (forward >= _ILLEGIBLE) & (leads > _CLEAR_LEAD)
        )
    if legible.all():
        return set()
    # A short line says little, so the lines are judged together first.
    lead = np.average(leads[~legible], weights=1 + characters[~legible])
    page_is_written = not all_unsure or legible.any()
    phantom = (leads < -_MIRROR_LEAD) & (forward < _ILLEGIBLE)
    if lead < (-_CLEAR_LEAD if page_is_written else _CLEAR_LEAD / 2):
        phantom = ~legible
    elif lead < _CLEAR_LEAD or characters.sum() < _MANY:  # else it is a hand that is hard to read
        shaky = beliefs[indices] < (_SHAKY if page_is_written else _LIKELY)
        phantom |= shaky & (forward < _ILLEGIBLE if page_is_written else ~legible)
    return set(indices[phantom].tolist())


def find_dotted_rules(
    recognizer: Recognizer, alphabet: str, shapes: Sequence[LineShape], strips: list[Array]
) -> set[int]:
    """Find the sideways and upside-down lines that are rows of dots, which read alike any way."""
    chords = polylines.chords([shape.baseline for shape in shapes])
    turned = np.flatnonzero(chords.real < np.abs(chords) / 2).tolist()
    texts = greedy_texts(recognizer, alphabet, [strips[index] for index in turned])
    return {
        index
        for index, text in zip(turned, texts, strict=True)
        if sum(map(str.isalnum, text)) < _FEW < len(text) // 2
    }


def shows_through(recognizer: Recognizer, greys: list[Array], strips: list[Array]) -> bool:
    """Tell whether the longest of these lines are faint, and read better in a mirror."""
    samples = widest(strips, _MIRROR_SAMPLES)
    if not samples or not are_faint([greys[index] for index in samples]):
        return False
    probes = [probe_of(strips[index]) for index in samples]
    forward = read_probes(recognizer, probes)[0].mean()
    if forward + _CLEAR_LEAD / 2 > 1:
        return False
    mirrored, characters = read_probes(recognizer, [probe[:, ::-1] for probe in probes])
    return bool(mirrored.mean() > forward + _CLEAR_LEAD / 2 and characters.mean() >= 2 * _FEW)


def are_faint(greys: list[Array]) -> bool:
    """Tell whether these lines are light enough to be bleed-through."""
    return all(contrast_of(grey) < _BLACK for grey in greys)


def _sure(recognizer: Recognizer, beliefs: Array, greys: list[Array], strips: list[Array]) -> Array:
    """Mask the sure lines. If a table's short cells all miss the mark, try out the best."""
    sure = beliefs >= _SURE
    if len(sure) and not sure.any():
        (forward,), (characters,) = read_probes(
            recognizer, [probe_of(strips[best := beliefs.argmax()])]
        )
        sure[best] = forward >= _LEGIBLE and characters >= 2 * _FEW
    # The segmenter is as sure of type that shows through as of faint type.
    faint = [n for n in np.flatnonzero(sure).tolist() if contrast_of(greys[n]) < _DARK]
    if shows_through(recognizer, [greys[n] for n in faint], [strips[n] for n in faint]):
        sure[faint] = False
    return sure


def _doubtful(is_sure: Array, greys: list[Array]) -> Array:
    """Select the unsure lines that are fainter than sure writing; without any, all lines."""
    sure, unsure = np.flatnonzero(is_sure), np.flatnonzero(~is_sure)
    if not len(sure) or not len(unsure):
        return unsure
    ink = np.median([contrast_of(greys[n]) for n in sure[:: 1 + len(sure) // _INK_SAMPLES]])
    return unsure[np.array([contrast_of(greys[n]) for n in unsure]) < min(_DARK, _FAINTER * ink)]


def contrast_of(grey: Array) -> float:
    """Measure how much darker than the paper a typical character is, from 0 to 1."""
    grey = np.array(probe_of(grey), order="C")
    darkest = sorted(_darkest_strokes(grey).tolist())
    return float(darkest[len(darkest) * 2 // 3]) / max(64, cv2.mean(grey)[0])


@njit(cache=True)
def _darkest_strokes(grey: Array) -> Array:
    """Find the greatest black top-hat in each character's width of a strip."""
    width, reach = grey.shape[1], _STROKE_WIDTH // 2
    shades, paper = np.zeros(width + 2 * reach, np.uint8), np.full(width + 2 * reach, 255, np.uint8)
    strokes = np.zeros(width, np.uint8)
    for row in range(len(grey)):
        for x in range(width):
            shades[reach + x] = grey[row, x]
        for x in range(width):
            lightest = shades[x]
            for step in range(1, _STROKE_WIDTH):
                lightest = max(lightest, shades[x + step])
            paper[reach + x] = lightest
        for x in range(width):
            closed = paper[x]
            for step in range(1, _STROKE_WIDTH):
                closed = min(closed, paper[x + step])
            strokes[x] = max(strokes[x], np.uint8(closed - grey[row, x]))
    darkest = np.zeros(-(-width // _CHARACTER_WIDTH), np.uint8)
    for x in range(width):
        darkest[x // _CHARACTER_WIDTH] = max(darkest[x // _CHARACTER_WIDTH], strokes[x])
    return darkest
