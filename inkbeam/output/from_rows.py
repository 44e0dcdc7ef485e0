"""Reads an output's pages back as records, posteriors included."""

from collections import defaultdict
from collections.abc import Collection, Iterator
from dataclasses import replace

import numpy as np
import pyarrow as pa

from inkbeam.output.folder import Output
from inkbeam.output.parquet import Where, plain_rows
from inkbeam.output.to_rows import Row
from inkbeam.schemas.errors import SetupError
from inkbeam.schemas.geometry import Array, LineShape
from inkbeam.schemas.posteriors import Posteriors
from inkbeam.schemas.records import Failure, Line, Outcome, Page, PageRef, Source
from inkbeam.schemas.tables import SCHEMAS, TRIES


def stored_outcomes(
    output: Output, part: str, sources: Collection[str] | None = None
) -> Iterator[Outcome]:
    """A part's pages, as `Recognize` gave them, and its failures; or those of some `sources`.

    Tickets name no batch.
    """
    tickets = stored_refs(output, part, sources)
    page_ids = [row["page_id"] for _, row in tickets if "page_id" in row]
    lines = _stored_lines(output, part, None if sources is None else ("page_id", page_ids))
    for ticket, row in tickets:
        if "reason" in row:
            yield Failure(ticket, str(row["stage"]), str(row["reason"]))
        elif len(own := lines[row["page_id"]]) == row["line_count"]:
            page = Page(ticket, row["sha256"], row["width"], row["height"], tuple(own))
            yield replace(page, rotation=row["rotation"] or 0, origin=row["origin"] or "model")
        else:
            raise changed_meanwhile(output)


def stored_refs(
    output: Output, part: str, sources: Collection[str] | None = None
) -> list[tuple[PageRef, Row]]:
    """A ticket for each row that the part has in `pages` or `errors`, with that row."""
    where = None if sources is None else ("source", sources)
    by_source = defaultdict(list)
    for table in ("pages", "errors"):
        columns = [name for name in SCHEMAS[table].names if name != "text"]
        for row in plain_rows(output.read(table, part, columns, where)):
            by_source[row["source"]].append(row)
    if not by_source:
        raise changed_meanwhile(output)
    failed = {row["source"]: row for row in plain_rows(output.read(TRIES, part, where=where))}
    tickets = []
    for name, rows in by_source.items():
        first = rows[0] | failed.get(name, {})
        corrected = [row["processed_at"] for row in rows if row.get("origin") == "human"]
        source = Source(
            name,
            first.get("source_size", 0),
            first.get("source_mtime", 0),
            id=first.get("source_id"),
            metadata=tuple(first.get("metadata") or ()),
            part=part,
            stored_recipe=first.get("recipe"),
            corrected_us=max(corrected, default=0),
        )
        tickets += [(PageRef(source, row["frame"], len(rows), "", 0), row) for row in rows]
    return tickets


def changed_meanwhile(output: Output) -> SetupError:
    return SetupError(
        f"{output.root}: it changed while it was read; try again when no run writes to it"
    )


def _lists(column: pa.ChunkedArray, *fields: str) -> list[Array]:
    """A column of lists as one array a row, without a Python object an element."""
    lists = column.combine_chunks()
    flat = lists.flatten()
    values = (
        np.column_stack([flat.field(name) for name in fields]).astype(np.float32)
        if fields
        else flat.to_numpy()
    )
    return np.split(values, np.cumsum(lists.value_lengths())[:-1]) if len(lists) else []


def _stored_lines(output: Output, part: str, where: Where | None) -> dict[str, list[Line]]:
    order = [("page_id", "ascending"), ("line", "ascending")]
    places = output.read(
        "lines", part, ["page_id", "line", "region", "baseline", "polygon"], where
    ).sort_by(order)
    frames = output.read("posteriors", part, where=where).sort_by(order)
    if places.num_rows != frames.num_rows:
        raise changed_meanwhile(output)
    shapes = map(
        LineShape,
        _lists(places["baseline"], "x", "y"),
        _lists(places["polygon"], "x", "y"),
        frames["line_height"].to_pylist(),
        frames["advance"].to_pylist(),
        places["region"].to_pylist(),
    )
    posteriors = map(
        Posteriors,
        (
            np.concatenate([[0], np.cumsum(counts)]).astype(np.int32)
            for counts in _lists(frames["counts"])
        ),
        _lists(frames["labels"]),
        _lists(frames["costs"]),
        frames["alphabet"].to_pylist(),
        frames["floor"].to_pylist(),
    )
    lines = defaultdict(list)
    for page_id, shape, own in zip(places["page_id"].to_pylist(), shapes, posteriors, strict=True):
        lines[page_id].append(Line(shape, posteriors=own))
    return lines
