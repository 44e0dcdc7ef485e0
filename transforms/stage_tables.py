"""The last stage: whole batches go to the output's staging area."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import apache_beam as beam
from apache_beam.metrics import Metrics

from inkbeam.corrections.lines import tag_corrected
from inkbeam.corrections.retagging import lacks_record_columns, retagged
from inkbeam.output.edits import corrections_in, with_corrections
from inkbeam.output.folder import Output
from inkbeam.output.from_rows import changed_meanwhile
from inkbeam.output.staging import Staging
from inkbeam.output.to_rows import tabulate
from inkbeam.schemas.blame import Streak
from inkbeam.schemas.events import telling_faults
from inkbeam.schemas.records import Outcome, Page
from inkbeam.schemas.settings import Settings
from inkbeam.schemas.summary import BatchCommit
from inkbeam.transforms.models import Pinned, open_tagger


class StageTables(beam.PTransform):
    """Stages decoded `Page`s and `Failure`s as Parquet, and gives a `BatchCommit` a batch.

    A batch's pages must arrive in one bundle: put no shuffle between `Segment` and this. It counts
    pages, lines, failures and each stage's milliseconds as Beam metrics. `stored` is the output
    that the pages were loaded from, if they were; its corrected pages are taken over. They are
    tagged again by `settings` if those have a form, or if an earlier release tagged them.
    """

    def __init__(
        self,
        staging: Staging,
        recipe: str,
        stored: Output | None = None,
        settings: Settings | None = None,
    ) -> None:
        super().__init__()
        self._gather = _GatherBatches(staging, recipe, stored, settings)

    def expand(self, outcomes: Any) -> Any:
        return outcomes | beam.ParDo(self._gather)


class _GatherBatches(beam.DoFn):
    def __init__(
        self, staging: Staging, recipe: str, stored: Output | None, settings: Settings | None
    ) -> None:
        self._staging, self._recipe, self._stored = staging, recipe, stored
        self._models = Pinned(open_tagger, settings) if settings else None
        self._has_form = bool(settings and settings.form)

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
                batch = self._stage([gathered[key] for key in sorted(gathered)])
            _count(batch)
            yield batch

    def _stage(self, outcomes: list[Outcome]) -> BatchCommit:
        tables, batch = tabulate(outcomes, self._recipe)
        for source in {outcome.ticket.source for outcome in outcomes}:
            if self._stored and source.part and source.corrected_us:
                if not (rows := corrections_in(self._stored, source.part, [source.name])):
                    raise changed_meanwhile(self._stored)
                if self._models and (self._has_form or lacks_record_columns(rows)):
                    rows = retagged(self._stored, source.part, rows, self._tag)
                tables = with_corrections(tables, rows)
        return self._staging.stage(tables, batch)

    def _tag(self, page: Page) -> Page:
        assert self._models
        return tag_corrected(page, *self._models.get())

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
