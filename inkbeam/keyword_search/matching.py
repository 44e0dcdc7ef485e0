"""Answers a query on one page."""

import math
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from heapq import nlargest
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from inkbeam.decoding.alignment import align
from inkbeam.decoding.labels import to_labels
from inkbeam.keyword_search.excerpts import Excerpt
from inkbeam.keyword_search.page_posteriors import COST_SCALE, PagePosteriors
from inkbeam.keyword_search.query import Query
from inkbeam.keyword_search.scores import FLOOR, MIN_SCORE, Scale, scale_of
from inkbeam.keyword_search.spelling import SPACE, letters_of
from inkbeam.keyword_search.spotting import Spot, pattern_of, spot
from inkbeam.schemas.geometry import Array

# Where a record has a word several times, this favours the one nearest to the query's other words.
_A_LINE_APART = 0.98
_MAX_RIVALS = 8  # of one word in one record; comparing them takes their number squared
# Matches with this share of the highest possible score are as good as any.
_NEARLY = 0.9


class Mention(NamedTuple):
    """A place where one term may be written."""

    line: int  # of its start, as an index into the page's lists
    score: float
    first: int  # characters of the page's running text if `transcribed`, and otherwise frames
    last: int
    transcribed: bool


@dataclass(frozen=True, eq=False)
class Match:
    """A mention of each term, all in one record."""

    page_id: str
    mentions: tuple[Mention, ...]
    score: float

    @property
    def line(self) -> int:
        return min(mention.line for mention in self.mentions)

    def words(self, page: PagePosteriors) -> list[tuple[int, int]]:
        """List the transcribed words that stand there, as line index and word index."""
        return sorted({word for each in self.mentions for word in _words_at(page, each)})


class BestMatches:
    """Keeps the best matches so far, up to the query's limit."""

    def __init__(self, query: Query) -> None:
        self._query, self._least = query, max(query.min_score, MIN_SCORE)
        self._ceiling = math.prod(scale_of(term).score(1, True) for term in query.terms)
        self._held: list[Match] = []
        self._is_full = False
        self.frames_read = 0  # once for each term that was looked for in them

    def add(self, excerpts: Sequence[Excerpt]) -> bool:
        """Score parts of one page, and tell whether they gave a match that is good enough."""
        matches, passes = _matches_in(excerpts, self._query, self._least)
        self._held += matches
        self.frames_read += passes * sum(len(own.frames.counts) for own in excerpts)
        # Sorting only now and then keeps a high limit cheap.
        if self._query.limit and len(self._held) > 1.1 * self._query.limit:
            self._held = self.matches()
            self._least, self._is_full = self._held[-1].score, True
        return bool(matches)

    def is_hard_to_beat(self) -> bool:
        return self._is_full and self._least >= max(_NEARLY * self._ceiling, 2 * MIN_SCORE)

    def matches(self) -> list[Match]:
        """Return the matches, best first."""
        self._held.sort(key=lambda match: (-match.score, match.page_id, match.line))
        return self._held[: self._query.limit]


def _matches_in(excerpts: Sequence[Excerpt], query: Query, least: float) -> tuple[list[Match], int]:
    """Find matches of `least` or more: one a line for one term, one a record for several.

    And how many terms had to be looked for.
    """
    page = excerpts[0].page
    homes = page.records if len(query.terms) > 1 else range(len(page.records))
    groups: dict[int, list[list[Mention]]] = {}
    for passes, term in enumerate(sorted(query.terms, key=len, reverse=True), 1):
        found = defaultdict(list)
        for each in (each for own in excerpts for each in _mentions(own, term, query.exact)):
            wanted = each.score >= least and (
                homes[each.line] in groups if groups else query.allows_years(*page.years[each.line])
            )
            if wanted and (not query.entity_type or _in_entity(page, each, query.entity_type)):
                found[homes[each.line]].append(each)
        groups = {home: [*groups.get(home, ()), own] for home, own in found.items()}
        if not groups:
            return [], passes
    matches = (_best_match(page.page_id, group) for group in groups.values())
    return [match for match in matches if match.score >= least], len(query.terms)


