"""Lists the dates that a cell or a heading may be, from its posteriors."""

import re
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

from rapidfuzz import fuzz, process

from inkbeam.decoding.slots import Grammar, fold_frames
from inkbeam.entities.dates import read_date
from inkbeam.entities.language_words import languages_for, word_key
from inkbeam.entities.registers.partial_dates import NO_YEAR, OPEN, Partial, read_cell
from inkbeam.schemas.records import Line

# Costs are in nats behind the best path.
_MARGIN = 13.0
_BEAM, _MAX_YEARS = 40, 10
_RARE = 2.0  # a cell with no day, a month in figures, a year with no century
_PART_OF_CELL = 2.0  # one line of a cell that has several
# Of writing that is no date, by whether its text reads as one.
_UNREADABLE, _MISREAD = 7.0, 14.0
_YEARS = range(1400, 2100)
_LIKE_A_MONTH = 60  # out of 100, for the word that follows "mois de"
_LONE_NUMBER = 4  # characters
_SAME_MONTH = " "  # a ditto mark, which folds to a gap


class Candidate(NamedTuple):
    cost: float
    dates: tuple[Partial, ...]  # two for a span; none if the cell is no date
    spelling: tuple[str, ...] = ()  # its words, if they are not the line's own


def cell_candidates(lines: Sequence[Line], language: str | None, days: bool) -> list[Candidate]:
    """List a cell's readings. In a column of `days`, only its text can name a month."""
    if not lines:
        return [Candidate(0.0, ())]
    found = _readings(lines, language, days)
    if len(lines) > 1 and all(candidate.spelling for candidate in found):
        for place, line in enumerate(lines):
            extra = _PART_OF_CELL + place
            found += [Candidate(c.cost + extra, c.dates) for c in _readings([line], language, days)]
    by_hand = all(line.origin == "human" for line in lines)
    if not (by_hand and found):
        is_date = any(not candidate.spelling and candidate.dates[0].day for candidate in found)
        found.append(Candidate(_MISREAD if is_date else _UNREADABLE, ()))
    best: dict[tuple[Partial, ...], Candidate] = {}
    for candidate in sorted(found, key=lambda candidate: candidate.cost):
        best.setdefault(candidate.dates, candidate)
    return list(best.values())


def _readings(lines: Sequence[Line], language: str | None, days: bool) -> list[Candidate]:
    text = " ".join(line.reading.text for line in lines if line.reading)
    dates = read_cell(text, language)
    found = [Candidate(0.0, dates)] if dates else []
    if any(line.origin == "human" for line in lines):
        return found
    frames = fold_frames([line.posteriors for line in lines if line.posteriors])
    grammar, day_of, month_of = _grammar(language, days)
    for cost, (day, month, year) in grammar.read(frames, _MARGIN, _BEAM):
        number = day_of.get(day, OPEN)
        figures = year.rjust(4, "X") if year.isdigit() else NO_YEAR
        written = Partial(figures, month_of.get(month, OPEN), number)
        if not number and written != Partial():
            cost, written = cost + _RARE, written._replace(day=None)
        has_parts = (month or figures == NO_YEAR) and (written.month or written.day is not None)
        if has_parts and written.exists:
            found.append(Candidate(cost, (written,), (day, month, year)))
    return found


