"""Makes up text for synthetic lines: prose, and what archives are searched for but prose lacks."""

import string
from collections.abc import Sequence
from pathlib import Path
from typing import TypeVar

import numpy as np

from inkbeam.decoding.labels import unaccented
from inkbeam.formats.folding import fold_transcription
from inkbeam.formats.textfiles import read_text
from inkbeam.schemas.errors import UsageError

Item = TypeVar("Item")

_MIN_PROSE, _AMPLE_PROSE = 200, 1_000_000  # characters
# `{n}` is a number of any length, `{dd}` one of two digits, and `{A}` a capital.
_FIGURES = (
    *("{n}", "{n}", "{n}", "{n}.", "({n})", "- {n} -", "{n},{dd}", "{n}.{dd}", "{n} {ddd}"),
    *("{day} {month} {year}", "{day} {month} {year}", "{month} {day}, {year}", "{year}"),
    *("{day}. {month} {year}", "{day}-{m}-{year}", "{day}/{m}/{dd}", "{day}.{m}.{year}"),
    *("{year}-{year}", "{n} fr. {dd}", "{n}f {dd}c", "{n} francs", "£{n} {m}s {m}d", "${n}.{dd}"),
    *("{n} Mk.", "{n} fl.", "{n} €", "{dd} %", "{m}½", "{m}¼", "{m}¾", "{m} + {dd} = {n}"),
    *("N° {n}", "n° {n}", "No. {n}", "Nr. {n}", "#{n}", "§ {m}", "p. {ddd}", "[{n}]", "*{n}"),
    *("{A} {dd}/{ddd}", "{A}{A}/{roman}/{n}", "{m} {A} {n}", "MS {n}", "{roman}.", "{A}. {A}."),
)
_ENTRIES = (
    *("{name}", "{name} {name}", "{name} {name}", "{NAME}", "{NAME} ({name})", "{name} {NAME}"),
    *("{NAME}, {name}", "{name} - {name}", "{A}. {name}", "{name} & {name}", "{name}-{name}"),
)
_MONTHS = (
    "janvier février mars avril mai juin juillet août septembre octobre novembre décembre"
    " January February March April May June July August September October November December"
    " Januar Februar März April Mai Juni Juli August September Oktober November Dezember"
)
_ROMAN_TENS = ("", "X", "XX", "XXX", "XL", "L", "LX", "LXX", "LXXX", "XC")
_ROMAN_UNITS = ("I", "II", "III", "IV", "V", "VI", "VII", "VIII", "IX")
_QUOTES = ("« {} »", "„{}“", "“{}”", "¿{}?", "¡{}!", "({})", "[{}]")
# The chances of prose, a figure, a name and a word with a rare letter, in each sort of line.
_MIXES = ((1, 0, 0, 0), (0.3, 0.35, 0.35, 0), (0, 1, 0, 0), (0, 0, 1, 0), (0.3, 0, 0.1, 0.6))
_MIX_CHANCES = (0.3, 0.3, 0.15, 0.15, 0.1)


def pick(items: Sequence[Item], rng: np.random.Generator) -> Item:
    return items[int(rng.integers(len(items)))]


class Phrases:
    """Draws text from files of prose and lists of names. Each file is drawn from as often."""

    def __init__(self, texts: Sequence[Path], names: Sequence[Path], alphabet: str) -> None:
        self._prose = [_words_of(path) for path in texts]
        self._names = [_names_of(path) for path in names] or [
            [word for word in words if word.istitle() and word.isalpha()] or words
            for words in self._prose
        ]
        self._rare = [c for c in alphabet if c.isalpha() and not c.isascii()] or ["e"]

    def line(self, characters: int, rng: np.random.Generator) -> list[str]:
        """Draw words that come to about so many characters."""
        makers = (self._run_of_prose, self.figure, self.entry, self._rare_word)
        mix = _MIXES[rng.choice(len(_MIXES), p=_MIX_CHANCES)]
        if mix[0] == 1:
            return self.prose(characters, rng)
        text = ""
        while len(text) < characters:
            joint = pick((" ", " ", " ", ", ", ". ", " - "), rng) if text else ""
            text += joint + makers[rng.choice(len(makers), p=mix)](rng)
        return text.split()

    def prose(self, characters: int, rng: np.random.Generator) -> list[str]:
        words = pick(self._prose, rng)
        start = int(rng.integers(len(words)))
        run = words[start : start + characters]
        return run[: 1 + np.searchsorted(np.cumsum([len(word) + 1 for word in run]), characters)]

    def figure(self, rng: np.random.Generator) -> str:
        return pick(_FIGURES, rng).format_map(_Blanks(self._names, rng))

    def entry(self, rng: np.random.Generator) -> str:
        return pick(_ENTRIES, rng).format_map(_Blanks(self._names, rng))

    def _run_of_prose(self, rng: np.random.Generator) -> str:
        return " ".join(self.prose(int(rng.integers(3, 20)), rng))

    def _rare_word(self, rng: np.random.Generator) -> str:
        """Give a word an accented letter in place of its plain one, or else quotes."""
        letter = pick(self._rare, rng)
        plain = unaccented(letter).lower()[:1]
        word = next((word for word in self.prose(60, rng) if plain in word), "")
        if not word or rng.random() < 0.15:
            return pick(_QUOTES, rng).format(self._run_of_prose(rng))
        word = word.replace(plain, letter.lower(), 1)
        return word.upper() if letter.isupper() else word


class _Blanks:
    """Fills each blank of a pattern anew."""

    def __init__(self, names: Sequence[Sequence[str]], rng: np.random.Generator) -> None:
        self._names, self._rng = names, rng

    def __getitem__(self, blank: str) -> str:
        rng = self._rng
        match blank:
            case "name" | "NAME":
                name = pick(pick(self._names, rng), rng)
                return name.upper() if blank.isupper() else name
            case "month":
                month = pick(_MONTHS.split(), rng)
                return month.title() if rng.random() < 0.3 else month
            case "A":
                return pick(string.ascii_uppercase, rng)
            case "roman":
                return pick(_ROMAN_TENS, rng) + pick(_ROMAN_UNITS, rng)
            case "dd" | "ddd":
                return "".join(map(str, rng.integers(10, size=len(blank))))
        ends = {"day": (1, 32), "m": (1, 13), "year": (1600, 2030)}
        return str(rng.integers(*ends.get(blank, (1, 10 ** rng.integers(1, 7)))))


def _words_of(path: Path) -> list[str]:
    text = read_text(path)
    prose = " ".join(map(fold_transcription, text.splitlines()[:: 1 + len(text) // _AMPLE_PROSE]))
    if len(prose) < _MIN_PROSE:
        raise UsageError(f"{path}: too little text to draw lines from")
    return prose.split()


def _names_of(path: Path) -> list[str]:
    if not (names := list(filter(None, map(fold_transcription, read_text(path).splitlines())))):
        raise UsageError(f"{path}: it holds no names")
    return names
