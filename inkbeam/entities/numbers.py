"""Reads numbers from words. These are given as their `word_key`, and split at hyphens."""

import re
from collections.abc import Sequence
from functools import cache, lru_cache

from inkbeam.entities.language_words import LanguageWords

_SPOKEN_CENTURIES = range(13, 20)  # "eighteen sixty-one"; "twenty one" is a day
_LONGEST_COMPOUND = 80  # letters


@lru_cache(maxsize=4096)
def number_parts(word: str, language: LanguageWords) -> tuple[str, ...]:
    """Split a number that is written as one word, such as "einundzwanzigsten"; else keep it."""
    if not language.numbers.compounds or len(word) > _LONGEST_COMPOUND:
        return (word,)
    part, whole = _compound_patterns(language)
    if not (match := whole.fullmatch(word)):
        return (word,)
    values, stems = language.numbers.values, language.numbers.ordinal_stems
    parts = part.findall(match["parts"])
    if stem := match["stem"]:
        parts.append(next(name for name, value in values.items() if value == stems[stem]))
    return tuple(parts) if parts and parts[-1] in values else (word,)


@cache
def _compound_patterns(language: LanguageWords) -> tuple[re.Pattern[str], re.Pattern[str]]:
    numbers = language.numbers
    part, stem, ending = (
        "|".join(map(re.escape, sorted(words, key=len, reverse=True)))
        for words in (
            {*numbers.values, *language.conjunctions},
            numbers.ordinal_stems,
            language.ordinal_endings,
        )
    )
    return (
        re.compile(f"(?:{part})(?=(?:{part})*$)"),
        re.compile(f"(?P<parts>(?:{part})*)(?:(?P<stem>{stem})?(?=..)(?:{ending}))?"),
    )


def read_number(words: Sequence[str], start: int, language: LanguageWords) -> tuple[int, int]:
    """Parse the longest number at `start`; return it and the index after it, or (0, start)."""
    total, index = _NumberReader(words, language).below(10**9, start)
    if language.numbers.spoken_centuries and total in _SPOKEN_CENTURIES:
        rest, after = _NumberReader(words, language).below(100, index)
        return (100 * total + rest, after) if rest >= 10 else (total, index)
    return total, index


class _NumberReader:
    _NEXT_SCALE = ((10**9, 10**6), (10**6, 1000), (1000, 100))

    def __init__(self, words: Sequence[str], language: LanguageWords) -> None:
        self._words, self._numbers, self._ands = words, language.numbers, language.conjunctions

    def below(self, limit: int, start: int) -> tuple[int, int]:
        if limit == 100:
            return self._below_hundred(start)
        scale = dict(self._NEXT_SCALE)[limit]
        count, index = self.below(scale, start)
        if self._value(index) != scale:
            return count, index
        rest, after = self.below(scale, self._past_and(index + 1))
        return (count or 1) * scale + rest, after if rest else index + 1

    def _below_hundred(self, index: int) -> tuple[int, int]:
        total, twenties = self._value(index), self._numbers.twenties
        if not 0 < total < 100:
            return 0, index
        index += 1
        if self._numbers.units_first:
            tens = self._value(index + 1) if self._past_and(index) > index else 0
            fits = total < 10 and tens in range(20, 100, 10)
            return (total + tens, index + 2) if fits else (total, index)
        if twenties and total == 4 and self._value(index) == 20:
            total, index = 80, index + 1
        while total % 10 == 0:
            following = self._past_and(index)
            more = self._value(following)
            # "vingt et un" is one number; "dix et huit" and "vingt et deux" are two.
            joined = following == index or more in (1, 11)
            if total == 10:
                fits = twenties and 7 <= more <= 9
            else:
                fits = 0 < more < (20 if twenties and total in (60, 80) else 10)
            if not (joined and fits):
                break
            total, index = total + more, following + 1
        return total, index

    def _value(self, index: int) -> int:
        return self._numbers.values.get(self._words[index], 0) if index < len(self._words) else 0

    def _past_and(self, index: int) -> int:
        return index + (index < len(self._words) and self._words[index] in self._ands)
