"""Reads the numbers that dates are made of from French and English words, without accents."""

from collections.abc import Sequence

_TO_TWELVE = "one two three four five six seven eight nine ten eleven twelve"
_TEENS = "thirteen fourteen fifteen sixteen seventeen eighteen nineteen"
_TENS = "twenty thirty forty fifty sixty seventy eighty ninety"
_ORDINALS = "first second third fourth fifth sixth seventh eighth ninth tenth eleventh twelfth"
_TO_SIXTEEN = (
    "un deux trois quatre cinq six sept huit neuf dix onze douze treize quatorze quinze seize"
)
_DIZAINES = "vingt trente quarante cinquante soixante septante huitante nonante"


def _counted(words: str, first: int = 1, step: int = 1) -> dict[str, int]:
    return {word: first + n * step for n, word in enumerate(words.split())}


_ENGLISH = _counted(f"{_TO_TWELVE} {_TEENS}") | _counted(_TENS, 20, 10)
_VALUES = (
    _ENGLISH
    | _counted(_ORDINALS)
    | _counted(_TEENS.replace("teen", "teenth"), 13)
    | {"twentieth": 20, "thirtieth": 30, "hundred": 100, "thousand": 1000}
    | _counted(_TO_SIXTEEN)
    | _counted(_DIZAINES, 20, 10)
    | {"premier": 1, "vingts": 20, "octante": 80}
    | {"cent": 100, "cents": 100, "cens": 100, "mil": 1000, "mille": 1000}
)
_SPOKEN_CENTURIES = range(13, 20)  # "eighteen sixty-one"; "twenty one" is a day


def is_number_word(word: str) -> bool:
    return word in _VALUES


def read_number(words: Sequence[str], start: int) -> tuple[int, int]:
    """Parse the longest number at `start`; return it and the index after it, or (0, start)."""
    total, index = 0, start
    for scale in (1000, 100):
        count, after = _below_hundred(words, index)
        if _value(words, after) == scale:
            total, index = total + (count or 1) * scale, after + 1
    if not total:
        total, index = _below_hundred(words, start)
        if total not in _SPOKEN_CENTURIES or words[start] not in _ENGLISH:
            return total, index
        rest, after = _below_hundred(words, index)
        return (100 * total + rest, after) if rest >= 10 else (total, index)
    rest, after = _below_hundred(words, _past_and(words, index))
    return total + rest, after if rest else index


def _below_hundred(words: Sequence[str], index: int) -> tuple[int, int]:
    total = _value(words, index)
    if not 0 < total < 100:
        return 0, index
    index += 1
    if words[index - 1] == "quatre" and _value(words, index) == 20:
        total, index = 80, index + 1
    while total % 10 == 0:
        following = _past_and(words, index)
        more = _value(words, following)
        # "vingt et un" is one number; "dix et huit" and "vingt et deux" are two.
        joined = following == index or more in (1, 11)
        fits = 7 <= more <= 9 if total == 10 else 0 < more < (20 if total in (60, 80) else 10)
        if not (joined and fits):
            break
        total, index = total + more, following + 1
    return total, index


def _value(words: Sequence[str], index: int) -> int:
    return _VALUES.get(words[index], 0) if index < len(words) else 0


def _past_and(words: Sequence[str], index: int) -> int:
    return index + (index < len(words) and words[index] in ("et", "and"))
