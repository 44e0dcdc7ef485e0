"""Builds the graph of `inkbeam run`: scans in, staged tables out."""

from typing import Any

import apache_beam as beam

from inkbeam import transforms
from inkbeam.pipelines.launcher.jobs import TranscribeJob
from inkbeam.transforms.count_pages import CountPages
from inkbeam.transforms.count_waiting import CountWaiting
from inkbeam.transforms.sample_sources import SampleSources
from inkbeam.transforms.stop_at_deadline import StopAtDeadline


def build(pipeline: beam.Pipeline, job: TranscribeJob) -> None:
    batches = select_sources(pipeline, job) | transforms.PlanBatches(job.workers, job.staging)
    process_batches(batches | transforms.Spread(job.staging), job)


def select_sources(pipeline: beam.Pipeline, job: TranscribeJob) -> Any:
    listing = transforms.ListSources(job.inputs, job.staging, job.max_requests, job.workers)
    skip = transforms.SkipDone(job.staging, job.recipe, job.refresh, job.settings.lines_from_xml)
    return (
        pipeline
        | skip.after(listing)
        | CountWaiting(job.staging)
        | SampleSources(job.sample)
        | CountPages(job.settings, job.deadline)
    )


def process_batches(batches: Any, job: TranscribeJob) -> Any:
    return (
        batches
        | StopAtDeadline(job.deadline)
        | transforms.Segment(job.settings, job.crashing_files, job.triton)
        | transforms.Recognize(job.settings, job.triton)
        | transforms.FilterCandidates(job.settings, job.scatter)
        | transforms.Decode(job.settings)
        | transforms.Tag(job.settings)
        | transforms.StageTables(job.staging, job.recipe)
    )
