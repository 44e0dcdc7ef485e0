"""Builds the graph that carries dates from page to page, after a run of many register pages."""

from collections.abc import Iterable, Iterator

import apache_beam as beam

from inkbeam.output.carried_dates import DatedPage, Redating, pages_in, redatings, stage_redated
from inkbeam.output.commit_log import Commit
from inkbeam.output.offers import offer
from inkbeam.pipelines.launcher.jobs import DatesJob
from inkbeam.schemas.events import telling_faults

_PARTS_A_SEED = 64


def build(pipeline: beam.Pipeline, job: DatesJob) -> None:
    seeds = [job.parts[at : at + _PARTS_A_SEED] for at in range(0, len(job.parts), _PARTS_A_SEED)]
    staging, folders = job.staging, job.folders

    def read(parts: tuple[str, ...]) -> Iterator[tuple[str, list[DatedPage]]]:
        with telling_faults():
            yield from pages_in(staging.output, parts, folders).items()

    def settle(_folder: str, packs: Iterable[list[DatedPage]]) -> Iterable[tuple[str, Redating]]:
        return redatings(page for pack in packs for page in pack).items()

    def stage(part: str, each: Iterable[Redating]) -> None:
        with telling_faults():
            dates = {key: date for own in each for key, date in own.items()}
            stage_redated(commit := Commit(staging), part, dates)
            offer(commit, [part])

    _ = (
        pipeline
        | beam.Create(seeds)
        | beam.FlatMap(read)
        | "ByFolder" >> beam.GroupByKey()
        | beam.FlatMapTuple(settle)
        | "ByPart" >> beam.GroupByKey()
        | beam.MapTuple(stage)
    )
