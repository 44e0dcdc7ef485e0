"""Register pages made of posteriors, for tests that need no scan."""

from functools import cache

import numpy as np
from references import written

from inkbeam.decoding.decoders import cached_decoder
from inkbeam.decoding.page import decode_page
from inkbeam.entities.extraction import tag_page
from inkbeam.entities.tagger import load_tagger
from inkbeam.models.folder import ModelFolder
from inkbeam.schemas.geometry import LineShape
from inkbeam.schemas.records import Line, Page, PageRef, Source
from inkbeam.schemas.settings import Settings

ALPHABET = ModelFolder.named("default").alphabet()
PITCH = 48
DEED = "Dupont (par Jean) à Paris, rue de Rivoli, à son frère"
COLUMNS = ((20, 110), (150, 400), (440, 700), (740, 1600), (1640, 1730))
HEADER = ("Numéros", "Dates", "Nature", "Noms des parties", "Droits")
tagger = cache(load_tagger)


def line(edges, row, cell):
    """A cell is sure text, or the slots of `written`."""
    baseline = np.array([[edges[0], (row + 2) * PITCH], [edges[1], (row + 2) * PITCH]], np.float32)
    slots = cell if isinstance(cell, tuple) else (cell,)
    return Line(LineShape(baseline, baseline, 44, 15), posteriors=written(ALPHABET, *slots))


def table_lines(rows, columns=COLUMNS):
    """A row is its cells, or the text of a heading."""
    lines = []
    for number, row in enumerate(rows):
        if isinstance(row, str):
            lines.append(line((columns[3][0] + 200, columns[3][1] - 200), number, row))
        else:
            lines += [line(e, number, cell) for e, cell in zip(columns, row, strict=True) if cell]
    return lines


def deeds(*dates, first=240, text=DEED):
    return [(str(first + n), date, "Vente", text, "3,75") for n, date in enumerate(dates)]


def decoded(lines, name="a.jpg", date=None, language="fr"):
    source = Source(name, 1, 1, metadata=(("date", date),) if date else None)
    page = Page(PageRef(source, 0, 1, name.replace("/", ""), 1), "", 4000, 4000, tuple(lines))
    page = decode_page(page, cached_decoder(Settings(decoder="greedy")))
    return Page(**vars(page) | {"language": language})


def tagged(lines, form=None, **options):
    return tag_page(decoded(lines, **options), tagger("default"), {}, form)


def register(rows, form=None, **options):
    return tagged(table_lines([HEADER, *rows]), form, **options)


def dates_of(page):
    """Each row's date and its source."""
    spans = ((dict.fromkeys((r.date_min, r.date_max)), r) for r in page.records if r.fields)
    return [f"{'/'.join(map(str, span))} {record.date_source}" for span, record in spans]
