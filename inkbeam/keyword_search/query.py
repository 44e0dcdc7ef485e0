"""Parses a query into its words and phrases."""

import re
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from inkbeam.keyword_search.spelling import folded_text, literal_text
from inkbeam.schemas.errors import UsageError

# The time of a query grows with its length, and no record is cited by more.
MAX_CHARACTERS = 200
_QUOTES = '"\u201c\u201d\u201e«»'
# A quote that is never closed runs to the end.
_TERM = re.compile(f"[{_QUOTES}]([^{_QUOTES}]*)[{_QUOTES}]?|([^\\s{_QUOTES}]+)")
_PHRASE = re.compile(f"[{_QUOTES}][^{_QUOTES}]*[{_QUOTES}]?")
_OPERATORS = ("OR", "AND", "NOT")


@dataclass(frozen=True)
class Query:
    """A search request. Words match in any order within one record; quotes make a phrase.

    `OR` parts alternatives. A request that cannot be answered raises `UsageError` at once.
    """

    text: str
    type: str | None = None  # only within entities of this type, such as PER
    year_from: int | None = None  # only in records whose dates reach into these years
    year_to: int | None = None
    exact: bool = False  # case, accents and punctuation count
    limit: int | None = 50  # None for every hit
    min_score: float = 0.0

    def __post_init__(self) -> None:
        if len(self.text) > MAX_CHARACTERS:
            raise UsageError(
                f"the query has {len(self.text):,} characters; the limit is {MAX_CHARACTERS}"
            )
        if not (self.terms and self.alternatives):
            raise UsageError("the query has no letter or digit to look for")
        if self.limit is not None and self.limit < 1:
            raise UsageError(f"the limit is {self.limit}; it must be 1 or more")
        if not 0 <= self.min_score <= 1:
            raise UsageError(f"the least score is {self.min_score:g}; it must be from 0 to 1")
        operators = {found[0] for found in self._operators}
        if "NOT" in operators:
            raise UsageError("a query cannot exclude words; to find the word NOT, write `not`")
        if "OR" in operators and re.search("[()]", _PHRASE.sub("", self.text)):
            raise UsageError("a query has no brackets; write `A (B OR C)` as `A B OR A C`")
        first, last = self.year_from, self.year_to
        if first is not None and last is not None and first > last:
            raise UsageError(f"the years run backwards, from {first} to {last}")

    @cached_property
    def terms(self) -> list[str]:
        """Each word or phrase once, as `folded_text` or `literal_text` spells it."""
        spelled = literal_text if self.exact else folded_text
        skipped = {found.start() for found in self._operators}
        found = (own for own in _TERM.finditer(self.text) if own.start() not in skipped)
        return list(dict.fromkeys(filter(None, (spelled(own[1] or own[2] or "") for own in found))))

    @cached_property
    def alternatives(self) -> list["Query"]:
        """The queries that `OR` parts this one into; or else only itself."""
        cuts = [at for found in self._operators if found[0] == "OR" for at in found.span()]
        if not cuts:
            return [self]
        spans = zip([0, *cuts[1::2]], [*cuts[::2], None], strict=True)
        texts = (self.text[start:end].strip() for start, end in spans)
        return [replace(self, text=text) for text in dict.fromkeys(texts) if text]

    @property
    def _operators(self) -> list[re.Match[str]]:
        """At either end of a query, or in quotes, these are words like any other."""
        return [own for own in list(_TERM.finditer(self.text))[1:-1] if own[2] in _OPERATORS]

    @property
    def entity_type(self) -> str | None:
        return self.type.upper() if self.type else None

    @property
    def is_dated(self) -> bool:
        return self.year_from is not None or self.year_to is not None

    def allows_years(self, first: Any, last: Any) -> Any:
        """Filter a span of years, or arrays of them. Undated is 0 to 0, and fails any year."""
        allowed = (last > 0) | (not self.is_dated)
        if self.year_from is not None:
            allowed &= last >= self.year_from
        if self.year_to is not None:
            allowed &= first <= self.year_to
        return allowed
