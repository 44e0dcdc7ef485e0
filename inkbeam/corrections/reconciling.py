"""Tells which lines of an imported file a person changed, and which are only as they were exported.

A file may be older than its page. Two things show that a line's text is: the hash of the exported
text in its id, and, where an editor has dropped the ids, the stored line's `earlier_texts`.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from inkbeam.corrections.lines import at_baselines
from inkbeam.export.markup import as_exported, text_hash, xml_text
from inkbeam.layout import polylines
from inkbeam.schemas.geometry import Array, TruthLine
from inkbeam.schemas.records import Line

# Baselines that come this near, in line heights, are about the same writing.
_NEAR = 0.3
_PROBES = np.linspace(0.05, 0.95, 19)


class Choice(NamedTuple):
    """What becomes one line of the page."""

    given: TruthLine | None  # None leaves the stored line as it is
    stored: Line | None  # None for a line that was drawn anew
    is_typed: bool = False  # the given text counts, as a person's
    is_moved: bool = False  # from the stored line's baseline
    replaced: tuple[Line, ...] = ()  # the stored lines that a new one is drawn over


class Reconciled(NamedTuple):
    choices: list[Choice]
    upheld: int  # a person's lines that stay, though the file lacks them or has an older text


def reconcile(
    stored: Sequence[Line], given: Sequence[TruthLine], checked: bool, is_current: bool
) -> Reconciled:
    """Choose each line from the file or the page. The given texts are tidy.

    `checked` makes all the file's texts a person's, but for those that would undo a correction.
    A person's line that the file lacks is deleted only if the file `is_current`.
    """
    in_place = at_baselines(stored, given)
    paired = in_place | _by_text(stored, given, in_place)
    free = set(range(len(stored))) - set(paired.values())
    choices: list[Choice] = []
    redrawn, upheld = set[int](), 0
    for index, own in enumerate(given):
        if index in paired:
            line = stored[paired[index]]
            is_confirmed = line.origin != "human" and as_exported(own.id)[1]
            is_typed = checked or is_confirmed or not _reads(line, own.text)
            if is_typed and _is_outdated(own, [line], checked):
                is_typed, upheld = False, upheld + (line.origin == "human")
            choices.append(Choice(own, line, is_typed, is_moved=index not in in_place))
            continue
        covered = [n for n in sorted(free) if _overlap(own.baseline, stored[n])]
        lines = tuple(stored[n] for n in covered)
        if _is_outdated(own, lines, checked):
            choices += [Choice(None, line) for line in lines]
            upheld += sum(line.origin == "human" for line in lines)
            free.difference_update(covered)
        else:
            choices.append(Choice(own, None, is_typed=True, replaced=lines))
            redrawn.update(covered)
    if upheld or not is_current:
        for number in (n for n in sorted(free - redrawn) if stored[n].origin == "human"):
            before = [at for at, own in enumerate(choices) if own.stored in stored[:number]]
            choices.insert(max(before, default=-1) + 1, Choice(None, stored[number]))
            upheld += 1
    return Reconciled(choices, upheld)


def _text_of(line: Line) -> str:
    assert line.reading
    return line.reading.text


def _reads(line: Line, text: str) -> bool:
    return text_hash(_text_of(line)) == text_hash(text)


def _is_outdated(own: TruthLine, lines: Sequence[Line], checked: bool) -> bool:
    """Tell whether a given text is only what these stored lines read before."""
    corrected = [line for line in lines if line.origin == "human"]
    if any(_reads(line, own.text) for line in lines) or (checked and not corrected):
        return False
    exported, by_human = as_exported(own.id)
    if exported == text_hash(own.text):  # a person's text may come from another output
        return bool(corrected) or not by_human
    if any(exported == text_hash(_text_of(line)) for line in lines):  # typed over today's text
        return False
    return any(xml_text(text) == own.text for line in corrected for text in line.earlier_texts)


def _by_text(
    stored: Sequence[Line], given: Sequence[TruthLine], paired: dict[int, int]
) -> dict[int, int]:
    """Pair each remaining given line with the nearest remaining stored line of its text."""
    free: dict[str, list[int]] = {}
    for number in sorted(set(range(len(stored))) - set(paired.values())):
        free.setdefault(text_hash(_text_of(stored[number])), []).append(number)
    pairs = sorted(
        (float(np.hypot(*(own.baseline.mean(0) - stored[n].shape.baseline.mean(0)))), index, n)
        for index, own in enumerate(given)
        if index not in paired
        for n in free.get(text_hash(own.text), ())
    )
    found, taken = dict[int, int](), set[int]()
    for _, index, number in pairs:
        if index not in found and number not in taken:
            found[index] = number
            taken.add(number)
    return found


def _overlap(baseline: Array, line: Line) -> bool:
    """Tell whether some of the shorter of two baselines runs along the longer."""
    short, long = sorted((baseline, line.shape.baseline), key=polylines.length)
    reach, length = _NEAR * line.shape.height, polylines.length(long)
    if (short.min(0) > long.max(0) + reach).any() or (short.max(0) < long.min(0) - reach).any():
        return False
    probes = polylines.points_at(short, _PROBES * polylines.length(short))
    course = polylines.points_at(long, np.linspace(0, length, 512))
    gaps = np.linalg.norm(probes[:, None] - course, axis=2).min(axis=1)
    return bool((gaps <= reach).mean() > 1 / 3)
