"""Builds a page's records: their lines, their named cells and their own dates."""

from collections import defaultdict
from collections.abc import Sequence
from functools import partial
from itertools import groupby
from typing import NamedTuple

import numpy as np

from inkbeam.entities.dates import is_date_heading
from inkbeam.entities.passages import text_of, tokens_of
from inkbeam.entities.registers.constraints import IndexedForm, constrained_texts, with_texts
from inkbeam.entities.registers.date_column import date_columns, under_one_date
from inkbeam.entities.registers.form_columns import lay_form
from inkbeam.entities.registers.row_dates import read_column
from inkbeam.entities.registers.settling import manifest_span, settle
from inkbeam.entities.registers.text_dates import entry_dates, text_date
from inkbeam.entities.registers.titles import field_names, titles_over
from inkbeam.layout.table_records import RecordLayout, Role, find_records
from inkbeam.schemas.records import Box, Entity, Page, Record, WrittenDate

_HEADING_ON_PAGE_BEFORE = WrittenDate("heading", "XXXX-XX")


class Draft(NamedTuple):
    """A record before its entities are known."""

    layout: RecordLayout
    date: WrittenDate | None = None
    names: Sequence[str] = ()  # of its table's columns
    on_form: bool = False
    has_date_cell: bool = False


def draft_records(page: Page, form: IndexedForm | None) -> tuple[Page, list[Draft]]:
    """Find a decoded page's records. Under a form, the page comes back with new texts."""
    texts = [reading.text for reading in page.readings]
    is_heading = partial(is_date_heading, language=page.language)
    found = find_records([line.shape for line in page.lines], texts, is_heading)
    drafts: list[Draft] = []
    new_texts: dict[int, str | None] = {}
    for (table, is_list), group in groupby(found, lambda own: (own.table, own.role is Role.ENTRY)):
        layouts = list(group)
        if is_list:
            drafts += map(Draft, layouts, entry_dates(layouts, texts, page.language))
            continue
        if not table:
            drafts += map(Draft, layouts)
            continue
        if form and (laid := lay_form(form.form, layouts, page.language)):
            layouts, names = laid, [column.name for column in form.form.columns]
            dated = [] if form.form.own_date is None else [form.form.own_date]
        else:
            laid, titles = None, titles_over(table, layouts, table.columns)
            names = field_names(titles)
            has_heading = any(own.role is Role.HEADING for own in layouts)
            dated = date_columns(_by_column(layouts, texts), titles, has_heading, page.language)
            dated = under_one_date(table, dated)
        dates, date_texts = read_column(page, layouts, dated)
        if form and laid:
            new_texts |= dict(constrained_texts(page, layouts, form, dates)) | date_texts
        drafts += [
            Draft(layout, date, names, bool(laid), bool(dated))
            for layout, date in zip(layouts, dates, strict=True)
        ]
    return with_texts(page, new_texts) if new_texts else page, drafts


def _by_column(layouts: Sequence[RecordLayout], texts: Sequence[str]) -> list[list[str]]:
    assert layouts[0].table
    columns: list[list[str]] = [[] for _ in layouts[0].table.columns]
    for layout in (layout for layout in layouts if layout.role is Role.ROW):
        for column, lines in _cells(layout).items():
            columns[column or 0].append(" ".join(texts[n] for n in lines))
    return columns


def _cells(layout: RecordLayout) -> dict[int | None, list[int]]:
    cells = defaultdict(list)
    for line, column in zip(layout.lines, layout.columns, strict=True):
        cells[column].append(line)
    return cells


def finish_records(
    page: Page, drafts: Sequence[Draft], entities: Sequence[Entity]
) -> tuple[Record, ...]:
    texts = [reading.text for reading in page.readings]
    cited: dict[int, list[Entity]] = defaultdict(list)
    for entity in entities:
        cited[entity.record] += [entity] * (entity.type == "DATE")
    written = [_written(own, cited[n], texts, page.language) for n, own in enumerate(drafts)]
    dates, _ = settle(written, manifest_span(page.ticket.source.metadata))
    records = []
    for draft, own, date in zip(drafts, written, dates, strict=True):
        layout = draft.layout
        by_column = {c: text_of(tokens_of(lines, texts)) for c, lines in _cells(layout).items()}
        margin = by_column.pop(None, "") if draft.on_form else ""
        count = len(draft.names) if draft.on_form else 1 + max(c or 0 for c in by_column)
        cells = tuple(by_column.get(n, by_column.get(None, "")) for n in range(count))
        names = draft.names if layout.role is Role.ROW else ()
        fields = tuple((name, by_column.get(n, "")) for n, name in enumerate(names))
        box = Box.around(np.rint(page.lines[n].shape.polygon).astype(int) for n in layout.lines)
        records.append(Record(layout.lines, layout.columns, cells, box, *date, own, fields, margin))
    return tuple(records)


def _written(
    draft: Draft, cited: Sequence[Entity], texts: Sequence[str], language: str | None
) -> WrittenDate | None:
    role = draft.layout.role
    if draft.date or draft.has_date_cell or role not in (Role.TEXT, Role.ROW):
        return draft.date
    own = text_date(draft.layout, cited, texts, language)
    return own or (_HEADING_ON_PAGE_BEFORE if role is Role.ROW else None)