def _best_match(page_id: str, by_term: list[list[Mention]]) -> Match:
    if len(by_term) == 1:
        only = max(by_term[0], key=lambda mention: (mention.score, mention))
        return Match(page_id, (only,), only.score)

    def around(anchor: Mention) -> tuple[float, tuple[Mention, ...]]:
        def worth(mention: Mention) -> float:
            return mention.score * _A_LINE_APART ** abs(mention.line - anchor.line)

        chosen = anchor, *(max(found, key=worth) for found in by_term[1:])
        return math.prod(map(worth, chosen)), chosen

    by_term = sorted((nlargest(_MAX_RIVALS, own, attrgetter("score")) for own in by_term), key=len)
    _, best = max(map(around, by_term[0]))
    return Match(page_id, best, math.prod(each.score for each in best))


def _mentions(excerpt: Excerpt, term: str, exact: bool) -> Iterator[Mention]:
    """Find the term where the transcription has it, and then where only the posteriors do."""
    page = excerpt.page
    pattern, scale = pattern_of(term, page.alphabet, exact), scale_of(term)
    inked = defaultdict(list)
    floors = excerpt.uncertain * (0.0 if exact else FLOOR)
    for found in spot(
        excerpt.frames, floors, pattern, scale.least_probability, excerpt.first_frame
    ):
        inked[bisect_right(page.frame_ends, found.first)].append(found)
    text = excerpt.text_frames if letters_of(term) in excerpt.letters else None
    for found in spot(text, np.zeros(len(text.counts)), pattern, 0.5) if text else ():
        before = page.text_ends[excerpt.start - 1] if excerpt.start else 0
        first, last = before + found.first // 2, before + found.last // 2
        line, last_line = bisect_right(page.text_ends, first), bisect_right(page.text_ends, last)
        score = scale.score(_take_likeliest(inked[line], scale), transcribed=True)
        sure = all(page.sure[line : last_line + 1])
        yield Mention(line, 1.0 if sure else score, first, last, True)
    for line, spots in inked.items():
        for first, last, probability in spots:
            yield Mention(line, scale.score(probability, transcribed=False), first, last, False)


def _take_likeliest(spots: list[Spot], scale: Scale) -> float:
    if not spots:
        return scale.least_probability
    spots.sort(key=lambda found: found.probability)
    return spots.pop().probability


def _in_entity(page: PagePosteriors, mention: Mention, kind: str) -> bool:
    number = page.numbers[mention.line]
    spans = [
        ((line, word), (end_line, end_word))
        for own, line, word, end_line, end_word in page.entities
        if own == kind and line <= number <= end_line
    ]
    return bool(spans) and any(
        start <= (page.numbers[line], word) <= end
        for line, word in _words_at(page, mention)
        for start, end in spans
    )


def _words_at(page: PagePosteriors, mention: Mention) -> Iterator[tuple[int, int]]:
    """Find a mention's words. A misread one counts if they overlap by a third of either."""
    ends = page.text_ends if mention.transcribed else page.frame_ends
    for line in range(mention.line, bisect_right(ends, mention.last) + 1):
        start, text = ends[line - 1] if line else 0, page.texts[line]
        by_text = mention.transcribed
        indices = range(len(text)) if by_text else _character_frames(page, line, start).tolist()
        inside = [mention.first <= start + index <= mention.last for index in indices]
        at = 0
        for word, written in enumerate(text.split(SPACE)):
            covered = sum(inside[at : at + len(written)])
            if covered and (by_text or 3 * covered >= min(len(written), sum(inside))):
                yield line, word
            at += len(written) + 1


def _character_frames(page: PagePosteriors, line: int, start: int) -> Array:
    """Align a line's text: each character's frame, counted from the line's first, `start`."""
    counts, labels, costs = page.frames
    own = counts[start : page.frame_ends[line]]
    entries = slice(*page.entry_starts[line : line + 2])
    log_probs = np.full((len(own), len(page.alphabet) + 1), math.log(FLOOR), np.float32)
    log_probs[np.arange(len(own)).repeat(own), labels[entries]] = costs[entries] / -COST_SCALE
    return align(log_probs, to_labels(page.texts[line], page.alphabet)).frames
