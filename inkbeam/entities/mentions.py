"""Finds the mentions in a page's cells: spans of tokens, before they get values and links."""

from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

from inkbeam.entities.money import sums_in
from inkbeam.entities.passages import Token, tokens_of, without_marks
from inkbeam.entities.tagger import Tagger
from inkbeam.entities.tags import spans_of
from inkbeam.entities.whole_dates import whole_dates
from inkbeam.layout.table_records import RecordLayout

Characters = frozenset[tuple[int, int]]  # a line, and a place in its text


class Cell(NamedTuple):
    record: int
    column: int | None
    tokens: list[Token]


class Mention(NamedTuple):
    record: int
    type: str
    tokens: Sequence[Token]
    confidence: float
    value: str | None = None  # where more is known than the tokens say
    name: Sequence[Sequence[Token]] = ()  # a person's given names and surname, if told apart


def cells_of(layouts: Sequence[RecordLayout], texts: Sequence[str]) -> list[Cell]:
    return [
        Cell(number, column, tokens_of([line for line, _ in members], texts))
        for number, layout in enumerate(layouts)
        for column, members in groupby(
            zip(layout.lines, layout.columns, strict=True), lambda pair: pair[1]
        )
    ]


def mentions_in(cells: Sequence[Cell], tagger: Tagger) -> Iterator[Mention]:
    """Tag the cells. An entity is as sure as the least sure of its tags."""
    passages = [without_marks(cell.tokens) for cell in cells]
    taggings = tagger.tag([[token.plain for token in passage] for passage in passages])
    for cell, passage, tagging in zip(cells, passages, taggings, strict=True):
        for start, end, kind in spans_of(tagging.tags):
            tokens = passage[start:end]
            if any(token.text[0].isalnum() for token in tokens):
                yield Mention(cell.record, kind, tokens, min(tagging.probabilities[start:end]))


def all_mentions(cells: Sequence[Cell], tagger: Tagger, language: str | None) -> list[Mention]:
    """Tag the cells, and add what a grammar finds: whole dates, and sums."""
    tagged = list(mentions_in(cells, tagger))
    dated = overlaid(tagged, list(missed_dates(cells, tagged, language)), cells)
    return overlaid(dated, list(sums_of(cells, language)), cells)


def sums_of(cells: Sequence[Cell], language: str | None) -> Iterator[Mention]:
    for cell in cells:
        passage = without_marks(cell.tokens)
        for start, end, value in sums_in(passage, language):
            yield Mention(cell.record, "MONEY", passage[start:end], 1.0, value)


def missed_dates(
    cells: Sequence[Cell], tagged: Sequence[Mention], language: str | None
) -> Iterator[Mention]:
    """Find the whole dates that the tagger missed or cut, as it does German ones."""
    dated = {token for mention in tagged if mention.type == "DATE" for token in mention.tokens}
    for cell in cells:
        passage = without_marks(cell.tokens)
        for start, end in whole_dates(passage, language):
            if not dated.issuperset(passage[start:end]):
                yield Mention(cell.record, "DATE", passage[start:end], 1.0)


def characters(tokens: Sequence[Token]) -> Characters:
    pieces = (piece for token in tokens for piece in token.pieces)
    return frozenset((line, place) for line, start, end in pieces for place in range(start, end))


def overlaid(
    old: Sequence[Mention], new: Sequence[Mention], cells: Sequence[Cell]
) -> list[Mention]:
    """Add mentions, in reading order. Of an old one that they overlap, only a place or a firm
    keeps its longest free part."""
    if not new:
        return list(old)
    taken = characters([token for mention in new for token in mention.tokens])
    kept = list(new)
    for mention in old:
        if taken.isdisjoint(characters(mention.tokens)):
            kept.append(mention)
            continue
        runs = groupby(mention.tokens, lambda token: taken.isdisjoint(characters([token])))
        free = max((list(run) for is_free, run in runs if is_free), key=len, default=[])
        if mention.type in ("LOC", "ORG") and any(token.plain.istitle() for token in free):
            kept.append(mention._replace(tokens=free))
    lines = dict.fromkeys(p.line for cell in cells for token in cell.tokens for p in token.pieces)
    ranks = {line: rank for rank, line in enumerate(lines)}
    return sorted(
        kept, key=lambda m: (ranks[m.tokens[0].pieces[0].line], m.tokens[0].pieces[0].start)
    )