@cache
def _grammar(language: str | None, days: bool) -> tuple[Grammar, dict[str, int], dict[str, int]]:
    """Build the slots day, month and year; and the numbers of their days and months."""
    languages = languages_for(language)
    day_of = {form: day for day in range(1, 32) for form in (str(day), f"{day:02}")}
    for words in languages:
        for ending in words.ordinal_endings:
            day_of |= {f"{day}{ending}": day for day in range(1, 32)}
    month_of = {
        words.spellings[name]: month for words in languages for name, month in words.months.items()
    }
    dittos = {
        words.spellings[mark]: 0.0
        for words in languages
        for mark in words.ditto
        if re.search("[a-z]", mark)
    } | {"": 0.0}
    day_slot = {day: 0.0 if str(n) == day else _RARE for day, n in day_of.items()}
    if days:
        return Grammar.of(day_slot | dittos, {"": 0.0}, {"": 0.0}), day_of, {}
    month_slot = dict.fromkeys(month_of, 0.0) | dittos | {_SAME_MONTH: _RARE}
    if all(words.day_first for words in languages):
        figures = {f"/{form}/": n for n in range(1, 13) for form in (str(n), f"{n:02}")}
        month_of, month_slot = month_of | figures, month_slot | dict.fromkeys(figures, _RARE)
    short_years = {str(year)[-size:]: _RARE for year in range(1500, 2000) for size in (2, 3)}
    year_slot = dict.fromkeys(map(str, _YEARS), 0.0) | short_years | dittos
    return Grammar.of(day_slot | dittos, month_slot, year_slot), day_of, month_of


def respelt_lines(texts: Sequence[str], spelling: Sequence[str]) -> Sequence[str]:
    """Write a reading into a cell's lines. Its day or its year may have been found as one."""
    day, month, year = spelling
    if len(texts) == 1:
        return [_respelt(texts[0], spelling)]
    if len(texts) == 2 and day and not month.startswith("/"):
        if len(texts[0]) <= _LONE_NUMBER:
            return [_respelt(texts[0], (day, "", "")), _respelt(texts[1], ("", month, year))]
        if len(texts[1]) <= _LONE_NUMBER:
            return [_respelt(texts[0], (day, month, "")), _respelt(texts[1], ("", "", year))]
    return texts


def _respelt(text: str, spelling: Sequence[str]) -> str:
    """Write a reading in the manner of the text that it replaces, with its closing marks."""
    day, month, year = spelling
    own = {word_key(word): word for word in re.findall(r"\w+", text)}
    if month.startswith("/"):
        mark = re.search("[./-]", text)
        return f"{day}{month}{year}".replace("/", mark[0] if mark else "/")
    if re.search(r"\b[A-ZÀ-Ý]", text):
        month = month.capitalize()
    words = [own.get(word_key(word), word) for word in (day, month, year) if word]
    if not "".join(words).strip():
        return text
    closing = re.search(r"\W*$", text)
    return " ".join(word.strip() or '"' for word in words) + (closing[0] if closing else "")


def heading_candidates(line: Line, language: str | None) -> list[Candidate]:
    """List a date heading's readings. Its words are the decoder's; its year may be another."""
    assert line.reading and line.posteriors
    parts = read_date(line.reading.text, language)
    months: list[int | None] = [*sorted(parts.months)]
    if not months and len(parts.heading_words) > 1:
        months = [*_month_like(parts.other_words[-1:], language)]
    day = min(parts.days) if len(parts.days) == len(months) == 1 else None
    years = {str(year): 0.0 for year in parts.years}
    if line.origin != "human" and re.search("[0-9]", line.reading.text):
        frames = fold_frames([line.posteriors])
        spotted = _years().read(frames, _MARGIN, _MAX_YEARS, anywhere=True)
        years = {year: cost for cost, (year,) in spotted} | years
    if not parts.years:
        years[NO_YEAR] = _UNREADABLE if years else 0.0
    ends = dict.fromkeys([*months[:1], *months[-1:]] or [None])
    return [
        Candidate(cost, tuple(_existing(Partial(year, month, day)) for month in ends))
        for year, cost in years.items()
    ]


def _existing(date: Partial) -> Partial:
    return date if date.exists else date._replace(day=None)


def _month_like(words: Sequence[str], language: str | None) -> list[int]:
    months = {name: n for own in languages_for(language) for name, n in own.months.items()}
    near = (
        process.extractOne(word, list(months), scorer=fuzz.ratio, score_cutoff=_LIKE_A_MONTH)
        for word in words
    )
    return [months[match[0]] for match in near if match]


@cache
def _years() -> Grammar:
    return Grammar.of(dict.fromkeys(map(str, _YEARS), 0.0))
