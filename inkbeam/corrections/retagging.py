"""Finds the records and entities of a corrected page again."""

from collections import defaultdict
from collections.abc import Container, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from inkbeam.corrections.certain import certain_frames, certain_posteriors
from inkbeam.decoding.alignment import align
from inkbeam.decoding.labels import to_labels
from inkbeam.entities.extraction import tag_page
from inkbeam.entities.linking import AuthorityList
from inkbeam.entities.registers.constraints import IndexedForm
from inkbeam.entities.tagger import Tagger
from inkbeam.schemas.posteriors import BLANK
from inkbeam.schemas.records import Entity, Line, Link, Page


def retagged(
    page: Page,
    tagger: Tagger,
    authorities: Mapping[str, AuthorityList],
    form: IndexedForm | None = None,
) -> Page:
    """Tag a page: a person's lines by their text, and the others by their posteriors too.

    An entity of a type that has no list here keeps the link that it had.
    """
    alphabets = dict.fromkeys(own.alphabet for own in page.posteriors)
    alphabet = "".join(dict.fromkeys("".join(alphabets) + " -" + page.text))
    stand_ins = tuple(_in_alphabet(line, alphabet) for line in page.lines)
    tagged = tag_page(replace(page, lines=stand_ins), tagger, authorities, form)
    lines = tuple(
        line if new is stand_in else replace(line, reading=new.reading)  # as the form has it
        for line, stand_in, new in zip(page.lines, stand_ins, tagged.lines, strict=True)
    )
    entities = tuple(_with_links(tagged.entities, page.entities, authorities))
    return replace(tagged, lines=lines, entities=entities)


def _in_alphabet(line: Line, alphabet: str) -> Line:
    """Give a line the alphabet of its whole page, since a name may run over two lines."""
    reading, posteriors = line.reading, line.posteriors
    assert reading and posteriors
    if line.origin == "human" or not posteriors.frame_count:
        posteriors = certain_posteriors(reading.text, alphabet)
        frames = certain_frames(reading.text)
    else:
        labels = np.append(BLANK, to_labels(posteriors.alphabet, alphabet)).astype(np.uint16)
        posteriors = replace(posteriors, labels=labels[posteriors.labels], alphabet=alphabet)
        frames = reading.frames or tuple(  # the tables do not hold them
            align(posteriors.dense(), to_labels(reading.text, alphabet)).frames.tolist()
        )
    return replace(line, posteriors=posteriors, reading=replace(reading, frames=frames))


def _with_links(
    entities: Sequence[Entity], earlier: Sequence[Entity], linked_types: Container[str]
) -> Iterator[Entity]:
    links: dict[tuple[str, str], list[Link | None]] = defaultdict(list)
    for entity in earlier:
        links[entity.type, entity.text].append(entity.link)
    for entity in entities:
        own = None if entity.type in linked_types else links.get((entity.type, entity.text))
        yield replace(entity, link=own.pop(0) if own[1:] else own[0]) if own else entity
