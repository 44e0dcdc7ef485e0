"""The stage that loads pages and posteriors from an output, in place of scans."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import groupby
from statistics import mode
from typing import Any

import apache_beam as beam

from inkbeam.output.folder import Output
from inkbeam.output.from_rows import changed_meanwhile, stored_outcomes, with_transcriptions
from inkbeam.schemas.events import telling_faults
from inkbeam.schemas.records import Batch, Outcome, Page


class LoadStored(beam.PTransform):
    """Loads the pages of batches of `ListStored`'s sources, as `Recognize` gave them.

    On a corrected page, the lines that are not to be decoded again come with their readings.
    """

    def __init__(self, output: Output) -> None:
        super().__init__()
        self._output = output

    def expand(self, batches: Any) -> Any:
        return batches | beam.FlatMap(_load, self._output)


def _load(batch: Batch, output: Output) -> Iterator[Outcome]:
    for part, sources in groupby(batch.sources, lambda source: source.part or ""):
        wanted = {source.name: source for source in sources}
        with telling_faults():
            outcomes = list(stored_outcomes(output, part, list(wanted)))
            if {outcome.ticket.source.name for outcome in outcomes} != wanted.keys():
                raise changed_meanwhile(output)
            corrected = [o for o in outcomes if isinstance(o, Page) and o.origin == "human"]
            held = map(_with_settled_readings, with_transcriptions(output, part, corrected))
            outcomes = [next(held) if own in corrected else own for own in outcomes]
        for outcome in outcomes:
            source, size = wanted[outcome.ticket.source.name], len(batch.sources)
            ticket = replace(outcome.ticket, source=source, batch_id=batch.id, batch_size=size)
            yield replace(outcome, ticket=ticket)


def _with_settled_readings(page: Page) -> Page:
    """Keep a person's readings, and those of moved lines: unread, or read by another model."""
    alphabets = [
        posteriors.alphabet if line.origin != "human" and posteriors.frame_count else None
        for line, posteriors in zip(page.lines, page.posteriors, strict=True)
    ]
    usual = mode([*filter(None, alphabets), ""])
    lines = tuple(
        replace(line, reading=None) if alphabet == usual else line
        for line, alphabet in zip(page.lines, alphabets, strict=True)
    )
    return replace(page, lines=lines)
