"""Finds sums of money, in figures or words: `2987f 17c`, `cinq cents francs`, `£3 4s`."""

import re
from collections.abc import Iterator, Sequence
from fractions import Fraction
from functools import cache, lru_cache
from typing import NamedTuple

from inkbeam.entities.language_words import (
    Currency,
    LanguageWords,
    languages_for,
    own_language_first,
)
from inkbeam.entities.numbers import number_parts, read_number
from inkbeam.entities.passages import Token

_ATOM = re.compile(r"[0-9]+|[^\W\d]+|.")
_MAX_DIGITS = 12
_MIN_WORD = 4  # letters; a shorter name of a small coin is money only after a larger one


class Sum(NamedTuple):
    start: int
    end: int  # in tokens
    value: str  # "2987.17 FRF"


class _Atom(NamedTuple):
    """A run of digits, a word or a sign."""

    text: str
    token: int
    spaced: bool


def sums_in(tokens: Sequence[Token], language: str | None) -> Iterator[Sum]:
    """Find the sums in a passage without a transcriber's marks. A bare number is none."""
    present = {part for token in tokens for part in _split(token.key)}
    readers = [
        _Reader(tokens, words, words in languages_for(language))
        for words in own_language_first(language)
        if not present.isdisjoint(_coin_names(words))
    ]
    found = [one for reader in readers for one in reader.sums()]
    end = 0
    for one in sorted(found, key=lambda one: (one.start, -one.end)):
        if one.start >= end:
            end = one.end
            yield one


@lru_cache(maxsize=1 << 14)
def _split(key: str) -> tuple[str, ...]:
    return tuple(_ATOM.findall(key))


@cache
def _coin_names(language: LanguageWords) -> frozenset[str]:
    names = (name for c in language.currencies for name in (*c.names, *c.signs, *c.marks, *c.parts))
    return frozenset(name for name in names if len(name) > 1 or name not in "cd")


class _Reader:
    def __init__(self, tokens: Sequence[Token], language: LanguageWords, is_own: bool) -> None:
        self._language, self._is_own = language, is_own
        self._atoms = [
            _Atom(part, number, token.spaced and not index)
            for number, token in enumerate(tokens)
            for index, word in enumerate(_split(token.key))
            for part in number_parts(word, language)
            # A hyphen within a number in words says nothing.
            if not (word == "-" and not token.spaced and tokens[number - 1].key.isalpha())
        ]
        self._words = [atom.text for atom in self._atoms] + [""] * 3
        self._tokens = tokens

    def sums(self) -> Iterator[Sum]:
        index = 0
        while index < len(self._atoms):
            after = index + 1
            amount, past_amount = self._amount(index)
            for currency in self._language.currencies:
                if found := self._sum(index, amount, past_amount, currency):
                    total, after = found
                    first, last = self._atoms[index], self._atoms[after - 1]
                    yield Sum(first.token, last.token + 1, f"{_decimal(total)} {currency.code}")
                    break
            index = max(after, past_amount)

    def _sum(
        self, start: int, amount: Fraction | None, index: int, currency: Currency
    ) -> tuple[Fraction, int] | None:
        words = self._words
        if amount is None:
            if words[start] not in currency.signs:
                return None
            amount, index = self._amount(start + 1)
            return None if amount is None else self._with_parts(amount, index, currency)
        is_mark = words[index] in currency.marks and self._is_own and not self._spaced(index)
        if (is_mark or words[index] in currency.names) and words[index + 1] != "°":
            is_short = len(words[index]) < _MIN_WORD
            if is_short and not words[start].isdigit():
                return None
            return self._with_parts(amount, index + 1, currency)
        if words[index] in currency.parts:
            total, after = self._with_parts(Fraction(), start, currency)
            if after > index + 1 or (after > index and len(words[index]) >= _MIN_WORD):
                return total, after
        return None

    def _with_parts(self, total: Fraction, end: int, currency: Currency) -> tuple[Fraction, int]:
        """Add the smaller coins that follow, each smaller than the last."""
        words, largest = self._words, 1
        while True:
            start = end + (
                words[end] in (".", ",", "-") or words[end] in self._language.conjunctions
            )
            count, after = self._amount(start)
            if count is None:
                return total, end
            if (per_unit := currency.parts.get(words[after], 0)) > largest:
                total, end, largest = total + count / per_unit, after + 1, per_unit
            elif largest == total.denominator == 1 and self._is_bare_cents(start, after, currency):
                return total + count / 100, after
            else:
                return total, end

    def _is_bare_cents(self, start: int, after: int, currency: Currency) -> bool:
        """Tell `12f 50` from `12f 10 ans` and `12f 10%`."""
        words = self._words
        if 100 not in currency.parts.values() or not re.fullmatch("[0-9]{2}", words[start]):
            return False
        ends = not words[after].isalnum() or not self._spaced(start)
        return after == start + 1 and ends and words[after] != "%" and words[start - 1] != ","

    def _amount(self, start: int) -> tuple[Fraction | None, int]:
        words = self._words
        if not (words[start].isascii() and words[start].isdigit()):
            if words[start] not in self._language.numbers.values:
                return None, start
            number, after = read_number(words, start, self._language)
            return Fraction(number), after
        digits, index = words[start], start + 1
        while len(words[start]) <= 3 and (step := self._thousands_at(index, start)):
            digits, index = digits + words[index + step - 1], index + step
        if len(digits) > _MAX_DIGITS:
            return None, index
        decimals = words[index] in (".", ",") and re.fullmatch("[0-9]{1,2}", words[index + 1])
        if decimals and not self._spaced(index + 1):
            return Fraction(f"{digits}.{decimals[0]}"), index + 2
        return Fraction(int(digits)), index

    def _thousands_at(self, index: int, start: int) -> int:
        """Count the atoms of a further group of three digits, with its separator."""
        step = 1 + (self._words[index] in (".", ",", "'"))
        group = self._words[index + step - 1]
        if not re.fullmatch("[0-9]{3}", group):
            return 0
        # After a street's name, "12 500f" is a house number and a sum.
        before = self._tokens[max(0, self._atoms[start].token - 1)].plain
        is_sure = not self._spaced(index + step - 1) or group[0] == "0"
        return step if is_sure or (step == 1 and not before.istitle()) else 0

    def _spaced(self, index: int) -> bool:
        return index < len(self._atoms) and self._atoms[index].spaced


def _decimal(amount: Fraction) -> str:
    """Write an amount with two decimals, or up to four: a penny is 1/240 of a pound."""
    units, rest = divmod(round(amount * 10_000), 10_000)
    return f"{units}.{f'{rest:04}'.rstrip('0'):0<2}"
