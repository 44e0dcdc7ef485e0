"""Parses a query into its words and phrases."""

import re
from dataclasses import dataclass
from functools import cached_property

from inkbeam.keyword_search.spelling import folded_text, literal_text
from inkbeam.schemas.errors import UsageError
from inkbeam.schemas.geometry import Array

# The time of a query grows with its length, and no record is cited by more.
MAX_CHARACTERS = 200
_QUOTES = '"\u201c\u201d\u201e«»'
# A quote that is never closed runs to the end.
_TERM = re.compile(f"[{_QUOTES}]([^{_QUOTES}]*)[{_QUOTES}]?|([^\\s{_QUOTES}]+)")


@dataclass(frozen=True)
class Query:
    """A search request. Words match in any order within one record; quotes make a phrase.

    A request that cannot be answered raises `UsageError` at once.
    """

    text: str
    type: str | None = None  # only within entities of this type, such as PER
    year_from: int | None = None  # only in records whose dates reach into these years
    year_to: int | None = None
    exact: bool = False  # case, accents and punctuation count
    limit: int | None = 50  # None for every hit

    def __post_init__(self) -> None:
        if len(self.text) > MAX_CHARACTERS:
            raise UsageError(
                f"the query has {len(self.text):,} characters; the limit is {MAX_CHARACTERS}"
            )
        if not self.terms:
            raise UsageError("the query has no letter or digit to look for")
        if self.limit is not None and self.limit < 1:
            raise UsageError(f"the limit is {self.limit}; it must be 1 or more")
        first, last = self.year_from, self.year_to
        if first is not None and last is not None and first > last:
            raise UsageError(f"the years run backwards, from {first} to {last}")

    @cached_property
    def terms(self) -> list[str]:
        """Each word or phrase once, as `folded_text` or `literal_text` spells it."""
        spelled = literal_text if self.exact else folded_text
        found = (spelled(phrase or word) for phrase, word in _TERM.findall(self.text))
        return list(dict.fromkeys(filter(None, found)))

    @property
    def entity_type(self) -> str | None:
        return self.type.upper() if self.type else None

    def allows_years(self, first: Array, last: Array) -> Array:
        """Filter spans by year. An undated one, from 0 to 0, passes only if no year is asked."""
        allowed = (last > 0) | (self.year_from is None and self.year_to is None)
        if self.year_from is not None:
            allowed &= last >= self.year_from
        if self.year_to is not None:
            allowed &= first <= self.year_to
        return allowed
