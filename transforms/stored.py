"""The stages that take pages from an output folder in place of images."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import apache_beam as beam

from inkbeam.results.stored import changed_meanwhile, stored_outcomes, stored_tickets
from inkbeam.schemas.records import Outcome, Source, short_hash
from inkbeam.schemas.tables import LEDGERS
from inkbeam.storage.events import telling_faults
from inkbeam.storage.output import Output


class ListStored(beam.PTransform):
    """An output folder in; a `Source` out for each file that it holds pages or errors of."""

    def __init__(self, output: Output) -> None:
        super().__init__()
        self._output = output

    def expand(self, begin: Any) -> Any:
        parts = sorted({part for table in LEDGERS for part in self._output.parts(table)})
        return begin | beam.Create(parts) | beam.FlatMap(_sources, self._output)


def _sources(part: str, output: Output) -> set[Source]:
    with telling_faults():
        return {ticket.source for ticket, _ in stored_tickets(output, part)}


class LoadStored(beam.PTransform):
    """`ListStored`'s sources in; their pages out, as `Recognize` gave them. A part is a batch."""

    def __init__(self, output: Output) -> None:
        super().__init__()
        self._output = output

    def expand(self, sources: Any) -> Any:
        by_part = sources | beam.Map(lambda source: (source.part, source)) | beam.GroupByKey()
        return by_part | beam.FlatMap(_load, self._output)


def _load(group: Any, output: Output) -> Iterator[Outcome]:
    part, wanted = group[0], {source.name: source for source in group[1]}
    with telling_faults():
        outcomes = [o for o in stored_outcomes(output, part) if o.ticket.source.name in wanted]
        if {outcome.ticket.source.name for outcome in outcomes} != wanted.keys():
            raise changed_meanwhile(output)
    for outcome in outcomes:
        source = wanted[outcome.ticket.source.name]
        ticket = replace(
            outcome.ticket, source=source, batch_id=short_hash(part)[:16], batch_size=len(wanted)
        )
        yield replace(outcome, ticket=ticket)
