"""Reads a column of serial numbers, which count up, by Viterbi down the page."""

import re
from collections.abc import Sequence

import numpy as np
from rapidfuzz import process
from rapidfuzz.distance import Levenshtein

from inkbeam.decoding.slots import Grammar, fold_frames
from inkbeam.schemas.geometry import Array
from inkbeam.schemas.records import Line

_NUMBER = re.compile("[0-9](?: ?[0-9]){0,11}")
_SUFFIX = re.compile(r"(?<=[0-9]) ?\^?(?:bis|ter|quater|[a-dA-D])\W*$")
# Costs are in nats. A clear number out of turn costs two breaks, which is less than two figures.
_STEP_COSTS = {1: 0.0, 0: 5.0, 2: 4.0, 3: 6.0}
_BREAK = 7.5
_MISSED_ROW = 0.7  # a step over a row whose number was not found
_NO_NUMBER = 14.0  # a cell that reads as a word; it is a number only if that is cheaper
# A line that was cut short or runs into the margin has no frames for some figures, or too many.
_CUT, _CUT_AT_END = 5.0, 2.0  # for each figure
_LONG_ENOUGH = 3  # figures, to tell which number they begin or end
_MARGIN = 30.0
_REACH = 8  # rows over which one number suggests another


def read_serials(cells: Sequence[Line | None]) -> list[str | None]:
    """Give each row's cell its text, or None where that stays as it was read."""
    rows = [(row, line) for row, line in enumerate(cells) if line and line.reading]
    texts = [line.reading.text for _, line in rows if line.reading]
    spans = [max(_NUMBER.finditer(text), key=lambda m: len(m[0]), default=None) for text in texts]
    figures = [span[0].replace(" ", "") if span else "" for span in spans]
    numbers = sorted(_suggested([row for row, _ in rows], figures))
    answer: list[str | None] = [None] * len(cells)
    if not numbers:
        return answer
    # Leading noughts are kept where the register writes them.
    padded = [len(own) for own in figures if own.startswith("0")]
    width = max(padded) if 2 * len(padded) > len(figures) else 0
    words = [str(number).zfill(width) for number in numbers]
    grammar = Grammar.of(dict.fromkeys(words, 0.0))
    costs = np.array(
        [_costs(line, own, words, grammar) for (_, line), own in zip(rows, figures, strict=True)]
    )
    kept = [n for n, own in enumerate(figures) if own or costs[n].min() < _NO_NUMBER]
    repeats = [bool(_SUFFIX.search(texts[n])) for n in kept]
    path = _best_path(np.array(numbers), costs[kept], [rows[n][0] for n in kept], repeats)
    for n, chosen in zip(kept, path, strict=True):
        if figures[n] and int(figures[n]) == numbers[chosen]:
            continue
        span, text = spans[n], texts[n]
        if span and (_SUFFIX.search(text) or not text[span.end() :].strip(" .-")):
            answer[rows[n][0]] = text[: span.start()] + words[chosen] + text[span.end() :]
        elif span or costs[n, chosen] < _NO_NUMBER:
            answer[rows[n][0]] = words[chosen]
    return answer


def _suggested(rows: Sequence[int], figures: Sequence[str]) -> set[int]:
    return {
        number
        for place, own in enumerate(figures)
        if own
        for other in range(max(0, place - _REACH), min(len(rows), place + _REACH + 1))
        for step in {other - place, rows[other] - rows[place]}
        if (number := int(own) + step) >= 0
    }


def _costs(line: Line, figures: str, words: Sequence[str], grammar: Grammar) -> Array:
    """Price each of `words` as the line's number."""
    assert line.posteriors
    costs = np.full(len(words), np.inf)
    if figures:
        costs[:] = _CUT * process.cdist([figures], words, scorer=Levenshtein.distance)[0]
        # Where all its figures are there, the frames know better than a count of edits.
        costs[[len(word) == len(figures) for word in words]] *= 2
        if len(figures) >= _LONG_ENOUGH:
            costs[[w.startswith(figures) or w.endswith(figures) for w in words]] *= (
                _CUT_AT_END / _CUT
            )
    if line.origin == "human":
        return np.where(costs == 0, 0, np.inf)
    readings = grammar.read(fold_frames([line.posteriors]), _MARGIN, len(words))
    at = {word: n for n, word in enumerate(words)}
    for cost, (word,) in readings:
        costs[at[word]] = min(costs[at[word]], cost)
    return np.minimum(costs, 2 * _MARGIN)


def _best_path(
    numbers: Array, costs: Array, rows: Sequence[int], repeats: Sequence[bool]
) -> list[int]:
    """Choose one of the sorted `numbers` for each row of `costs`: (rows, numbers)."""
    best, routes = costs[0], []
    for n in range(1, len(rows)):
        steps = _STEP_COSTS | dict.fromkeys(
            range(2, min(rows[n] - rows[n - 1], _REACH) + 1), _MISSED_ROW
        )
        steps |= {0: 0.0} if repeats[n] else {}
        route, reached = (
            np.full(len(numbers), best.argmin()),
            np.full(len(numbers), best.min() + _BREAK),
        )
        for step, cost in steps.items():
            before = np.searchsorted(numbers, numbers - step)
            own = np.where(numbers[before] == numbers - step, best[before] + cost, np.inf)
            route, reached = np.where(own < reached, before, route), np.minimum(own, reached)
        routes.append(route)
        best = reached + costs[n]
    path = [int(best.argmin())]
    for route in reversed(routes):
        path.append(int(route[path[-1]]))
    return path[::-1]
