"""Builds the graph of `inkbeam compact`: groups of small parts in, one part for each out."""

import apache_beam as beam

from inkbeam.output.compaction import stage_merged
from inkbeam.output.staging import Staging
from inkbeam.pipelines.launcher.jobs import CompactJob
from inkbeam.schemas.events import telling_faults


def build(pipeline: beam.Pipeline, job: CompactJob) -> None:
    _ = pipeline | beam.Create(job.groups) | beam.Map(_merge, job.staging)


def _merge(parts: tuple[str, ...], staging: Staging) -> None:
    with telling_faults():
        stage_merged(parts, staging)
