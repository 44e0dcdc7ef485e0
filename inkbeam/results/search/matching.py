"""Answers a query on one sheet."""

import math
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from inkbeam.decoding.alignment import align
from inkbeam.decoding.labels import to_labels
from inkbeam.results.search.query import Query
from inkbeam.results.search.sheets import COST_SCALE, Sheet, sure_frames
from inkbeam.results.search.spelling import SPACE
from inkbeam.results.search.spotting import pattern_of, spot

# The probability of a label that a sheet leaves out. It lets a word be found with a letter amiss.
FLOOR = 3e-4
LEAST_SCORE = 0.001


def odds(probability: float, letters: int, transcribed: bool) -> float:
    return 1.0 * math.log(probability) + 0.6 * letters + 4 * transcribed - 3


class Mention(NamedTuple):
    """A place where one term may be written."""

    line: int  # of its start, in the sheet
    score: float
    first: int  # characters of the sheet's running text if `transcribed`, and otherwise frames
    last: int
    transcribed: bool


@dataclass(frozen=True, eq=False)
class Match:
    """A mention of each term, all in one record."""

    sheet: Sheet
    mentions: tuple[Mention, ...]
    score: float

    @property
    def line(self) -> int:
        return min(mention.line for mention in self.mentions)

    def words(self) -> list[tuple[int, int]]:
        """The transcription's words that stand there: line in the sheet, and word in the line."""
        return sorted({word for each in self.mentions for word in _words_at(self.sheet, each)})


def matches_in(sheet: Sheet, query: Query, terms: list[str], least: float) -> list[Match]:
    """Those that score `least` or more: one a line for one term, and one a record for several."""
    allowed = query.allows_years(*np.array(sheet.years).T)
    by_term = []
    for term in terms:
        found = [
            each for each in mentions_of(sheet, term, query.exact, least) if allowed[each.line]
        ]
        if kind := query.entity_type:
            found = [each for each in found if _in_entity(sheet, each, kind)]
        if not found:
            return []
        by_term.append(found)
    groups: dict[int, list[list[Mention]]] = defaultdict(lambda: [[] for _ in terms])
    for number, found in enumerate(by_term):
        for each in found:
            groups[sheet.records[each.line] if len(terms) > 1 else each.line][number].append(each)
    matches = (_best_match(sheet, group) for group in groups.values() if all(group))
    return [match for match in matches if match.score >= least]


def _best_match(sheet: Sheet, by_term: list[list[Mention]]) -> Match:
    """Of mentions that are about as likely, those that lie closest together."""

    def worth(mention: Mention, anchor: Mention) -> float:
        return mention.score * _A_LINE_APART ** abs(mention.line - anchor.line)

    choices = (
        (anchor, *(max(found, key=lambda each: worth(each, anchor)) for found in by_term[1:]))
        for anchor in by_term[0]
    )
    best = max(choices, key=lambda chosen: math.prod(worth(each, chosen[0]) for each in chosen))
    return Match(sheet, best, math.prod(each.score for each in best))


_A_LINE_APART = 0.98


def mentions_of(sheet: Sheet, term: str, exact: bool, least: float) -> Iterator[Mention]:
    pattern = pattern_of(term, sheet.alphabet, exact)
    lengths = np.diff(sheet.frame_ends, prepend=0)
    floors = np.where(np.logical_or(sheet.sure, exact), 0, FLOOR).repeat(lengths)
    floors[np.subtract(sheet.frame_ends, 1)] = 0
    inked = defaultdict(list)
    for found in spot(sheet.frames, floors, pattern):
        inked[bisect_right(sheet.frame_ends, found.first)].append(found)
    text_ends = list(accumulate(map(len, sheet.running_texts)))
    written = sure_frames("".join(sheet.running_texts), sheet.alphabet)
    for found in spot(written, np.zeros(len(written.counts)), pattern):
        first, last = found.first // 2, found.last // 2
        line, last_line = bisect_right(text_ends, first), bisect_right(text_ends, last)
        probability = 1e-9
        if rivals := inked[line]:
            twin = max(rivals, key=lambda rival: rival.probability)
            rivals.remove(twin)
            probability = max(probability, twin.probability)
        score = 1.0 if all(sheet.sure[line : last_line + 1]) else _score(probability, term, True)
        if score >= least:
            yield Mention(line, score, first, last, True)
    for line, rivals in inked.items():
        for found in rivals:
            if (score := _score(found.probability, term, False)) >= least:
                yield Mention(line, score, found.first, found.last, False)


def _score(probability: float, term: str, transcribed: bool) -> float:
    return 1 / (1 + math.exp(-odds(probability, len(term), transcribed)))


def _in_entity(sheet: Sheet, mention: Mention, kind: str) -> bool:
    number = sheet.numbers[mention.line]
    spans = [
        ((line, word), (end_line, end_word))
        for own, line, word, end_line, end_word in sheet.entities
        if own.upper() == kind and line <= number <= end_line
    ]
    words = (
        [(sheet.numbers[line], word) for line, word in _words_at(sheet, mention)] if spans else []
    )
    return any(start <= word <= end for word in words for start, end in spans)


def _words_at(sheet: Sheet, mention: Mention) -> Iterator[tuple[int, int]]:
    """A word counts if the mention covers a third of it, or it a third of the mention."""
    ends = (
        list(accumulate(map(len, sheet.running_texts))) if mention.transcribed else sheet.frame_ends
    )
    for line in range(mention.line, bisect_right(ends, mention.last) + 1):
        start, text = ends[line - 1] if line else 0, sheet.texts[line]
        places = (
            np.arange(len(text)) if mention.transcribed else _character_frames(sheet, line, start)
        )
        inside = (places >= mention.first - start) & (places <= mention.last - start)
        at = 0
        for word, written in enumerate(text.split(SPACE)):
            covered = inside[at : at + len(written)].sum()
            if covered and (mention.transcribed or 3 * covered >= min(len(written), inside.sum())):
                yield line, word
            at += len(written) + 1


def _character_frames(sheet: Sheet, line: int, start: int) -> "np.ndarray":
    """The frame of each character of a line's text, counted from the line's first, `start`."""
    counts, labels, costs = sheet.frames
    own = counts[start : sheet.frame_ends[line]]
    entries = counts[:start].sum(dtype=np.int64) + np.arange(own.sum(dtype=np.int64))
    log_probs = np.full((len(own), len(sheet.alphabet) + 1), math.log(FLOOR), np.float32)
    log_probs[np.arange(len(own)).repeat(own), labels[entries]] = costs[entries] / -COST_SCALE
    return align(log_probs, to_labels(sheet.texts[line], sheet.alphabet)).frames
