"""Finds a decoded page's records, and the entities in them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from inkbeam.entities.dates import iso_date
from inkbeam.entities.linking import AuthorityList, written_name
from inkbeam.entities.mentions import Mention, all_mentions, cells_of
from inkbeam.entities.names import linkable_parts, name_forms, tidy_name
from inkbeam.entities.passages import Token, plain_text_of, text_of
from inkbeam.entities.person_rows import find_persons
from inkbeam.entities.registers.constraints import IndexedForm
from inkbeam.entities.registers.page_records import Draft, draft_records, finish_records
from inkbeam.entities.tagger import Tagger
from inkbeam.layout.table_records import Role
from inkbeam.schemas.records import Entity, Link, Page, Person


def tag_page(
    page: Page,
    tagger: Tagger,
    authorities: Mapping[str, AuthorityList],
    form: IndexedForm | None = None,
) -> Page:
    """Add records, entities and persons to a decoded page. A `form` may change its cells' text."""
    page, drafts = draft_records(page, form)
    mentions, persons = find_mentions(page, drafts, tagger)
    entities = tuple(_entity(page, mention, authorities.get(mention.type)) for mention in mentions)
    records = finish_records(page, drafts, entities)
    return replace(page, records=records, entities=entities, persons=persons)


def find_mentions(
    page: Page, drafts: Sequence[Draft], tagger: Tagger
) -> tuple[list[Mention], tuple[Person, ...]]:
    """Find the mentions that become a page's entities, and its persons."""
    texts = [reading.text for reading in page.readings]
    cells = cells_of([draft.layout for draft in drafts], texts)
    mentions = all_mentions(cells, tagger, page.language)
    headers = {n for n, draft in enumerate(drafts) if draft.layout.role is Role.HEADER}
    return find_persons(cells, mentions, page.language, "B-PER" in tagger.tags, headers)


def _entity(page: Page, mention: Mention, authority: AuthorityList | None) -> Entity:
    text, places = text_of(mention.tokens), []
    for number, start, _ in (piece for token in mention.tokens for piece in token.pieces):
        reading = page.lines[number].reading
        assert reading
        place = number, reading.text.count(" ", 0, start)
        places += [place] * (place not in places)
    if mention.value:
        value: str | None = mention.value
    elif mention.type == "DATE":
        value = iso_date(plain_text_of(mention.tokens), page.language)
    else:
        value = tidy_name(mention.type, mention.tokens, page.language)
    link = _link(page, mention, authority) if authority else None
    return Entity(
        mention.record, tuple(places), text, mention.type, value, mention.confidence, link
    )


def parts_to_link(mention: Mention, language: str | None) -> list[Sequence[Token]]:
    parts = name_forms(*mention.name) if mention.name else None
    return parts or linkable_parts(mention.type, mention.tokens, language)


def _link(page: Page, mention: Mention, authority: AuthorityList) -> Link | None:
    for part in parts_to_link(mention, page.language):
        if (name := written_name(page, part)) and (link := authority.link(name)):
            return link
    return None
