"""Gives a table's rows the date of their date cell, of the row above or of their heading."""

import math
import re
from collections import Counter
from collections.abc import Callable, Collection, Sequence
from functools import cache
from typing import NamedTuple

from inkbeam.entities.dates import DateSpan
from inkbeam.entities.registers.date_cells import (
    Candidate,
    cell_candidates,
    heading_candidates,
    respelt_lines,
)
from inkbeam.entities.registers.date_sequence import Choice, Step, read_sequence
from inkbeam.entities.registers.partial_dates import NO_YEAR, OPEN, Partial, nearest_year, read_cell
from inkbeam.entities.registers.settling import manifest_span
from inkbeam.layout.table_records import RecordLayout, Role
from inkbeam.schemas.records import Page, WrittenDate

_CITED_YEAR = re.compile(
    r"(?:[a-zé]{3}[ .,]+|[0-9][./-] ?)(1[4-9][0-9]{2}|20[0-9]{2})(?![0-9f+]|[.,][0-9])"
)
# How often a page cites a given year: its own, the one before, one within living memory, any other.
_OWN_YEAR, _LAST_YEAR, _PAST_YEAR, _OTHER_YEAR = 0.4, 0.12, 0.01, 0.002
_MEMORY = 40  # years
_OUTSIDE_MANIFEST, _OUTSIDE_CELL = 6.0, 3.0  # nats, for a page's first year and for each cell's
_MAX_READINGS = 10
_LOOSE_ORDER = (
    2.0  # further days, such as those of registration, keep the order less: frames count more
)
_MORE_THAN_A_DAY = re.compile(r"[^\W\d]{3}|[0-9]{4}|[0-9][./-][0-9]")
_DAYS_ONLY = 0.9  # of the cells hold no word, in a column of days


class ColumnDates(NamedTuple):
    dates: list[WrittenDate | None]  # of each record
    texts: dict[int, str]  # by line, where the chosen date is not the one that was read


def read_column(
    page: Page,
    layouts: Sequence[RecordLayout],
    columns: Collection[int],
    own_dates: Sequence[WrittenDate | None] | None = None,
) -> ColumnDates:
    """Read the dates in `columns` of one table's records, under its headings.

    A further column of dates has no headings. It is read beside the records' `own_dates`.
    """
    cells = [
        [n for n, own in zip(layout.lines, layout.columns, strict=True) if own in columns]
        if layout.role is Role.ROW
        else []
        for layout in layouts
    ]
    texts, language = [reading.text for reading in page.readings], page.language
    days = _holds_only_days([texts[n] for cell in cells for n in cell], language)
    taken = {n for cell in cells for n in cell} | {layout.heading for layout in layouts}
    year_cost = _year_cost(page, [text for n, text in enumerate(texts) if n not in taken])
    manifest, steps = manifest_span(page.ticket.source.metadata), {}
    for number, (layout, cell) in enumerate(zip(layouts, cells, strict=True)):
        if layout.role is Role.HEADING and own_dates is None:
            steps[number] = Step(heading_candidates(page.lines[layout.lines[0]], language), True)
        elif layout.role is Role.ROW:
            candidates = cell_candidates([page.lines[n] for n in cell], language, days)
            if manifest and own_dates is None:
                candidates = [_within(own, manifest) for own in candidates]
            if own_dates and (beside := own_dates[number]):
                candidates = [_beside(own, beside.value[:4]) for own in candidates]
            if own_dates and days:
                candidates = [own._replace(cost=_LOOSE_ORDER * own.cost) for own in candidates]
            steps[number] = Step(_likeliest(candidates, year_cost))
    choices, in_order = read_sequence(list(steps.values()), year_cost)
    found = ColumnDates([None] * len(layouts), {})
    heading, under_heading = None, False
    for number, choice in zip(steps, choices, strict=True):
        written = choice.candidate.dates
        if steps[number].is_heading:
            heading, under_heading = _written("heading", choice, in_order), True
            found.dates[number] = heading
        elif written and written[0].day != OPEN:
            found.dates[number], under_heading = _written("cell", choice, in_order), False
        elif under_heading or not choice.dates:
            found.dates[number] = heading
        elif columns:
            found.dates[number] = _written("ditto", choice, in_order)
        own = [texts[n] for n in cells[number]]
        if choice.candidate.spelling and read_cell(" ".join(own), language) != written:
            new = respelt_lines(own, choice.candidate.spelling)
            found.texts.update(zip(cells[number], new, strict=True))
    return found


def _holds_only_days(texts: Sequence[str], language: str | None) -> bool:
    wordless = sum(not _MORE_THAN_A_DAY.search(text) for text in texts)
    months = (date.month for text in texts for date in read_cell(text, language))
    return wordless > _DAYS_ONLY * len(texts) and not any(months)


def _within(candidate: Candidate, manifest: DateSpan) -> Candidate:
    """Weigh a cell's year, with its century or without, against the manifest's years."""
    if not candidate.dates or candidate.dates[0].year == NO_YEAR:
        return candidate
    first, last = (day.year for day in manifest)
    year = int(nearest_year(candidate.dates[0].year, (first + last) // 2))
    return candidate._replace(cost=candidate.cost + _OUTSIDE_CELL * (not first <= year <= last))


def _beside(candidate: Candidate, own_year: str) -> Candidate:
    """Weigh a further date as one that its record cites."""
    if not (candidate.dates and candidate.dates[0].has_year and own_year.isdigit()):
        return candidate
    chance = _chance_of_citing(int(own_year) - int(candidate.dates[0].year))
    return candidate._replace(cost=candidate.cost + math.log(_OWN_YEAR / chance))


def _likeliest(candidates: list[Candidate], year_cost: Callable[[str], float]) -> list[Candidate]:
    """Keep a few readings. A doubtful figure of the year would else crowd the right one out."""

    def cost(own: Candidate) -> float:
        has_year = own.dates and own.dates[0].has_year
        return own.cost + (year_cost(own.dates[0].year) if has_year else 0)

    return (
        sorted(candidates, key=cost)[:_MAX_READINGS]
        if len(candidates) > _MAX_READINGS
        else candidates
    )


def _written(source: str, choice: Choice, in_order: bool) -> WrittenDate:
    return WrittenDate(source, "/".join(map(Partial.__str__, choice.dates)), in_order)


def _year_cost(page: Page, texts: Sequence[str]) -> Callable[[str], float]:
    """Weigh a year by the manifest and by the years that the page cites: few lie in its future."""
    cited = Counter(map(int, _CITED_YEAR.findall("\n".join(texts))))
    manifest = manifest_span(page.ticket.source.metadata)

    def cost_of(year: int) -> float:
        # A hand's figure is misread in the same way each time, so repeats count for less.
        return -sum(
            math.sqrt(count) * math.log(_chance_of_citing(year - own))
            for own, count in cited.items()
        )

    least = min(map(cost_of, cited), default=0.0)

    @cache
    def cost(year: str) -> float:
        outside = manifest and not manifest[0].year <= int(year) <= manifest[1].year
        against = min(_OUTSIDE_MANIFEST, max(0.0, cost_of(int(year)) - least))
        return against + _OUTSIDE_MANIFEST * bool(outside)

    return cost


def _chance_of_citing(years_back: int) -> float:
    if not 0 <= years_back <= _MEMORY:
        return _OTHER_YEAR
    return max(_LAST_YEAR / years_back, _PAST_YEAR) if years_back else _OWN_YEAR
