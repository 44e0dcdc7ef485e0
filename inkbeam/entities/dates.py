"""Gives dates their ISO value, and a record its span of days.

A wrong date hides a record from the query that should find it, so what the text leaves open stays
open: no century is supplied, and only the page's language settles the order of day and month.
"""

import calendar
import datetime
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, lru_cache

from rapidfuzz import process
from rapidfuzz.distance import Levenshtein

from inkbeam.entities.language_words import (
    LanguageWords,
    languages_for,
    own_language_first,
    word_key,
)
from inkbeam.entities.numbers import number_parts, read_number

_LONG_NAME = 7  # letters; shorter months are one letter from other words: "Auguste", "mais"
_YEARS = range(1000, 2100)
_DAYS = range(1, 32)
_MAX_STRAY_LETTERS = 4  # in a heading: room for a misread "An" or "mois", not for a sentence
_LONGEST_HEADING = 90  # characters; a date in words with its weekday


@dataclass(frozen=True)
class DateParts:
    """All that a text says of a date. Several years, months or days mean several dates."""

    years: set[int] = field(default_factory=set)
    months: set[int] = field(default_factory=set)
    days: set[int] = field(default_factory=set)
    other_numbers: set[int] = field(default_factory=set)
    other_words: list[str] = field(default_factory=list)
    heading_words: set[str] = field(default_factory=set)


DateSpan = tuple[datetime.date, datetime.date]


def iso_date(text: str, language: str | None = None) -> str | None:
    """Normalise a date to its day, month or year: "1914-08-03", "1914-08", "1914"."""
    parts = read_date(text, language)
    if not (span := date_span(parts)):
        return None
    return span[0].isoformat()[: 10 if parts.days else 7 if parts.months else 4]


@lru_cache(maxsize=1 << 12)
def is_date_heading(text: str, language: str | None = None) -> bool:
    """Tell whether a line is little more than a date. A bare number may be an amount."""
    if len(text) > _LONGEST_HEADING or not re.search(r"[^\W\d]{2}", text):
        return False
    parts = read_date(text, language)
    stray = sum(len(word) for word in parts.other_words if word.isalpha())
    announced = parts.heading_words
    if parts.years and len(announced) > 1:  # "An 1927, mois de", then a month past reading
        return stray <= len("septembre") + _MAX_STRAY_LETTERS
    if parts.months and (parts.years or announced):
        return stray <= _MAX_STRAY_LETTERS
    return not stray and bool(parts.months or (parts.years and announced))


def record_dates(
    own: Sequence[str], heading: str | None, language: str | None = None
) -> tuple[datetime.date | None, datetime.date | None]:
    """Find a record's earliest and latest day, from its own dates or else its heading."""
    above = read_date(heading or "", language)
    spans = []
    for parts in (read_date(text, language) for text in own):
        if parts.days and not parts.years:
            parts = replace(parts, years=above.years)
        if span := date_span(parts):
            spans.append(span)
    if not spans:
        spans = _heading_spans(above)
    if not spans:
        return None, None
    return min(first for first, _ in spans), max(last for _, last in spans)


def _heading_spans(parts: DateParts) -> list[DateSpan]:
    """Date a heading. It may name two months, and its year holds even if the rest is misread."""
    if span := date_span(parts):
        return [span]
    months = [{month} for month in parts.months] or [set()]
    return [span for month in months if (span := date_span(DateParts(parts.years, month)))]


def date_span(parts: DateParts) -> DateSpan | None:
    """Find the first and last day of a year, a month or a day; None if it is not just one."""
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


def read_date(text: str, language: str | None = None) -> DateParts:
    """Read a date in the page's language, or in another if that knows more of its words."""
    day_first = all(words.day_first for words in languages_for(language))
    readings = []
    for words in own_language_first(language):
        readings.append(_read(word_key(text), words, day_first))
        if not readings[-1].other_words:
            break
    return min(readings, key=lambda parts: len(parts.other_words))


def _read(text: str, language: LanguageWords, day_first: bool) -> DateParts:
    words, parts, index = list(_tokens(text, language, day_first)), DateParts(), 0
    while index < len(words):
        word, after = words[index], index + 1
        if month := _month_at(words, index, language):
            parts.months.add(month)
        elif word.isdigit() or word in language.numbers.values:
            # Five digits are enough to tell that a number is no part of a date.
            number, after = (
                (int(word[:5]), after) if word.isdigit() else read_number(words, index, language)
            )
            if not language.hours.intersection(words[after : after + 1]):
                kind = parts.days if number in _DAYS else parts.other_numbers
                (parts.years if number in _YEARS else kind).add(number)
        elif word in language.heading_words:
            parts.heading_words.add(word)
        elif word not in language.around_dates:
            parts.other_words.append(word)
        index = after
    return parts


@cache
def _token_pattern(language: LanguageWords) -> re.Pattern[str]:
    numbered = (re.fullmatch("([0-9]+|x)(b.+)", name) for name in language.months)
    months = "|".join(f"{name[1]}[ .]?{name[2]}" for name in numbered if name) or "$^"
    endings = "|".join(sorted(language.ordinal_endings))
    return re.compile(
        r"(?<![0-9])(?P<figures>[0-9]{1,4}(?P<mark>[/.-]) ?[0-9]{1,2}(?P=mark) ?[0-9]{1,4})"
        r"(?![0-9])"
        rf"|(?<![0-9])(?P<month>{months})\b"
        rf"|(?P<number>[0-9]+)(?:\.?(?:{endings})\b)?"
        r"|[a-z]+|[,;(]"
    )


def _tokens(text: str, language: LanguageWords, day_first: bool) -> Iterator[str]:
    """Split a folded text into words, digits, and the marks that end a number in words."""
    for match in _token_pattern(language).finditer(text):
        if match["figures"]:
            figures = match["figures"].replace(" ", "").split(match["mark"])
            yield from _spelt_out(figures, language, day_first)
        elif match["month"]:
            yield re.sub("[ .]", "", match["month"])
        else:
            yield from number_parts(match["number"] or match[0], language)


def _spelt_out(figures: Sequence[str], language: LanguageWords, day_first: bool) -> list[str]:
    """Name the month of a date in figures, if only one figure can be the month."""
    day, month, year = figures
    if len(day) == 4:
        year, day = day, year
    else:
        if not day_first or int(month) > 12:
            month, day = sorted((day, month), key=int)
        if len(year) != 4 or (not day_first and int(month) < int(day) <= 12):
            return ["0"]  # no date has this number, so it unsettles the text
    name = next((name for name, number in language.months.items() if number == int(month)), None)
    return [day, name, year] if name else ["0"]


def _month_at(words: Sequence[str], index: int, language: LanguageWords) -> int | None:
    word = words[index]
    month = _month_named(word, language)
    if not month or word not in language.numbers.values:
        return month
    # "sept" is also seven: it is the month only where the text names no other.
    if any(_month_named(other, language) for other in set(words) - {word}):
        return None
    return month if any(near.isdigit() for near in words[max(0, index - 1) : index + 2]) else None


@lru_cache(maxsize=1 << 14)
def _month_named(word: str, language: LanguageWords) -> int | None:
    if word in language.months or len(word) < _LONG_NAME - 1:
        return language.months.get(word)
    names = _long_names(language)
    found = process.extract(word, names, scorer=Levenshtein.distance, score_cutoff=1, limit=None)
    near = {language.months[name] for name, _, _ in found}
    return near.pop() if len(near) == 1 else None


@cache
def _long_names(language: LanguageWords) -> list[str]:
    return [name for name in language.months if len(name) >= _LONG_NAME]
