"""The last stage: whole batches go to the output's staging area."""

from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from typing import Any

import apache_beam as beam
from apache_beam.metrics import Metrics

from inkbeam.keyword_search.building import index_batch
from inkbeam.keyword_search.merge_orders import take_an_order
from inkbeam.output.folder import Output
from inkbeam.output.staging import Staging
from inkbeam.output.to_rows import tabulate
from inkbeam.schemas.blame import Streak
from inkbeam.schemas.events import telling_faults
from inkbeam.schemas.records import Outcome
from inkbeam.schemas.summary import BatchCommit


class StageTables(beam.PTransform):
    """Stages decoded `Page`s and `Failure`s as Parquet, and gives a `BatchCommit` a batch.

    Each batch brings its segment of the search index, and between batches a worker merges segments
    if the launcher has asked for it.

    A batch's pages must arrive in one bundle: put no shuffle between `Segment` and this. It counts
    pages, lines, failures and each stage's milliseconds as Beam metrics. `stored` has no effect.
    """

    def __init__(self, staging: Staging, recipe: str, stored: Output | None = None) -> None:
        super().__init__()
        self._gather = _GatherBatches(staging, recipe)

    def expand(self, outcomes: Any) -> Any:
        return outcomes | beam.ParDo(self._gather)


class _GatherBatches(beam.DoFn):
    def __init__(self, staging: Staging, recipe: str) -> None:
        self._staging, self._recipe = staging, recipe

    def start_bundle(self) -> None:
        self._open: dict[str, dict[tuple[str, int], Outcome]] = defaultdict(dict)
        self._streak = Streak()

    def process(self, outcome: Outcome) -> Iterator[BatchCommit]:
        with telling_faults():
            self._streak.follow(outcome)
        ticket = outcome.ticket
        gathered = self._open[ticket.batch_id]
        gathered[ticket.source.path, ticket.frame] = outcome
        frames = {
            path: known.ticket.frames_in_batch or known.ticket.frame_count
            for (path, _), known in gathered.items()
        }
        if len(frames) == ticket.batch_size and sum(frames.values()) == len(gathered):
            del self._open[ticket.batch_id]
            with telling_faults():
                outcomes = [gathered[key] for key in sorted(gathered)]
                tables, batch = tabulate(outcomes, self._recipe)
                batch = self._staging.stage(tables, batch, partial(index_batch, tables))
                take_an_order(self._staging)
            _count(batch)
            yield batch

    def finish_bundle(self) -> None:
        if self._open:
            raise RuntimeError(
                f"batch {next(iter(self._open))} is incomplete: a step before StageTables dropped"
                " or shuffled some of its pages"
            )


def _count(batch: BatchCommit) -> None:
    counts = {"pages": batch.pages, "lines": batch.lines, "failures": len(batch.failures)}
    counts |= {f"{stage}_ms": round(1000 * spent) for stage, spent in batch.seconds.items()}
    for name, count in counts.items():
        Metrics.counter("inkbeam", name).inc(count)
