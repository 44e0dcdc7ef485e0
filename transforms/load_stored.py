"""The stage that loads pages and posteriors from an output, in place of scans."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import groupby
from typing import Any

import apache_beam as beam

from inkbeam.output.folder import Output
from inkbeam.output.from_rows import changed_meanwhile, stored_outcomes
from inkbeam.schemas.events import telling_faults
from inkbeam.schemas.records import Batch, Outcome, Page


class LoadStored(beam.PTransform):
    """Loads the pages of batches of `ListStored`'s sources, as `Recognize` gave them.

    A corrected page comes without lines. `StageTables` takes its rows over as they are.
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
        for outcome in outcomes:
            if isinstance(outcome, Page) and outcome.origin == "human":
                outcome = replace(outcome, lines=(), origin="model")
            source, size = wanted[outcome.ticket.source.name], len(batch.sources)
            ticket = replace(outcome.ticket, source=source, batch_id=batch.id, batch_size=size)
            yield replace(outcome, ticket=ticket)
