"""Dates of which a page gives only a part, and how the date before completes them."""

import calendar
import datetime
import re
from functools import lru_cache
from typing import NamedTuple

from inkbeam.entities.dates import DateSpan, read_date
from inkbeam.entities.language_words import is_ditto, languages_for, word_key, words_for

NO_YEAR = "XXXX"
OPEN = 0  # a month or day that is as above; None is one that the date does not go down to
_NEW_MONTH = 15  # days by which a day must fall to be in the next month
_NEW_YEAR = 6  # months, likewise
_LONGEST_CELL = 90  # characters; a date in words with its weekday
_SHORT_YEAR = re.compile(r"(.*?[0-9a-z].*[^0-9])([5-9]?[0-9]{2})\W*")
_IN_FIGURES = re.compile(r"[0-9]{1,2} ?([./-]) ?[0-9]{1,2} ?\1 ?$")
_SHORTEST_MONTH = 3  # letters; `6 fr 60` is a sum
_LEAP_YEAR = 2000
_JOINED_DAYS = re.compile(r"[0-9] ?[-/] ?[0-9]")


class Partial(NamedTuple):
    year: str = NO_YEAR  # X for each figure that is left open: "XX89"
    month: int | None = OPEN
    day: int | None = OPEN

    @classmethod
    @lru_cache(maxsize=4096)
    def parse(cls, text: str) -> "Partial":
        year, *rest = text.split("-")
        numbers = [int(part.replace("X", "0")) for part in rest]
        return cls(year, *[*numbers, None, None][:2])

    def __str__(self) -> str:
        parts = (f"{part:02}" if part else "XX" for part in self[1:] if part is not None)
        return "-".join((self.year, *parts))

    @property
    def has_year(self) -> bool:
        return self.year[0] != "X"

    @property
    def exists(self) -> bool:
        """Tell whether the month has this day, as far as the month is known."""
        if not self.month or not self.day or self.day <= 28:
            return True
        year = int(self.year) if self.has_year else _LEAP_YEAR
        return self.day <= calendar.monthrange(year, self.month)[1]

    def span(self) -> DateSpan | None:
        """Find its first and last day, if nothing is left open."""
        if not self.has_year or OPEN in self[1:] or not self.exists:
            return None
        year, last = int(self.year), self.month or 12
        return (
            datetime.date(year, self.month or 1, self.day or 1),
            datetime.date(year, last, self.day or calendar.monthrange(year, last)[1]),
        )


@lru_cache(maxsize=1 << 14)
def follow(before: Partial, written: Partial, in_order: bool) -> Partial:
    """Complete a date from the one before it. In order, 2 after 30 is in the next month."""
    year, month, day = written
    if month == OPEN:
        month = before.month
        if in_order and month and day and before.day and day <= before.day - _NEW_MONTH:
            month = month % 12 + 1
    if day == OPEN:
        day = before.day
    if year == NO_YEAR:
        year = before.year
        if in_order and before.has_year and month and month <= (before.month or 0) - _NEW_YEAR:
            year = str(int(year) + 1)
    elif before.has_year:
        year = nearest_year(year, int(before.year))
    return Partial(year, month, None if month is None else day)


def nearest_year(year: str, near: int) -> str:
    """Supply the century of a year such as "XX89"."""
    figures = year.lstrip("X")
    if len(figures) == len(NO_YEAR):
        return year
    step = 10 ** len(figures)
    return str(near + (int(figures) - near + step // 2) % step - step // 2).zfill(4)


@lru_cache(maxsize=4096)
def read_cell(text: str, language: str | None) -> tuple[Partial, ...]:
    """Read a date cell: one date, the two days of `21 & 23`, or none if it holds anything else."""
    if len(text) > _LONGEST_CELL:
        return ()
    if is_ditto(text, language):
        return (Partial(),)
    plain = " ".join(word for word in word_key(text).split() if not is_ditto(word, language))
    if short := _SHORT_YEAR.fullmatch(plain):
        # Any year tells the figures of "3/4/89" to be a date.
        stand_in = str(_LEAP_YEAR) if _IN_FIGURES.search(short[1]) else ""
        dates = _read(short[1] + stand_in, language)
        is_year = len(dates) == 1 and (stand_in or dates[0].year == NO_YEAR) and dates[0].day
        if is_year and (dates[0].month or plain != " ".join(word_key(text).split())):
            return (dates[0]._replace(year=short[2].rjust(4, "X")),)
    return _read(plain, language)


def _read(text: str, language: str | None) -> tuple[Partial, ...]:
    parts = read_date(text, language)
    unknown = [word for word in parts.other_words if word.isalpha()]
    if len(unknown) == 1 and parts.days and not parts.months:
        parts.months.update(_contracted_months(unknown[0], language))
        unknown *= not parts.months
    if parts.other_numbers or unknown:
        return ()
    if len(parts.years) > 1 or len(parts.months) > 1 or len(parts.days) > 2:
        return ()
    year = str(min(parts.years, default=NO_YEAR))
    if not parts.days:
        return (Partial(year, min(parts.months), None),) if parts.months else ()
    joins = words_for("conjunctions", language).intersection(re.findall("[a-z]+|&", text))
    if len(parts.days) == 2 and not joins and not _JOINED_DAYS.search(text):
        return ()
    dates = tuple(Partial(year, min(parts.months, default=OPEN), d) for d in sorted(parts.days))
    return dates if dates[-1].exists else ()


def _contracted_months(word: str, language: str | None) -> set[int]:
    """Find the months that a clerk may have cut to their first and last letters: `Jet`, `Fer`."""
    names = (pair for words in languages_for(language) for pair in words.months.items())
    pattern = ".*".join(word) if len(word) >= _SHORTEST_MONTH else ""
    return {month for name, month in names if re.fullmatch(pattern, name)}
