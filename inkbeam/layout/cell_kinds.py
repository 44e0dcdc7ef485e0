"""Tells what a table's cell holds by its shape alone, so that a misread letter does no harm."""

import re
from collections.abc import Callable, Sequence
from itertools import pairwise

_WORD = r"(?:[0-9]{1,2} ?\^?)?[^\W\d_][^\s\d]{1,10}"  # "mars", "7bre", "id."
_DAY = r"[0-3]?[0-9](?:\^?[a-z]{1,3}\b)?"
_YEAR = r"(?:1[0-9]{3}|20[0-9]{2}|[5-9]?[0-9]{1,2})"
_DATE_SHAPE = (
    rf"(?:{_DAY}[ .,]*{_WORD}[ .,]*{_YEAR}"
    rf"|{_WORD} {_DAY}[ .,]+[12][0-9]{{3}}"
    r"|[0-3]?[0-9] ?[./-] ?[0-3]?[0-9] ?[./-] ?(?:[12][0-9])?[0-9]{2}"
    r"|[12][0-9]{3}-[01][0-9]-[0-3][0-9])"
)
_DATE = re.compile(rf"\W*(?:[^\W\d]{{1,3}} )?{_DATE_SHAPE}\W*")
_DAY_AND_WORD = re.compile(rf"\W*\b{_DAY}[ .,]*{_WORD}\W*$")
_ENDS_IN_DATE = re.compile(rf"\b{_DATE_SHAPE}\W*$")
_FIGURE = re.compile("[0-9]")
_LONGEST_DATE = 30  # characters
_MIN_STEPS = 2
_COUNTING = 0.4  # of the steps are 1; one misread number spoils two


def is_figure(text: str) -> bool:
    return sum(map(str.isdigit, text)) > sum(map(str.isalpha, text))


def looks_like_date(text: str, names_month: Callable[[str], bool]) -> bool:
    """Tell whether a text has the shape of a day's date: `3 mars 1850`, `13 id 91`, `3/4/50`.

    Shape cannot tell `3 mars` from `3 ans`, so `names_month` is asked of those.
    """
    return bool(_DATE.fullmatch(text) or (_DAY_AND_WORD.fullmatch(text) and names_month(text)))


def closing_date(text: str, names_month: Callable[[str], bool]) -> str | None:
    """Find what has the shape of a date at the end of a line."""
    start = max(0, len(text) - _LONGEST_DATE)
    if not _FIGURE.search(text, start):
        return None
    if found := _ENDS_IN_DATE.search(text, start):
        return found[0]
    found = _DAY_AND_WORD.search(text, start)
    return found[0] if found and names_month(found[0]) else None


def number_in(text: str) -> int | None:
    """Read the first number, which may have spaces in it: `No 63 229`."""
    found = re.search("[0-9](?: ?[0-9]){0,11}", text)
    return int(found[0].replace(" ", "")) if found else None


def counts_up(texts: Sequence[str]) -> bool:
    """Tell whether a column's cells are serial numbers. Days repeat, and those do not."""
    steps = [b - a for a, b in pairwise(n for n in map(number_in, texts) if n is not None)]
    return steps.count(1) >= max(_MIN_STEPS, _COUNTING * len(steps), 4 * steps.count(0))
