"""Reads a column's dates together with its headings, by a beam search down the page.

A register's dates follow the calendar, and an index's do not. The column is read both ways, and
the cheaper way holds. All costs are in nats.
"""

import math
from bisect import bisect_left
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

from inkbeam.entities.registers.date_cells import Candidate
from inkbeam.entities.registers.partial_dates import NO_YEAR, OPEN, Partial, follow

# The cost of a step of up to so many days. It is bounded, so clear writing can break the order.
_STEP_DAYS = (-367, -32, -8, -1, 0, 1, 3, 7, 31, 366)
_STEP_COSTS = (15.0, 12.0, 8.5, 6.5, 0.6, 1.6, 2.8, 4.0, 6.5, 10.0, 15.0)
_SAME_DAY = _STEP_COSTS[_STEP_DAYS.index(0)]
_YEAR_TRUST = 0.3  # in what the page says of an index's first year, which is one of many
_UNANNOUNCED = 3.0  # a new month that no cell or heading names
_ENTERED_LATE = 1.0  # by which that is likelier than a register that goes back
_ANY_DAY, _ANY_MONTH = math.log(31), math.log(12)
_AS_ABOVE = 1.5  # a day or month that an index repeats
# The cost of a year that is up to so many from the last. An index seldom covers over a decade.
_YEARS_APART, _YEAR_COSTS = (0, 1, 10), (1.4, 2.0, 2.3, 8.0)
_NO_CENTURY = 3.0  # where the page has a full year, the next is seldom the first without one
_OUT_OF_ORDER = 4.0  # for the column as a whole
_YEAR, _HALF_YEAR, _HALF_MONTH = 12 * 31, 6 * 31, 15  # days; all months are equally long here
_WIDTH, _MARGIN = 8, 13.0


class Step(NamedTuple):
    """A date cell or a heading."""

    candidates: Sequence[Candidate]
    is_heading: bool = False


class Choice(NamedTuple):
    candidate: Candidate
    dates: tuple[Partial, ...]  # completed from above, as far as the page can


class _Path(NamedTuple):
    cost: float
    choices: tuple[Choice, ...]


def read_sequence(
    steps: Sequence[Step], year_cost: Callable[[str], float]
) -> tuple[Sequence[Choice], bool]:
    """Choose each step's date, and tell whether they are in order.

    `year_cost` is what the rest of the page says against a year. It counts for the first one.
    """
    ordered = _best_path(steps, year_cost, True, math.inf)
    assert ordered
    unordered = _best_path(steps, year_cost, False, ordered.cost - _OUT_OF_ORDER)
    return (unordered or ordered).choices, not unordered


def _best_path(
    steps: Sequence[Step], year_cost: Callable[[str], float], in_order: bool, limit: float
) -> _Path | None:
    paths = {Partial(): _Path(0.0, ())}
    for step in steps:
        reached: dict[Partial, tuple[float, _Path, Candidate, tuple[Partial, ...]]] = {}
        bound = limit
        for before, path in paths.items():
            for candidate in step.candidates:
                if (so_far := path.cost + candidate.cost) >= bound:
                    continue
                for cost, state, dates in _moves(
                    before, candidate.dates, in_order, step.is_heading
                ):
                    cost += so_far
                    if state.has_year and not before.has_year:
                        cost += year_cost(state.year) * (1 if in_order else _YEAR_TRUST)
                    if cost < bound and (state not in reached or cost < reached[state][0]):
                        reached[state] = cost, path, candidate, dates
                        bound = min(bound, cost + _MARGIN)
        best = sorted(reached.items(), key=lambda pair: pair[1][0])[:_WIDTH]
        paths = {
            state: _Path(cost, (*path.choices, Choice(candidate, dates)))
            for state, (cost, path, candidate, dates) in best
            if cost < bound
        }
    return next(iter(paths.values()), None)


@lru_cache(maxsize=1 << 14)
def _moves(
    before: Partial, written: tuple[Partial, ...], in_order: bool, is_heading: bool
) -> list[tuple[float, Partial, tuple[Partial, ...]]]:
    """List the ways on from `before`: their cost, the date that the next follows, and the dates."""
    if not written:
        return [(_SAME_DAY, before, (before,)) if in_order else (_ANY_DAY, before, ())]
    moves = []
    for extra, dates in _completions(before, written, in_order):
        if not all(date.exists for date in dates):
            extra += _STEP_COSTS[-1]
            dates = tuple(date._replace(day=None) for date in dates)
        # A deed of two days stands under either. A heading of two months starts with the first.
        for date in dates[:1] if is_heading else dates:
            cost = _step(before, date) if in_order else _jump(before, written[0], date)
            if not date.has_year and date.year not in (NO_YEAR, before.year) and in_order:
                cost += _NO_CENTURY
            moves.append((extra + cost, date, dates))
            # A deed that was entered late names its month, and the rows below go on as before.
            if in_order and not is_heading and _is_in_earlier_month(written[0], date, before):
                moves.append((extra + cost - _ENTERED_LATE, before, dates))
    return moves


def _is_in_earlier_month(written: Partial, date: Partial, before: Partial) -> bool:
    if not (written.month and date.month and before.month):
        return False
    return date.year == before.year and date.month < before.month


def _completions(
    before: Partial, written: tuple[Partial, ...], in_order: bool
) -> Iterator[tuple[float, tuple[Partial, ...]]]:
    level = tuple(follow(before, date, False) for date in written)
    yield 0.0, level
    if in_order and (onward := follow(before, written[-1], True)) != level[-1]:
        dates = tuple(follow(onward, date, False) for date in written)
        yield _UNANNOUNCED * (written[-1].month == OPEN), dates


def _step(before: Partial, date: Partial) -> float:
    """Price the time from one date to the next, by the parts that both have."""
    days, unknown = 0, 0.0
    if before.has_year and date.has_year:
        days += _YEAR * (int(date.year) - int(before.year))
        if days > 0 and before.month and not date.month:  # a new year's heading opens its January
            days -= 31 * (before.month - 1)
    if before.month and date.month:
        days += 31 * (date.month - before.month)
        if days < -_HALF_YEAR and not (before.has_year and date.has_year):
            days += _YEAR
    if before.day and date.day:
        days += date.day - before.day
        # Where no month is known, the end of one is followed by the start of the next.
        if not date.month and days <= -_HALF_MONTH:
            days, unknown = days + 31, _UNANNOUNCED
    elif date.day:
        unknown += _ANY_DAY
    return unknown + _STEP_COSTS[bisect_left(_STEP_DAYS, days)]


def _jump(before: Partial, written: Partial, date: Partial) -> float:
    """Price a date that owes nothing to the one before, but that its year is near."""
    cost = _AS_ABOVE if written.day == OPEN else _ANY_DAY
    cost += _ANY_MONTH if written.month else _AS_ABOVE * (before.month != OPEN)
    if written.year == NO_YEAR or before.year == NO_YEAR:
        return cost + _YEAR_COSTS[0] * (date.year != NO_YEAR)
    size = 4 - max(before.year.count("X"), date.year.count("X"))
    apart = abs(int(date.year[-size:]) - int(before.year[-size:]))
    return cost + _YEAR_COSTS[bisect_left(_YEARS_APART, min(apart, 10**size - apart))]
