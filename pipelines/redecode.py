"""Stored posteriors in, staged tables out. No image is opened."""

from typing import Any

import apache_beam as beam

from inkbeam import transforms
from inkbeam.pipelines.jobs import RedecodeJob
from inkbeam.transforms.batching import Draw
from inkbeam.transforms.stored import ListStored, LoadStored


def build(pipeline: beam.Pipeline, job: RedecodeJob) -> None:
    batches = choose(pipeline, job) | transforms.PlanBatches(job.workers) | transforms.Spread()
    work(batches, job)


def choose(pipeline: beam.Pipeline, job: RedecodeJob) -> Any:
    return (
        pipeline
        | ListStored(job.stored)
        | transforms.SkipDone(job.staging, job.recipe, refresh=True)
        | Draw(job.sample)
    )


def work(batches: Any, job: RedecodeJob) -> Any:
    return (
        batches
        | LoadStored(job.stored)
        | transforms.FilterCandidates(job.settings, job.scatter)
        | transforms.Decode(job.settings)
        | transforms.Tag(job.settings)
        | transforms.StageTables(job.staging, job.recipe, job.stored)
    )
