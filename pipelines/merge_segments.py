"""Builds the graph that merges segments of the search index: orders in, a segment for each out."""

import apache_beam as beam

from inkbeam.keyword_search.merge_orders import carry_out
from inkbeam.output.staging import Staging
from inkbeam.pipelines.launcher.jobs import SegmentsJob
from inkbeam.schemas.events import telling_faults


def build(pipeline: beam.Pipeline, job: SegmentsJob) -> None:
    _ = pipeline | beam.Create(job.orders) | beam.Map(_merge, job.staging)


def _merge(order: str, staging: Staging) -> None:
    with telling_faults():
        carry_out(order, staging)
