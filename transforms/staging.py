"""The last stage: whole batches go to the output's staging area."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import apache_beam as beam

from inkbeam.results.rows import tabulate
from inkbeam.schemas.records import Outcome
from inkbeam.schemas.summary import Manifest
from inkbeam.storage.events import telling_faults
from inkbeam.storage.staging import Staging


class StageTables(beam.PTransform):
    """Decoded `Page`s and `Failure`s in; a `Manifest` out for each batch that was written.

    A batch's pages must arrive in one bundle: put no shuffle between `Segment` and this.
    """

    def __init__(self, staging: Staging, recipe: str) -> None:
        super().__init__()
        self._staging, self._recipe = staging, recipe

    def expand(self, outcomes: Any) -> Any:
        return outcomes | beam.ParDo(_GatherBatches(self._staging, self._recipe))


class _GatherBatches(beam.DoFn):
    def __init__(self, staging: Staging, recipe: str) -> None:
        self._staging, self._recipe = staging, recipe

    def start_bundle(self) -> None:
        self._open: dict[str, dict[tuple[str, int], Outcome]] = defaultdict(dict)

    def process(self, outcome: Outcome) -> Iterator[Manifest]:
        ticket = outcome.ticket
        gathered = self._open[ticket.batch_id]
        gathered[ticket.source.path, ticket.frame] = outcome
        frames = {path: known.ticket.frame_count for (path, _), known in gathered.items()}
        if len(frames) == ticket.batch_size and sum(frames.values()) == len(gathered):
            del self._open[ticket.batch_id]
            outcomes = [gathered[key] for key in sorted(gathered)]
            tables, manifest = tabulate(outcomes, self._staging.run, self._recipe)
            with telling_faults():
                self._staging.stage(tables, manifest)
            yield manifest

    def finish_bundle(self) -> None:
        if self._open:
            raise RuntimeError(
                f"batch {next(iter(self._open))} is incomplete: a step before StageTables dropped"
                " or shuffled some of its pages"
            )
