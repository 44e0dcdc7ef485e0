"""Groups of small parts in, one staged part for each out."""

import apache_beam as beam

from inkbeam.pipelines.jobs import CompactJob
from inkbeam.storage.compaction import stage_merged
from inkbeam.storage.events import telling_faults
from inkbeam.storage.staging import Staging


def build(pipeline: beam.Pipeline, job: CompactJob) -> None:
    _ = pipeline | beam.Create(job.groups) | beam.Map(_merge, job.staging)


def _merge(parts: tuple[str, ...], staging: Staging) -> None:
    with telling_faults():
        stage_merged(parts, staging)
