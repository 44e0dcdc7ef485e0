"""Turns a batch of pages into rows of the tables."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from itertools import chain, groupby
from typing import Any

import numpy as np
import pyarrow as pa

from inkbeam.layout.strips import strip_span
from inkbeam.output.group_counts import groups_of
from inkbeam.schemas.blame import Verdict, counts_as_try, described
from inkbeam.schemas.geometry import Array
from inkbeam.schemas.records import Box, Failure, Outcome, Page, Source
from inkbeam.schemas.summary import BatchCommit
from inkbeam.schemas.tables import FILES, PARTED, TRIES

Row = dict[str, Any]
# The confidence of a page that has ink and gave no text, which so heads every list for review.
# A page with text has more, and a blank one has none.
WITHOUT_TEXT = 0.0


def tabulate(outcomes: Sequence[Outcome], recipe: str) -> tuple[dict[str, pa.Table], BatchCommit]:
    """Build the tables of one whole batch, and its `BatchCommit`."""
    verdict = Verdict.on(outcomes)
    stored, kept = verdict.stored, {own.ticket.source.name: own.reason for own in verdict.kept}
    by_file: dict[str, list[Outcome]] = defaultdict(list)
    for outcome in stored:
        by_file[outcome.ticket.source.name].append(outcome)
    sources = {name: own[0].ticket.source for name, own in by_file.items()}
    rows: dict[str, list[Row]] = defaultdict(list)
    for outcome in stored:
        if isinstance(outcome, Failure):
            where = {"source": outcome.ticket.source.name, "frame": outcome.ticket.frame}
            rows["errors"].append({**where, "stage": outcome.stage, "reason": outcome.reason})
        else:
            rows["pages"].append(_page_row(outcome, recipe))
            _add_line_rows(outcome, rows)
            rows["records"] += _record_rows(outcome)
            rows["entities"] += _entity_rows(outcome)
            rows["persons"] += _person_rows(outcome)
    for name, own in by_file.items():
        rows[FILES].append(_file_row(own))
        if reasons := [outcome.reason for outcome in own if isinstance(outcome, Failure)]:
            tries = sources[name].tries + any(map(counts_as_try, reasons))
            rows[TRIES].append({**_source_cells(sources[name]), "tries": tries})
    pieces = {
        source.name: (len(source.frames), source.frames_in_job)
        for source in (outcome.ticket.source for outcome in outcomes)
        if source.frames and source.frames_in_job
    }
    met = {outcome.ticket.source.name: outcome.ticket.source for outcome in outcomes}
    tables = {name: pa.Table.from_pylist(rows[name], schema) for name, schema in PARTED.items()}
    timings = [outcome.seconds for outcome in outcomes if isinstance(outcome, Page)]
    seconds: dict[str, float] = defaultdict(float)
    for stage, spent in chain.from_iterable(timings):
        seconds[stage] += spent
    batch = BatchCommit(
        batch_id=outcomes[0].ticket.batch_id,
        tables=[name for name, table in tables.items() if table.num_rows],
        files=outcomes[0].ticket.batch_size - len(pieces),
        pages=len(rows["pages"]),
        lines=len(rows["lines"]),
        words=len(rows["words"]),
        entities=len(rows["entities"]),
        failures=[f"{row['source']}: {row['reason']}" for row in rows["errors"]],
        kept=[f"{name}: {reason}; its earlier rows stay" for name, reason in kept.items()],
        sources=sorted(sources),
        replaces=any(source.replaces for source in sources.values()),
        ids=[source.id for source in sources.values() if source.id],
        seconds=dict(seconds),
        slowest=max((sum(spent for _, spent in page) for page in timings), default=0.0),
        unexpected=list(map(described, verdict.unexpected)),
        tracebacks=list(dict.fromkeys(own.traceback for own in verdict.unexpected)),
        pieces=pieces,
        groups=groups_of(source for name, source in met.items() if name not in pieces),
        piece_groups={name: groups_of([met[name]]) for name in pieces},
        without_text=sum(row["confidence"] == WITHOUT_TEXT for row in rows["pages"]),
    )
    return tables, batch


def _source_cells(source: Source) -> Row:
    return {
        "source": source.name,
        "source_id": source.id,
        "source_size": source.size,
        "source_mtime": source.mtime_us,
        "processed_at": datetime.now(UTC),
    }


def _file_row(outcomes: Sequence[Outcome]) -> Row:
    ticket, source = outcomes[0].ticket, outcomes[0].ticket.source
    seen = None if source.part else max(outcome.sha256 for outcome in outcomes)
    was_opened = ticket.frame_count > 1 or isinstance(outcomes[0], Page)
    return _source_cells(source) | {
        "sha256": seen or source.sha256,
        "frame_count": ticket.frame_count if was_opened else None,
        "id_key": None if source.id else source.id_key,
    }


def _page_row(page: Page, recipe: str) -> Row:
    ticket, readings = page.ticket, page.readings
    lengths = [len(reading.text) for reading in readings]
    confidence = page_confidence(lengths, [reading.confidence for reading in readings])
    if not any(lengths) and page.has_ink and page.origin != "human":
        confidence = WITHOUT_TEXT
    return {
        "page_id": ticket.page_id,
        **_source_cells(ticket.source),
        "sha256": page.sha256,
        "frame": ticket.frame,
        "frame_count": ticket.frame_count,
        "width": page.width,
        "height": page.height,
        "text": page.text,
        "line_count": len(readings),
        "confidence": confidence,
        "language": page.language,
        "recipe": ticket.source.recipe_under(recipe),
        "metadata": list(ticket.source.metadata or ()),
        "rotation": page.rotation,
        "origin": page.origin,
    } | ({"processed_at": page.corrected_at} if page.corrected_at else {})


def page_confidence(lengths: Sequence[float], confidences: Sequence[float]) -> float | None:
    """Average a page's line confidences, with the body of the text counting most.

    A line weighs the square of the characters that it is expected to have right. By length alone,
    a stamp or a scrap of the facing page would send a well-read page to review.
    """
    weights = np.multiply(lengths, confidences, dtype=float) ** 2
    return float(np.average(np.asarray(confidences), weights=weights)) if weights.any() else None


def _add_line_rows(page: Page, rows: dict[str, list[Row]]) -> None:
    page_id = page.ticket.page_id
    homes = {
        line: {"record": number, "column": column}
        for number, record in enumerate(page.records)
        for line, column in zip(record.lines, record.columns, strict=True)
    }
    lines = zip(page.lines, page.readings, page.posteriors, strict=True)
    for number, (line, reading, posteriors) in enumerate(lines):
        key, shape = {"page_id": page_id, "line": number}, line.shape
        rows["lines"].append(
            {
                **key,
                **homes.get(number, {}),
                "region": shape.region,
                "baseline": _points(shape.baseline),
                "polygon": _points(shape.polygon),
                "text": reading.text,
                "greedy_text": reading.greedy_text,
                "confidence": reading.confidence,
                "origin": line.origin,
                "earlier_texts": line.earlier_texts or None,
            }
        )
        rows["words"] += [{**key, "word": n, **vars(word)} for n, word in enumerate(reading.words)]
        start, end = strip_span(shape)
        rows["posteriors"].append(
            {
                **key,
                "alphabet": posteriors.alphabet,
                "floor": posteriors.floor,
                "counts": (posteriors.offsets[1:] - posteriors.offsets[:-1]).astype(np.uint8),
                "labels": posteriors.labels,
                "costs": posteriors.costs,
                "start": start,
                "end": end,
                "line_height": shape.height,
                "advance": shape.advance,
                "origins": posteriors.origins,
            }
        )


def _record_rows(page: Page) -> Iterator[Row]:
    for number, record in enumerate(page.records):
        text = "\n".join(filter(None, (*record.cells, record.margin)))
        yield {"page_id": page.ticket.page_id, "record": number, "text": text, **vars(record)}


def _entity_rows(page: Page) -> Iterator[Row]:
    page_id, readings = page.ticket.page_id, page.readings
    for number, entity in enumerate(page.entities):
        by_line = groupby(entity.words, lambda place: place[0])
        boxes = [
            Box.around(readings[n].words[word].box.corners for n, word in places)
            for _, places in by_line
        ]
        first_and_last = entity.words[0] + entity.words[-1]
        ends = dict(zip(("line", "word", "end_line", "end_word"), first_and_last, strict=True))
        row = {"page_id": page_id, "entity": number, "boxes": boxes, **ends, **vars(entity)}
        if link := entity.link:
            row |= {
                "authority_id": link.id,
                "authority_name": link.name,
                "link_confidence": link.confidence,
                "homonyms": link.homonyms or None,
            }
        yield row


def _person_rows(page: Page) -> Iterator[Row]:
    for number, person in enumerate(page.persons):
        yield {"page_id": page.ticket.page_id, "person": number, **vars(person)}


def _points(points: Array) -> list[tuple[int, int]]:
    return list(map(tuple, np.rint(points).astype(int).tolist()))
