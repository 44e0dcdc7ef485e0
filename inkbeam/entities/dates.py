"""Gives French and English dates their ISO value, and a record its span of days.

A wrong date hides a record from the query that should find it, so what the text leaves open stays
open: no century is supplied, and no order of day and month is assumed.
"""

import calendar
import datetime
import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache

from rapidfuzz.distance import Levenshtein

from inkbeam.entities.numbers import is_number_word, read_number

_MONTH_NAMES = (
    "janvier january janv jan",
    "fevrier february fevr fev febr feb feby",
    "mars march mar",
    "avril april avr apr",
    "mai may",
    "juin june jun",
    "juillet july juill juil jul",
    "aout august aoust aug",
    "septembre september sept sep septr 7bre",
    "octobre october oct octr 8bre",
    "novembre november nov novr 9bre",
    "decembre december dec decr xbre 10bre",
)
_MONTHS = {name: n for n, names in enumerate(_MONTH_NAMES, 1) for name in names.split()}
_LONG_NAME = 7  # letters; shorter months are one letter from other words: "Auguste", "mais"
_YEARS = range(1000, 2100)
_DAYS = range(1, 32)
_HOURS = frozenset({"h", "heure", "heures", "o", "oclock"})
_AROUND_DATES = frozenset(
    """an annee mois d de du l le la en et suite lundi mardi mercredi jeudi vendredi samedi dimanche
    year month day of the in on and continued monday tuesday wednesday thursday friday saturday
    sunday""".split()  # noqa: SIM905
)
_HEADING_WORDS = frozenset({"an", "annee", "mois", "year", "month"})
_MAX_STRAY_LETTERS = 4  # in a heading: room for a misread "An" or "mois", not for a sentence
_LONGEST_HEADING = 90  # characters; a date in words with its weekday

_TOKEN = re.compile(
    r"(?P<figures>(?<![0-9])[0-9]{1,4}(?P<mark>[/.-])[0-9]{1,2}(?P=mark)[0-9]{1,4}(?![0-9]))"
    r"|(?<![0-9])(?P<month>[789]|10|(?<![a-z])x)[ .]?bre\b"
    r"|(?P<number>[0-9]+)(?:(?:er|eme|e|st|nd|rd|th|d)\b)?"
    r"|[a-z]+|[,;(]"
)


@dataclass(frozen=True)
class _Parts:
    """All that a text says of a date. Several years, months or days mean several dates."""

    years: set[int] = field(default_factory=set)
    months: set[int] = field(default_factory=set)
    days: set[int] = field(default_factory=set)
    other_numbers: set[int] = field(default_factory=set)
    other_words: list[str] = field(default_factory=list)


_Span = tuple[datetime.date, datetime.date]


def iso_date(text: str) -> str | None:
    """Normalise a date to its day, month or year: "1914-08-03", "1914-08", "1914"."""
    parts = _read(text)
    if not (span := _span(parts)):
        return None
    return span[0].isoformat()[: 10 if parts.days else 7 if parts.months else 4]


def is_date_heading(text: str) -> bool:
    """Tell whether a line is little more than a date. A bare number may be an amount."""
    if len(text) > _LONGEST_HEADING or not re.search(r"[^\W\d]{2}", text):
        return False
    parts = _read(text)
    stray = sum(len(word) for word in parts.other_words if word.isalpha())
    announced = _HEADING_WORDS.intersection(_tokens(text))
    if parts.years and len(announced) > 1:  # "An 1927, mois de", then a month past reading
        return stray <= len("septembre") + _MAX_STRAY_LETTERS
    if parts.months and (parts.years or announced):
        return stray <= _MAX_STRAY_LETTERS
    return not stray and bool(parts.months or (parts.years and announced))


def record_dates(
    own: Sequence[str], heading: str | None
) -> tuple[datetime.date | None, datetime.date | None]:
    """Find a record's earliest and latest day, from its own dates or else its heading."""
    above = _read(heading or "")
    spans = []
    for parts in map(_read, own):
        if parts.days and not parts.years:
            parts = replace(parts, years=above.years)
        if span := _span(parts):
            spans.append(span)
    if not spans:
        spans = _heading_spans(above)
    if not spans:
        return None, None
    return min(first for first, _ in spans), max(last for _, last in spans)


def _heading_spans(parts: _Parts) -> list[_Span]:
    """Date a heading. It may name two months, and its year holds even if the rest is misread."""
    if span := _span(parts):
        return [span]
    months = [{month} for month in parts.months] or [set()]
    return [span for month in months if (span := _span(_Parts(parts.years, month)))]


def _span(parts: _Parts) -> _Span | None:
    if len(parts.years) != 1 or len(parts.months) > 1 or parts.other_numbers:
        return None
    if len(parts.days) > len(parts.months):
        return None
    (year,) = parts.years
    first, last = min(parts.months, default=1), max(parts.months, default=12)
    length = calendar.monthrange(year, last)[1]
    if max(parts.days, default=1) > length:
        return None
    return (
        datetime.date(year, first, min(parts.days, default=1)),
        datetime.date(year, last, max(parts.days, default=length)),
    )


def _read(text: str) -> _Parts:
    words, parts, index = list(_tokens(text)), _Parts(), 0
    while index < len(words):
        word, after = words[index], index + 1
        if month := _month_at(words, index):
            parts.months.add(month)
        elif word.isdigit() or is_number_word(word):
            # Five digits are enough to tell that a number is no part of a date.
            number, after = (int(word[:5]), after) if word.isdigit() else read_number(words, index)
            if not _HOURS.intersection(words[after : after + 1]):
                kind = parts.days if number in _DAYS else parts.other_numbers
                (parts.years if number in _YEARS else kind).add(number)
        elif word not in _AROUND_DATES:
            parts.other_words.append(word)
        index = after
    return parts


def _tokens(text: str) -> Iterator[str]:
    """Split a text into plain words, digits, and the marks that end a number in words."""
    plain = re.sub("[\u0300-\u036f^]", "", unicodedata.normalize("NFKD", text)).lower()
    for match in _TOKEN.finditer(plain):
        if match["figures"]:
            yield from _spelt_out(*match["figures"].split(match["mark"]))
        else:
            yield f"{match['month']}bre" if match["month"] else match["number"] or match[0]


def _spelt_out(first: str, second: str, third: str) -> list[str]:
    """Name the month of a date in figures, if only one figure can be the month."""
    if len(first) == 4:
        year, month, day = first, second, third
    else:
        year, (month, day) = third, sorted((first, second), key=int)
        if len(year) != 4 or int(month) < int(day) <= 12:
            return ["0"]  # no date has this number, so it unsettles the text
    if not 1 <= int(month) <= 12:
        return ["0"]
    return [day, _MONTH_NAMES[int(month) - 1].split()[0], year]


def _month_at(words: Sequence[str], index: int) -> int | None:
    if words[index] != "sept":
        return _month_named(words[index])
    # "sept" is also seven: it is the month only where the text names no other.
    if any(_month_named(word) for word in set(words) - {"sept"}):
        return None
    return 9 if any(word.isdigit() for word in words[max(0, index - 1) : index + 2]) else None


@lru_cache(maxsize=4096)
def _month_named(word: str) -> int | None:
    if word in _MONTHS or len(word) < _LONG_NAME - 1:
        return _MONTHS.get(word)
    near = {
        month
        for name, month in _MONTHS.items()
        if len(name) >= _LONG_NAME and Levenshtein.distance(word, name, score_cutoff=1) <= 1
    }
    return near.pop() if len(near) == 1 else None
