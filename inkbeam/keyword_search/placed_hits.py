"""Gives a hit each word's own box, and the words around them, as a portal shows it."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

from inkbeam.keyword_search.hits import Hit, cite
from inkbeam.keyword_search.page_posteriors import PagePosteriors
from inkbeam.schemas.records import Box

if TYPE_CHECKING:
    from inkbeam.keyword_search.matching import Match

_WORDS_AROUND = 6
_GAP = "…"


class PlacedWord(NamedTuple):
    text: str
    box: Box


@dataclass(frozen=True)
class PlacedHit(Hit):
    placed: tuple[PlacedWord, ...]  # never empty
    before: str  # within the record; it ends in a space, if there is any
    quoted: str  # the matched words, with an ellipsis for others between them
    after: str  # it starts with a space


def place(match: "Match", page: PagePosteriors) -> PlacedHit:
    hit, matched, boxes = cite(match, page), match.words(page), page.boxes
    if not matched:  # the transcription has nothing there
        return PlacedHit(
            **vars(hit), placed=(PlacedWord("", hit.box),), before="", quoted=_GAP, after=""
        )
    near = range(max(0, matched[0][0] - 1), min(len(page.texts), matched[-1][0] + 2))
    words = {
        (line, word): text
        for line in near
        if page.records[line] == page.records[match.line]
        for word, text in enumerate(page.texts[line].split())
    }
    first, last = matched[0], matched[-1]
    quoted: list[str] = []
    for at, text in words.items():
        if first <= at <= last and (at in matched or quoted[-1] != _GAP):
            quoted.append(text if at in matched else _GAP)
    placed = (
        PlacedWord(words[line, word], Box(*boxes[line][min(word, len(boxes[line]) - 1)]))
        for line, word in matched
    )
    return PlacedHit(
        **vars(hit),
        placed=tuple(placed),
        before="".join([f"{text} " for at, text in words.items() if at < first][-_WORDS_AROUND:]),
        quoted=" ".join(quoted),
        after="".join([f" {text}" for at, text in words.items() if at > last][:_WORDS_AROUND]),
    )
