"""Builds the graph of `inkbeam redecode`: stored posteriors in, staged tables out."""

from typing import Any

import apache_beam as beam

from inkbeam import transforms
from inkbeam.pipelines.launcher.jobs import RedecodeJob
from inkbeam.transforms.count_waiting import CountWaiting
from inkbeam.transforms.list_stored import ListStored
from inkbeam.transforms.load_stored import LoadStored
from inkbeam.transforms.sample_sources import SampleSources


def build(pipeline: beam.Pipeline, job: RedecodeJob) -> None:
    batches = select_sources(pipeline, job) | transforms.PlanBatches(job.workers, job.staging)
    process_batches(batches | transforms.Spread(job.staging), job)


def select_sources(pipeline: beam.Pipeline, job: RedecodeJob) -> Any:
    skip = transforms.SkipDone(job.staging, job.recipe, refresh=True)
    return (
        pipeline
        | skip.after(ListStored(job.stored, job.workers))
        | CountWaiting(job.staging)
        | SampleSources(job.sample)
    )


def process_batches(batches: Any, job: RedecodeJob) -> Any:
    return (
        batches
        | LoadStored(job.stored)
        | transforms.FilterCandidates(job.settings, job.scatter)
        | transforms.Decode(job.settings)
        | transforms.Tag(job.settings)
        | transforms.StageTables(job.staging, job.recipe)
    )
