"""Finds a page's writing, and tries again in other ways where the first attempt reads badly.

The segmenter's glance can mislead: capitals look much the same upside down, a thick pen looks like
a negative, and a lone word does not show its size. The recogniser then has the last word.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from inkbeam.layout import heatmaps, polylines
from inkbeam.layout.false_lines import are_faint, find_dotted_rules, find_false_lines, shows_through
from inkbeam.layout.gutters import join_across_gutter
from inkbeam.layout.heatmaps import Network
from inkbeam.layout.ink import has_ink
from inkbeam.layout.orientation import Upright, set_upright, turned_over
from inkbeam.layout.probes import greedy_texts, probe_of, read_probes, widest
from inkbeam.layout.resizing import resize_lines
from inkbeam.layout.segment import find_lines, glance_at, glance_by_scale
from inkbeam.layout.strips import STRIP_ADVANCE, Pyramid, as_stored, cut_grey, lift_ink
from inkbeam.schemas.errors import BadFileError
from inkbeam.schemas.geometry import Array, LineShape
from inkbeam.serving.networks import Networks

# Raises a `BadFileError` if these lines are past a limit.
Check = Callable[[Sequence[LineShape]], None]

_PROBES = 4
_PIECES_OF_A_LINE = 2  # an image with no more may be a single line, cut out
_LITTLE_TEXT = 80  # characters
# Mean probabilities of the characters read. Capitals upside down reach 0.85.
_JUNK, _POOR, _FAIR, _GOOD, _CLEAR = 0.5, 0.6, 0.7, 0.83, 0.93
_CLEAR_GAIN = 1.2
_COARSE_PIXELS, _CLOSER = 200_000, 3.0  # a glance at fewer is repeated so much closer


@dataclass(frozen=True, eq=False)
class Attempt:
    """The true lines of a page that is seen in one way, in no particular order."""

    networks: Networks  # that judge it
    upright: Upright
    shapes: list[LineShape]
    strips: list[Array]
    had_lines: bool  # before the false ones were dropped
    is_bleed_through: bool  # all that was found on it

    @classmethod
    def on(cls, networks: Networks, upright: Upright, check: Check) -> "Attempt":
        check(shapes := find_lines(networks.heat_maps, upright.glance))
        page = upright.glance.page
        shapes = join_across_gutter(shapes, (page.width, page.height))
        greys = [cut_grey(page, as_stored(shape)) for shape in shapes]
        strips = [lift_ink(grey) for grey in greys]
        if not (judge := networks.judge):
            return cls(networks, upright, shapes, strips, bool(greys), False)
        for index, shape in resize_lines(networks, page, shapes, greys, strips).items():
            shapes[index], greys[index] = shape, cut_grey(page, as_stored(shape))
            strips[index] = lift_ink(greys[index])
        false_lines = find_false_lines(judge.log_probs, shapes, greys, strips)
        false_lines |= find_dotted_rules(judge.log_probs, judge.alphabet, shapes, strips)
        kept = [index for index in range(len(shapes)) if index not in false_lines]
        verso = not kept and shows_through(judge.log_probs, greys, strips)
        shapes, strips = [shapes[n] for n in kept], [strips[n] for n in kept]
        return cls(judge, upright, shapes, strips, bool(greys), verso)

    @cached_property
    def has_ink(self) -> bool:
        """Whether the page is other than blank, even if no line of it can be read."""
        if self.shapes or self.is_bleed_through:
            return bool(self.shapes)
        return has_ink(self.upright.glance.page)

    @cached_property
    def _level_strips(self) -> list[Array]:
        chords = polylines.chords([shape.baseline for shape in self.shapes])
        return [self.strips[n] for n in np.flatnonzero(chords.real > np.abs(chords) / 2)]

    @property
    def characters(self) -> float:
        """About how many stand in the lines that run from left to right."""
        return sum(strip.shape[1] for strip in self._level_strips) / STRIP_ADVANCE

    def is_mostly(self, characters: float) -> bool:
        """Tell whether so many are at least half of those in its lines of every direction."""
        return 2 * characters * STRIP_ADVANCE >= sum(strip.shape[1] for strip in self.strips)

    @property
    def may_be_mirrored(self) -> bool:
        """Mirrored type can look upside down, as a whole page or line by line."""
        if self.upright.quarters and self.shapes and self.legibility < _GOOD:
            return True
        return not self.is_mostly(self.characters)

    @cached_property
    def legibility(self) -> float:
        """The mean probability of the characters in samples of those lines."""
        strips = self._level_strips
        probes = [probe_of(strips[index]) for index in widest(strips, _PROBES)]
        confidence, characters = read_probes(self.networks.log_probs, probes)
        return float(confidence @ characters / max(1, characters.sum()))

    @property
    def is_in_capitals(self) -> bool:
        probe = probe_of(max(self._level_strips, key=lambda strip: strip.shape[1]))
        (text,) = greedy_texts(self.networks.log_probs, self.networks.alphabet, [probe])
        return sum(c.isupper() or c.isdigit() for c in text) > sum(map(str.islower, text))

    @property
    def is_faint(self) -> bool:
        page, longest = self.upright.glance.page, widest(self.strips, _PROBES)
        return are_faint([cut_grey(page, as_stored(self.shapes[index])) for index in longest])

    @property
    def worth(self) -> float:
        """A measure of how much text it reads, in which junk counts for nothing."""
        return self.characters * max(0, self.legibility - _JUNK) ** 2


def best_attempt(networks: Networks, grey: Array, check: Check) -> Attempt:
    """Find a page's lines. An ordinary page, or a blank one, takes one attempt."""
    best = Attempt.on(networks, set_upright(networks.heat_maps, grey), check)
    for upright in _other_ways(networks.heat_maps, grey, best) if networks.judge else ():
        with suppress(BadFileError):  # junk past a limit is not the page's fault
            other = Attempt.on(networks, upright, check)
            least = _FAIR if best.shapes else _POOR
            if other.legibility >= least and other.worth > _CLEAR_GAIN * best.worth:
                best = other
        if best.legibility >= _CLEAR:
            break
    if networks.judge and best.may_be_mirrored:
        with suppress(BadFileError):
            upright = set_upright(networks.heat_maps, np.ascontiguousarray(grey[:, ::-1]))
            mirrored = Attempt.on(networks, upright, check)
            is_better = mirrored.legibility >= _CLEAR and mirrored.worth > best.worth
            if is_better and best.is_mostly(mirrored.characters):
                return replace(best, shapes=[], strips=[], is_bleed_through=mirrored.is_faint)
    return best


def _other_ways(network: Network, grey: Array, first: Attempt) -> Iterator[Upright]:
    upright, is_sparse = first.upright, first.characters < _LITTLE_TEXT
    is_as_scanned = not (upright.quarters or upright.is_negative)
    if is_sparse or first.is_in_capitals:
        enough = _CLEAR
    elif is_as_scanned:
        return
    else:
        enough = _FAIR
    if first.legibility >= enough:
        return
    page = upright.glance.page if is_as_scanned else Pyramid(grey)
    if not is_as_scanned:
        yield Upright(glance_at(network, page), 0)
    if is_sparse and not first.is_bleed_through and (first.had_lines or first.has_ink):
        if len(first.shapes) <= _PIECES_OF_A_LINE:
            as_one_line = heatmaps.LINE_HEIGHT / page.height
            yield Upright(glance_by_scale(network, page, as_one_line), 0)
        if upright.glance.view.grey.size < _COARSE_PIXELS:
            yield Upright(glance_by_scale(network, page, _CLOSER * upright.glance.scale), 0)
    if not is_sparse and (upright.quarters, upright.is_negative) != (2, False):
        yield turned_over(network, upright)
