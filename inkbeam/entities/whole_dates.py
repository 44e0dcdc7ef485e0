"""Finds the dates in a passage that have a day, a month and a year."""

import re
from collections.abc import Iterator, Sequence
from functools import lru_cache

from inkbeam.entities.dates import iso_date
from inkbeam.entities.language_words import languages_for
from inkbeam.entities.numbers import number_parts
from inkbeam.entities.passages import Token, plain_text_of

_MAX_BEFORE, _MAX_AFTER = 4, 11  # tokens: "trente et un", and "mil huit cent quatre-vingt-dix-neuf"
_DATE_LIKE = re.compile("[MB]|N-N-N")
_FIGURES = 5  # tokens in "3.4.1850"


def whole_dates(tokens: Sequence[Token], language: str | None) -> Iterator[tuple[int, int]]:
    """Yield each date's first token and the one after its last."""
    kinds = "".join(_kind(token.key) for token in tokens)
    if not _DATE_LIKE.search(kinds):
        return
    end = 0
    for index, kind in enumerate(kinds):
        if index < end:
            continue
        if kind in "MB":
            starts = _numbers_beside(kinds, range(index - 1, max(end, index - _MAX_BEFORE) - 1, -1))
            lasts = _numbers_beside(
                kinds, range(index + 1, min(len(kinds), index + _MAX_AFTER + 1))
            )
            spans = [(start, last + 1) for last in lasts[::-1] for start in starts[::-1]]
        else:
            spans = [(index, index + _FIGURES)] * kinds.startswith("N-N-N", index)
        for start, after in spans:
            if len(iso_date(plain_text_of(tokens[start:after]), language) or "") == len(
                "1850-03-03"
            ):
                end = after
                yield start, end
                break


def _numbers_beside(kinds: str, places: range) -> list[int]:
    """List the places of the numbers, going outwards until another word comes."""
    found = []
    for place in places:
        if kinds[place] not in "NB-":
            break
        found += [place] * (kinds[place] != "-")
    return found


@lru_cache(maxsize=1 << 14)
def _kind(key: str) -> str:
    """Class a word: Month, Number, Both ("sept"), - for what may stand between them, or x."""
    languages = languages_for(None)
    is_month = any(key in words.months for words in languages)
    if any(number_parts(key, words)[-1] in words.numbers.values for words in languages):
        return "B" if is_month else "N"
    if is_month or key[:1].isdigit():
        return "M" if is_month else "N"
    joins = any(key in words.conjunctions or key in words.around_dates for words in languages)
    return "-" if joins or key in (".", ",", "-", "/") else "x"
