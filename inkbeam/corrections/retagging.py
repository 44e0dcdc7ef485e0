"""Finds the records and entities of corrected pages again, from their stored text."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import fields, replace

import pyarrow as pa

from inkbeam.output.edits import Tables
from inkbeam.output.folder import Output
from inkbeam.output.from_rows import stored_outcomes
from inkbeam.output.integrity import DECODED
from inkbeam.output.parquet import among, plain_tuples
from inkbeam.output.to_rows import tabulate
from inkbeam.schemas.records import Page, Reading, Word


def lacks_record_columns(rows: Tables) -> bool:
    """Tell whether an earlier release wrote these rows."""
    return bool(rows["records"]["fields"].null_count)


def retagged(output: Output, part: str, rows: Tables, tag: Callable[[Page], Page]) -> Tables:
    """Make the rows of a part's corrected pages anew, but for their text and their posteriors."""
    pages = {row["page_id"]: row for row in rows["pages"].to_pylist()}
    sources = sorted({row["source"] for row in pages.values()})
    made = []
    for stored in stored_outcomes(output, part, sources):
        if isinstance(stored, Page) and (page_id := stored.ticket.page_id) in pages:
            own = {name: t.filter(among(t["page_id"], [page_id])) for name, t in rows.items()}
            page = replace(_with_text(stored, own), language=pages[page_id]["language"])
            made.append(tabulate([tag(page)], "")[0])
    new = {name: pa.concat_tables(own[name] for own in made) for name in ("lines", *DECODED)}
    return {**rows, **new}


def _with_text(page: Page, rows: Mapping[str, pa.Table]) -> Page:
    words = defaultdict(list)
    columns = ["line", *(field.name for field in fields(Word))]
    for number, *word in plain_tuples(rows["words"].sort_by("word").select(columns)):
        words[number].append(Word(*word))
    lines = tuple(
        replace(
            line,
            reading=Reading(row["text"], row["greedy_text"], row["confidence"], tuple(words[n])),
            origin=row["origin"] or "human",
        )
        for n, (line, row) in enumerate(
            zip(page.lines, rows["lines"].sort_by("line").to_pylist(), strict=True)
        )
    )
    return replace(page, lines=lines)
