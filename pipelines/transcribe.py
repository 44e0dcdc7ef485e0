"""The main job: scans in, staged tables out."""

from typing import Any

import apache_beam as beam

from inkbeam import transforms
from inkbeam.pipelines.jobs import TranscribeJob
from inkbeam.transforms.batching import Draw, Until


def build(pipeline: beam.Pipeline, job: TranscribeJob) -> None:
    batches = choose(pipeline, job) | transforms.PlanBatches(job.workers) | transforms.Spread()
    work(batches, job)


def choose(pipeline: beam.Pipeline, job: TranscribeJob) -> Any:
    return (
        pipeline
        | transforms.ListSources(job.inputs)
        | transforms.SkipDone(job.staging, job.recipe, job.refresh, job.settings.lines_from_xml)
        | Draw(job.sample)
    )


def work(batches: Any, job: TranscribeJob) -> Any:
    return (
        batches
        | Until(job.deadline)
        | transforms.Segment(job.settings, job.deadly, job.triton)
        | transforms.Recognize(job.settings, job.triton)
        | transforms.FilterCandidates(job.settings, job.scatter)
        | transforms.Decode(job.settings)
        | transforms.Tag(job.settings)
        | transforms.StageTables(job.staging, job.recipe)
    )
