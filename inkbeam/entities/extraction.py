"""Finds a decoded page's records, and the entities in them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import groupby
from typing import NamedTuple

from inkbeam.entities.dates import iso_date
from inkbeam.entities.linking import AuthorityList, name_frames
from inkbeam.entities.names import linkable_parts, tidy_name
from inkbeam.entities.passages import Token, plain_text_of, text_of, tokens_of, without_marks
from inkbeam.entities.registers.constraints import IndexedForm
from inkbeam.entities.registers.page_records import draft_records, finish_records
from inkbeam.entities.tagger import Tagger
from inkbeam.entities.tags import spans_of
from inkbeam.layout.table_records import RecordLayout
from inkbeam.schemas.records import Entity, Link, Page


class Cell(NamedTuple):
    record: int
    column: int | None
    tokens: list[Token]


class Mention(NamedTuple):
    record: int
    type: str
    tokens: Sequence[Token]
    confidence: float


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


def tag_page(
    page: Page,
    tagger: Tagger,
    authorities: Mapping[str, AuthorityList],
    form: IndexedForm | None = None,
) -> Page:
    """Add records and entities to a decoded page. A `form` may change its cells' text."""
    page, drafts = draft_records(page, form)
    texts = [reading.text for reading in page.readings]
    layouts = [draft.layout for draft in drafts]
    cells = cells_of(layouts, texts)
    entities = tuple(
        _entity(page, mention, authorities.get(mention.type))
        for mention in mentions_in(cells, tagger)
    )
    return replace(page, records=finish_records(page, drafts, entities), entities=entities)


def _entity(page: Page, mention: Mention, authority: AuthorityList | None) -> Entity:
    text, places = text_of(mention.tokens), []
    for number, start, _ in (piece for token in mention.tokens for piece in token.pieces):
        reading = page.lines[number].reading
        assert reading
        place = number, reading.text.count(" ", 0, start)
        places += [place] * (place not in places)
    if mention.type == "DATE":
        value = iso_date(plain_text_of(mention.tokens), page.language)
    else:
        value = tidy_name(mention.type, mention.tokens, page.language)
    link = _link(page, mention, authority) if authority else None
    return Entity(
        mention.record, tuple(places), text, mention.type, value, mention.confidence, link
    )


def _link(page: Page, mention: Mention, authority: AuthorityList) -> Link | None:
    alphabet = page.posteriors[0].alphabet
    for part in linkable_parts(mention.type, mention.tokens, page.language):
        if (name := name_frames(page, part)) and (
            link := authority.link(name[0], alphabet, name[1])
        ):
            return link
    return None
