"""Completes what a page says of its records' dates, from the page before or from the manifest."""

import datetime
import re
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

from inkbeam.entities.dates import DateSpan, record_dates
from inkbeam.entities.registers.partial_dates import NO_YEAR, OPEN, Partial, follow, nearest_year
from inkbeam.schemas.records import WrittenDate

_ISO = r"([12][0-9]{3}(?:-(?:0[1-9]|1[0-2])(?:-(?:0[1-9]|[12][0-9]|3[01]))?)?)"
_ISO_SPAN = re.compile(rf"{_ISO}(?:\.0|[T ][0-9]+:.*| ?[^\w\s]+ ?{_ISO})?")
_A_MONTH = datetime.timedelta(days=31)


class OwnDate(NamedTuple):
    date_min: datetime.date | None = None
    date_max: datetime.date | None = None
    date_source: str | None = None


def manifest_span(metadata: Iterable[tuple[str, str]] | None) -> DateSpan | None:
    """Read the manifest's `date`: `1850`, `1850-03-03`, `1883/1892`, or a date in words."""
    texts = (text for name, text in metadata or () if name.strip().lower() == "date")
    return _span_of((next(texts, None) or "").strip())


@lru_cache(maxsize=1024)
def _span_of(text: str) -> DateSpan | None:
    if iso := _ISO_SPAN.fullmatch(text):
        spans = [Partial.parse(end).span() for end in iso.groups() if end]
    elif (span := record_dates([], text))[0]:
        return span  # type: ignore[return-value]
    else:
        spans = [Partial(y, None, None).span() for y in re.findall(r"\b[12][0-9]{3}\b", text)]
    days = [day for span in spans if span for day in span]
    return (min(days), max(days)) if days else None


def settle(
    written: Sequence[WrittenDate | None], manifest: DateSpan | None, before: Partial | None = None
) -> tuple[list[OwnDate], Partial | None]:
    """Date a page's records. `before` is the last date of the page before, and this one's is given.

    What is left open comes from the date before, else from the next whole date on the page, else
    from the manifest.
    """
    fallback = OwnDate(*manifest, "manifest") if manifest else OwnDate()
    settled, last = [], before
    for place, own in enumerate(written):
        if not own:
            settled.append(fallback)
            continue
        ends = [Partial.parse(end) for end in own.value.split("/")]
        if "X" in own.value:
            fits = _completions(ends[-1], own, last, written[place:], manifest)
            whole = next((date for date in fits if date.span()), None)
            ends = [follow(whole, end, False) for end in ends] if whole else []
        if days := [day for end in ends for day in end.span() or ()]:
            settled.append(OwnDate(min(days), max(days), own.source))
        else:
            settled.append(fallback if manifest else _shortly_before(own, written[place:]))
        if own.source != "text" or "X" in own.value:
            last = ends[-1] if days else None
    return settled, last


def _completions(
    date: Partial,
    own: WrittenDate,
    before: Partial | None,
    below: Sequence[WrittenDate | None],
    manifest: DateSpan | None,
) -> Iterator[Partial]:
    if before:
        span = (carried := follow(before, date, own.in_order)).span()
        if span and (not manifest or (span[0] <= manifest[1] and manifest[0] <= span[1])):
            yield carried
    if date.year != NO_YEAR and manifest:
        middle = (manifest[0].year + manifest[1].year) // 2
        yield date._replace(year=nearest_year(date.year, middle))
    if following := _next_whole(below):
        yield from _counted_back(date, own.in_order, below, following)
    if manifest and (date.day or date.month):
        years = range(manifest[0].year, manifest[1].year + 1)[:3]
        months = range(1, 13) if date.month == OPEN else [date.month]
        options = (Partial(str(year), month, date.day) for year in years for month in months)
        spans = ((option, option.span()) for option in options)
        fits = [
            o for o, span in spans if span and manifest[0] <= span[1] and span[0] <= manifest[1]
        ]
        yield from fits if len(fits) == 1 else ()


def _next_whole(below: Sequence[WrittenDate | None]) -> WrittenDate | None:
    return next((own for own in below if own and "X" not in own.value), None)


def _counted_back(
    date: Partial, in_order: bool, below: Sequence[WrittenDate | None], following: WrittenDate
) -> Iterator[Partial]:
    """Date what stands above the page's first whole date, such as days above a heading."""
    later = Partial.parse(following.value.partition("/")[0])
    year = int(later.year)
    if date.year != NO_YEAR:
        yield date._replace(year=nearest_year(date.year, year))
    elif not in_order or following.source == "text":
        return
    elif date.month:
        yield date._replace(year=str(year - (date.month > (later.month or 0))))
    elif date.day:
        above = below[: below.index(following)]
        latest = max(Partial.parse(own.value.rpartition("/")[2]).day or 0 for own in above if own)
        months = 12 * year + (later.month or 1) - 1 - (latest > (later.day or 0))
        yield Partial(str(months // 12), months % 12 + 1, date.day)


def _shortly_before(own: WrittenDate, below: Sequence[WrittenDate | None]) -> OwnDate:
    """Bound ditto marks at the top of a page by the month up to its first whole date."""
    following = _next_whole(below)
    if not (own.source == "ditto" and own.in_order and following and following.source == "cell"):
        return OwnDate()
    span = Partial.parse(following.value.partition("/")[0]).span()
    return OwnDate(span[0] - _A_MONTH, span[0], own.source) if span else OwnDate()
