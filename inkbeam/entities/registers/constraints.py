"""Decodes a table's cells again, each under the constraint of its column in a form."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from inkbeam.decoding.index.search import Index
from inkbeam.decoding.labels import spell
from inkbeam.decoding.page import place_text
from inkbeam.entities.registers.cell_words import as_listed, as_sum, list_key
from inkbeam.entities.registers.row_dates import read_column
from inkbeam.entities.registers.serials import read_serials
from inkbeam.formats.forms import Form, read_form
from inkbeam.formats.wordlists import Entry
from inkbeam.layout.table_records import RecordLayout, Role
from inkbeam.schemas.records import Page, WrittenDate, short_hash
from inkbeam.schemas.settings import Settings


@dataclass(frozen=True, eq=False)
class IndexedForm:
    """A form with an index of each column's words."""

    form: Form
    lists: dict[int, tuple[Index, frozenset[str]]]
    fingerprint: str

    @classmethod
    def of(cls, form: Form) -> "IndexedForm":
        lists = {}
        for number, column in enumerate(form.columns):
            if column.words:
                keys = set(map(list_key, column.words))
                keys |= {word for key in keys for word in key.split()}
                lists[number] = Index.of(map(Entry, column.words)), frozenset(keys)
        return cls(form, lists, short_hash(form.to_toml()))


def load_form(settings: Settings) -> IndexedForm | None:
    return IndexedForm.of(read_form(settings.form)) if settings.form else None


def constrained_texts(
    page: Page,
    layouts: Sequence[RecordLayout],
    indexed: IndexedForm,
    dates: Sequence[WrittenDate | None],
) -> Iterator[tuple[int, str | None]]:
    """Yield lines of one table with their new texts. The column of its own `dates` is left out."""
    rows = [layout for layout in layouts if layout.role is Role.ROW]
    for number, column in enumerate(indexed.form.columns):
        cells = [
            [n for n, own in zip(row.lines, row.columns, strict=True) if own == number]
            for row in rows
        ]
        if column.holds == "serial":
            longest = [max(cell, key=lambda n: _figures(page, n), default=None) for cell in cells]
            texts = read_serials([None if n is None else page.lines[n] for n in longest])
            yield from ((n, text) for n, text in zip(longest, texts, strict=True) if n is not None)
        elif column.holds == "date" and number != indexed.form.own_date:
            yield from read_column(page, layouts, [number], dates).texts.items()
        elif column.holds == "sum" or number in indexed.lists:
            for n in (n for cell in cells for n in cell if page.lines[n].origin != "human"):
                reading, posteriors = page.lines[n].reading, page.lines[n].posteriors
                assert reading and posteriors
                if column.holds == "sum":
                    yield n, as_sum(reading, posteriors)
                else:
                    yield n, as_listed(reading, posteriors, *indexed.lists[number], page.language)


def _figures(page: Page, line: int) -> int:
    reading = page.lines[line].reading
    return sum(map(str.isdigit, reading.text)) if reading else 0


def with_texts(page: Page, texts: dict[int, str | None]) -> Page:
    """Give lines new texts, with their word boxes. What a person wrote stays."""
    lines = list(page.lines)
    for n, text in texts.items():
        line = lines[n]
        assert line.reading and line.posteriors
        if text and text != line.reading.text and line.origin != "human":
            spelt = " ".join(spell(text, line.posteriors.alphabet).split())
            reading = place_text(spelt, line.posteriors, line.shape, (page.width, page.height))
            lines[n] = replace(line, reading=reading)
    return replace(page, lines=tuple(lines))
