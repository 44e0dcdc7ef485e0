"""Reads an output's pages back as records, posteriors included."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import fields, replace

import numpy as np

from inkbeam.layout.strips import strip_span
from inkbeam.output.folder import Output
from inkbeam.output.page_rows import PageRows, arrays_of, points_of, read_pages
from inkbeam.output.parquet import plain_rows, plain_tuples
from inkbeam.output.to_rows import WITHOUT_TEXT, Row
from inkbeam.schemas.errors import SetupError
from inkbeam.schemas.geometry import LineShape
from inkbeam.schemas.posteriors import Posteriors
from inkbeam.schemas.records import (
    Entity,
    Failure,
    Line,
    Link,
    Outcome,
    Page,
    PageRef,
    Reading,
    Source,
    Word,
)
from inkbeam.schemas.tables import FILES, SCHEMAS, TRIES

_WORD = ["line", *(column.name for column in fields(Word))]
_LINK = ["authority_id", "authority_name", "link_confidence", "homonyms"]
_TRANSCRIPTION = {
    "pages": ["language", "processed_at"],
    "lines": ["text", "greedy_text", "confidence", "origin", "earlier_texts"],
    "words": _WORD,
    "entities": ["text", "type", *_LINK],
}


def stored_outcomes(
    output: Output, part: str, sources: Collection[str] | None = None
) -> Iterator[Outcome]:
    """Load a part's pages, as `Recognize` gave them, and its failures; or those of `sources`."""
    yield from _loaded(output, part, stored_refs(output, part, sources))


def transcribed_pages(output: Output, part: str, page_ids: Collection[str]) -> list[Page]:
    """Load these pages of a part with their transcriptions, to correct them."""
    sources = output.read("pages", part, ["source"], ("page_id", page_ids))["source"].to_pylist()
    tickets = [
        (replace(ticket, source=replace(ticket.source, stored_recipe=None)), row)
        for ticket, row in stored_refs(output, part, sources)
        if row.get("page_id") in page_ids
    ]
    pages = [own for own in _loaded(output, part, tickets) if isinstance(own, Page)]
    return with_transcriptions(output, part, pages)


def with_transcriptions(output: Output, part: str, pages: Sequence[Page]) -> list[Page]:
    """Give stored pages their readings and language, and of their entities the names and links."""
    page_ids = [page.ticket.page_id for page in pages]
    rows = read_pages(output, part, page_ids, **_TRANSCRIPTION) if pages else {}
    if len(rows) < len(pages):
        raise changed_meanwhile(output)
    return [_transcribed(page, rows[page.ticket.page_id]) for page in pages]


def _transcribed(page: Page, rows: PageRows) -> Page:
    (own,), words = rows["pages"].to_pylist(), defaultdict(list)
    for number, *word in plain_tuples(rows["words"]):
        words[number].append(Word(*word))
    lines = tuple(
        replace(
            line,
            reading=Reading(row["text"], row["greedy_text"], row["confidence"], tuple(words[n])),
            origin=row["origin"] or page.origin,
            earlier_texts=tuple(row["earlier_texts"] or ()),
        )
        for n, (line, row) in enumerate(zip(page.lines, rows["lines"].to_pylist(), strict=True))
    )
    entities = tuple(
        Entity(0, (), text, kind, None, 0, name and Link(key, name, sure, tuple(homonyms or ())))
        for text, kind, key, name, sure, homonyms in plain_tuples(rows["entities"])
    )
    time = own["processed_at"] if page.origin == "human" else None
    return replace(
        page, lines=lines, language=own["language"], entities=entities, corrected_at=time
    )


def _loaded(output: Output, part: str, tickets: Sequence[tuple[PageRef, Row]]) -> Iterator[Outcome]:
    page_ids = [row["page_id"] for _, row in tickets if "page_id" in row]
    shapes = ["region", "baseline", "polygon"]
    pages = read_pages(output, part, page_ids, lines=shapes, posteriors=None)
    for ticket, row in tickets:
        if "reason" in row:
            yield Failure(ticket, str(row["stage"]), str(row["reason"]))
            continue
        own = pages.get(row["page_id"])
        if not own or not len(own["lines"]) == len(own["posteriors"]) == row["line_count"]:
            raise changed_meanwhile(output)
        page = Page(ticket, row["sha256"], row["width"], row["height"], tuple(stored_lines(own)))
        page = replace(page, has_ink=bool(page.lines) or row["confidence"] == WITHOUT_TEXT)
        yield replace(page, rotation=row["rotation"] or 0, origin=row["origin"] or "model")


def stored_refs(
    output: Output, part: str, sources: Collection[str] | None = None
) -> list[tuple[PageRef, Row]]:
    """Make a `PageRef` for each row that the part has in `pages` or `errors`, with that row."""
    where = None if sources is None else ("source", sources)
    by_source = defaultdict(list)
    for table in ("pages", "errors"):
        columns = [name for name in SCHEMAS[table].names if name != "text"]
        for row in plain_rows(output.read(table, part, columns, where)):
            by_source[row["source"]].append(row)
    if not by_source:
        raise changed_meanwhile(output)
    failed = {row["source"]: row for row in plain_rows(output.read(TRIES, part, where=where))}
    described = {row["source"]: row for row in plain_rows(output.read(FILES, part, where=where))}
    tickets = []
    for name, rows in by_source.items():
        # Of a volume that is half refreshed, the oldest reading names the recipe.
        first = min(rows, key=lambda row: row.get("processed_at", math.inf)) | failed.get(name, {})
        first |= {column: cell for column, cell in described.get(name, {}).items() if cell}
        count = first.get("frame_count") or len(rows)
        corrected = [row["processed_at"] for row in rows if row.get("origin") == "human"]
        source = Source(
            name,
            first.get("source_size", 0),
            first.get("source_mtime", 0),
            id=first.get("source_id"),
            metadata=tuple(first.get("metadata") or ()),
            id_key=first.get("id_key"),
            sha256=first.get("sha256"),
            frames=tuple(sorted(row["frame"] for row in rows)),
            part=part,
            stored_recipe=first.get("recipe"),
            corrected_us=max(corrected, default=0),
        )
        tickets += [(PageRef(source, row["frame"], count, "", 0, len(rows)), row) for row in rows]
    return tickets


def changed_meanwhile(output: Output) -> SetupError:
    return SetupError(
        f"{output.root}: it changed while it was read; try again when no run writes to it"
    )


def stored_lines(rows: PageRows) -> Iterator[Line]:
    """Make a page's lines from its rows of `lines` and `posteriors`."""
    frames = rows["posteriors"]
    names = ["line_height", "advance", "alphabet", "floor", "start", "end", "origins"]
    sizes = plain_tuples(frames.select(names))
    arrays = (arrays_of(frames[name]) for name in ("counts", "labels", "costs"))
    for line, size, counts, labels, costs in zip(
        rows["lines"].to_pylist(), sizes, *arrays, strict=True
    ):
        height, advance, alphabet, floor, start, end, moved = size
        baseline, polygon = points_of(line["baseline"]), points_of(line["polygon"])
        offsets = np.concatenate([[0], np.cumsum(counts)]).astype(np.int32)
        shape = LineShape(baseline, polygon, height, advance, line["region"])
        # Our own span is worked out again, since the table holds it rounded.
        if math.dist(strip_span(shape), (start, end)) > 0.1:
            shape = replace(shape, span=(start, end))
        origins = None if moved is None else np.array(moved, np.uint16)
        yield Line(shape, posteriors=Posteriors(offsets, labels, costs, alphabet, floor, origins))
