"""Finds where CTC frames spell a word or phrase, and with what probability.

This is CTC's forward pass (Graves et al. 2006, section 4.1), started afresh after every frame that
may end a word, and read off at every frame that may end this one.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numba import njit

from inkbeam.formats.hyphenation import is_letter
from inkbeam.keyword_search.page_posteriors import PROBABILITIES, Frames
from inkbeam.keyword_search.scores import TERMS_KEPT
from inkbeam.keyword_search.spelling import JOINER, RECORD_END, SOFT_HYPHEN, SPACE, folded, literal
from inkbeam.schemas.geometry import Array

# What a label may do besides spelling, as columns of `Pattern.roles`.
_SILENT, _IN_WORD, _IN_GAP, _ENDS_WORD = range(4)
# Readings this far below the least probability of a spot are not worth adding up.
_NEGLIGIBLE = 0.05


class Pattern(NamedTuple):
    """A term in one alphabet. Its steps are its letters and its spaces."""

    spells: Array  # (labels, steps): how many steps the label spells, ending with this one
    roles: Array  # (labels, 4)
    after: Array  # (steps,): the role that a label needs to be passed over after this step
    doubled: Array  # (steps,): it repeats the step before, so a blank must part them


class Spot(NamedTuple):
    first: int  # frames
    last: int
    probability: float


@lru_cache(maxsize=TERMS_KEPT)
def pattern_of(term: str, alphabet: str, exact: bool) -> Pattern:
    """Compile one of `Query.terms` for an alphabet."""
    steps = term if exact else term.replace(JOINER, "")
    after = []
    for character, following in zip(term, [*term[1:], ""], strict=True):
        if exact or character != JOINER:
            parted = not exact and (character == SPACE or following == JOINER)
            after.append(_IN_GAP if parted else _IN_WORD if following else _SILENT)
    spells = np.zeros((len(alphabet) + 1, len(steps)), np.uint8)
    roles = np.zeros((len(alphabet) + 1, 4))
    roles[0, :_ENDS_WORD] = 1
    for label, character in enumerate(alphabet, 1):
        own = literal(character) if exact else folded(character)
        if character == RECORD_END:
            roles[label, _ENDS_WORD] = 1
            continue
        joins = character == SOFT_HYPHEN if exact else own == JOINER
        ends_word = bool(own) and not is_letter(own[0])
        roles[label] = not own, not own or joins, not own or ends_word, ends_word
        for spelling in filter(None, (own, SPACE * joins)):
            for step in range(len(steps)):
                if steps.endswith(spelling, 0, step + 1):
                    spells[label, step] = len(spelling)
    doubled = np.array([step > 0 and steps[step - 1] == steps[step] for step in range(len(steps))])
    return Pattern(spells, roles, np.array(after), doubled)


def spot(
    frames: Frames, floors: Array, pattern: Pattern, least: float, start: int = 0
) -> list[Spot]:
    """Spot a keyword wherever its probability is `least` or more.

    `floors`: (frames,), the probability of anything that the frame does not list. `start` is the
    number of the first frame.
    """
    chances, firsts = _forward(*frames, PROBABILITIES, floors, _NEGLIGIBLE * least, *pattern)
    found = _peaks(chances, firsts, least)
    return [
        Spot(start + int(first), start + int(last), min(1.0, chance))
        for first, last, chance in found.tolist()
    ]


@njit(cache=True)
def _forward(
    counts: Array,
    labels: Array,
    costs: Array,
    probabilities: Array,
    floors: Array,
    negligible: float,
    spells: Array,
    roles: Array,
    after: Array,
    doubled: Array,
) -> tuple[Array, Array]:
    """Compute each frame's probability of ending the term, and where that term starts.

    A state's real part is its probability, and its imaginary part that times its paths' mean first
    frame, so that one sum carries both. Only the first `live` steps have any probability.
    """
    steps = len(after)
    on, past = np.zeros(steps, np.complex128), np.zeros(steps, np.complex128)
    ready, entered = np.zeros(steps, np.complex128), np.zeros(steps, np.complex128)
    spelled, role = np.zeros(steps), np.zeros(4)
    chances, firsts = np.zeros(len(counts)), np.zeros(len(counts))
    between_words, entry, live, stride = 1.0, 0, 0, max(1, int(spells.max()))
    for frame in range(len(counts)):
        live = min(steps, live + stride)
        ready[0] = complex(between_words, between_words * frame)
        for step in range(1, live):
            ready[step] = past[step - 1] + (0 if doubled[step] else on[step - 1])
        for column in range(4):
            role[column] = 0.0
        for _ in range(counts[frame]):
            label, chance = labels[entry], probabilities[costs[entry]]
            entry += 1
            for column in range(4):
                role[column] += chance * roles[label, column]
            for step in range(live):
                if spells[label, step]:
                    spelled[step] += chance
                    entered[step] += chance * ready[step + 1 - spells[label, step]]
        floor = floors[frame]
        ends_word = max(floor, role[_ENDS_WORD])
        whole = (on[-1] + past[-1]) * ends_word
        if whole.real > negligible:
            chances[frame], firsts[frame] = whole.real, whole.imag / whole.real
        between_words = min(1.0, ends_word + between_words * max(floor, role[_SILENT]))
        for step in range(live):
            past[step] = (past[step] + on[step]) * max(floor, role[after[step]])
            if spelled[step]:
                on[step] = on[step] * spelled[step] + entered[step]
                spelled[step], entered[step] = 0.0, 0.0
            else:
                on[step] = (on[step] + ready[step]) * floor
        while live and on[live - 1].real + past[live - 1].real <= negligible:
            live -= 1
            on[live], past[live] = 0.0, 0.0
    return chances, firsts


@njit(cache=True)
def _peaks(chances: Array, firsts: Array, least: float) -> Array:
    """Merge overlapping paths into (spots, 3), as `Spot`, each where its likeliest lies."""
    spots, count, best = np.zeros((len(chances), 3)), 0, 0.0
    for frame in chances.nonzero()[0]:
        first = np.rint(firsts[frame])
        if count == 0 or first > spots[count - 1, 1]:
            count, best = count + 1, 0.0
        spots[count - 1, 2] += chances[frame]
        if chances[frame] > best:
            best, spots[count - 1, 0], spots[count - 1, 1] = chances[frame], first, frame - 1
    return spots[:count][spots[:count, 2] >= least]
