"""Loads each language's words from `languages/CODE.toml`: months, numbers, titles and the like."""

import re
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import cache, lru_cache
from importlib.resources import files
from typing import Any

from inkbeam.decoding.labels import unaccented
from inkbeam.formats.folding import fold_transcription

_LONE_STROKES = re.compile(r"[\"'`,\u00b4\u2033\u3003]{2}|[\u2033\u3003]")


def is_plain(word: str) -> bool:
    """Tell quickly that a word has nothing to fold."""
    return word.isalnum() and max(word) <= "ÿ"


@lru_cache(maxsize=1 << 14)
def word_key(text: str) -> str:
    """Fold a text as the lists are folded: lower case, no accents, no transcriber's marks."""
    return unaccented(text if is_plain(text) else fold_transcription(text)).lower()


@dataclass(frozen=True, eq=False)
class NumberWords:
    values: Mapping[str, int]
    ordinal_stems: Mapping[str, int]  # numbers only before an ordinal's ending: "drit-ten"
    twenties: bool = False  # "quatre-vingt-dix", "soixante et onze"
    spoken_centuries: bool = False  # "eighteen sixty-one"
    units_first: bool = False  # "ein und zwanzig"
    compounds: bool = False  # a number is written as one word


@dataclass(frozen=True, eq=False)
class Currency:
    code: str  # of ISO 4217, or else its name
    names: frozenset[str]  # after an amount
    signs: frozenset[str]  # before an amount
    marks: frozenset[str]  # only right after figures, and only in this language: "500+"
    parts: Mapping[str, int]  # the smaller coins, with how many make one


@dataclass(frozen=True, eq=False)
class LanguageWords:
    """One language's words, each as its `word_key`."""

    code: str
    months: Mapping[str, int]  # names and their short forms; January is 1
    day_first: bool  # whether 3/4/1850 is always in April
    numbers: NumberWords
    ditto: frozenset[str]  # what a cell holds that repeats the one above; see `is_ditto`
    spellings: Mapping[str, str]  # of the months and ditto marks as they are written, by their keys
    date_titles: frozenset[str]  # in a printed header, they stand over a column of dates
    citing: frozenset[str]  # a date after them is not the record's own: "né", "décédé"
    ordinal_endings: frozenset[str]  # the "er" of "1er"
    heading_words: frozenset[str]  # they announce a date: "An 1927, mois de"
    around_dates: frozenset[str]  # they stand in a date and add nothing to it
    hours: frozenset[str]  # a number before them is no day
    conjunctions: frozenset[str]
    titles: frozenset[str]
    female_titles: frozenset[str]
    particles: frozenset[str]  # they belong to the surname that follows
    name_connectors: frozenset[str]  # between a surname and the given names that follow it
    first_person: frozenset[str]  # "mon", "my": such a tie is the writer's
    currencies: tuple[Currency, ...]


@cache
def _languages() -> dict[str, LanguageWords]:
    found = (files(__package__) / "languages").iterdir()
    tables = {
        file.name.removesuffix(".toml"): tomllib.loads(file.read_text(encoding="utf-8"))
        for file in found
        if file.name.endswith(".toml")
    }
    return {code: _language(code, tables[code]) for code in sorted(tables)}


def _language(code: str, table: dict[str, Any]) -> LanguageWords:
    names = (field.name for field in fields(LanguageWords) if field.type == frozenset[str])
    lists: dict[str, Any] = {
        name: frozenset(word_key(table[name]).split()) for name in names if name != "ditto"
    }
    lists["currencies"] = tuple(map(_currency, table["currencies"]))
    months = {
        name: month
        for month, spellings in enumerate(table["months"], 1)
        for name in word_key(spellings).split()
    }
    ditto = frozenset(map(_ditto_key, table["ditto"]))
    spellings = {_ditto_key(mark): mark for mark in table["ditto"]}
    spellings |= {word_key(name): name for names in table["months"] for name in names.split()}
    numbers = _numbers(**table["numbers"])
    return LanguageWords(code, months, table["day_first"], numbers, ditto, spellings, **lists)


def _currency(table: dict[str, Any]) -> Currency:
    lists = (frozenset(word_key(table.get(key, "")).split()) for key in ("names", "signs", "marks"))
    names, signs, marks = lists
    parts = {
        name: int(count)
        for count, spellings in table.get("parts", {}).items()
        for name in word_key(spellings).split()
    }
    return Currency(table["code"], names, signs, marks, parts)


def _numbers(
    words: list[dict[str, Any]],
    more: dict[str, int],
    ordinal_stems: dict[str, int] | None = None,
    **grammar: bool,
) -> NumberWords:
    values = {
        word: run["from"] + index * run.get("step", 1)
        for run in words
        for index, word in enumerate(word_key(run["words"]).split())
    }
    values |= {word_key(word): value for word, value in more.items()}
    return NumberWords(values, ordinal_stems or {}, **grammar)


@cache
def languages_for(code: str | None) -> tuple[LanguageWords, ...]:
    """Choose a page's words by its language. Where that has none, any language may be meant."""
    known = _languages()
    own = known.get(re.split("[-_]", code or "")[0].lower())
    return (own,) if own else tuple(known.values())


@cache
def own_language_first(code: str | None) -> tuple[LanguageWords, ...]:
    """List every language, the page's own first, for what a page may quote from another."""
    return tuple(dict.fromkeys(languages_for(code) + languages_for(None)))


@cache
def words_for(name: str, code: str | None) -> frozenset[str]:
    """Return one of the lists of `LanguageWords`, such as "titles", for a page's language."""
    return frozenset().union(*(getattr(words, name) for words in languages_for(code)))


def is_ditto(text: str, language: str | None = None) -> bool:
    """Tell whether a cell only repeats the one above: `"`, `-d°-`, `id.`, `dud.`."""
    parts = _ditto_key(text).split()
    marks = words_for("ditto", language)
    return bool(parts) and (" ".join(parts) in marks or marks.issuperset(parts))


@lru_cache(maxsize=4096)
def _ditto_key(text: str) -> str:
    plain = word_key(_LONE_STROKES.sub('"', text)).replace("°", "o")
    return " ".join(re.sub(r"[-_.,:;()]", " ", plain).split())
