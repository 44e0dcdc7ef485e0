"""Finds a decoded page's records, and the entities in them."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from inkbeam.entities.dates import is_date_heading, iso_date, record_dates
from inkbeam.entities.linking import AuthorityList, name_frames
from inkbeam.entities.mentions import Mention, cells_of, mentions_in, overlaid, sums_of
from inkbeam.entities.names import linkable_parts, name_forms, tidy_name
from inkbeam.entities.passages import plain_text_of, text_of
from inkbeam.entities.person_rows import find_persons
from inkbeam.entities.tagger import Tagger
from inkbeam.layout.table_records import find_records
from inkbeam.schemas.records import Box, Entity, Link, Page, Record


def tag_page(page: Page, tagger: Tagger, authorities: Mapping[str, AuthorityList]) -> Page:
    """Add records and entities to a decoded page."""
    texts = [reading.text for reading in page.readings]
    is_heading = partial(is_date_heading, language=page.language)
    layouts = find_records([line.shape for line in page.lines], texts, is_heading)
    cells = cells_of(layouts, texts)
    mentions = overlaid(list(mentions_in(cells, tagger)), list(sums_of(cells, page.language)), cells)
    mentions, persons = find_persons(cells, mentions, page.language, "B-PER" in tagger.tags)
    entities = tuple(_entity(page, mention, authorities.get(mention.type)) for mention in mentions)
    page = replace(page, persons=persons)
    records = []
    for number, layout in enumerate(layouts):
        own = [
            entity.text for entity in entities if entity.record == number and entity.type == "DATE"
        ]
        dates = record_dates(
            own, None if layout.heading is None else texts[layout.heading], page.language
        )
        by_column = [""] * (1 + max(column or 0 for column in layout.columns))
        for cell in cells:
            if cell.record == number:
                column = cell.column or 0
                by_column[column] = f"{by_column[column]} {text_of(cell.tokens)}".strip()
        outlines = (page.lines[line].shape.polygon for line in layout.lines)
        box = Box.around(np.rint(outline).astype(int) for outline in outlines)
        records.append(Record(layout.lines, layout.columns, tuple(by_column), box, *dates))
    return replace(page, records=tuple(records), entities=entities)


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


def _link(page: Page, mention: Mention, authority: AuthorityList) -> Link | None:
    alphabet = page.posteriors[0].alphabet
    parts = name_forms(*mention.name) if mention.name else None
    for part in parts or linkable_parts(mention.type, mention.tokens, page.language):
        if (name := name_frames(page, part)) and (
            link := authority.link(name[0], alphabet, name[1])
        ):
            return link
    return None
