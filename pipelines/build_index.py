"""Builds the graph of `inkbeam index`: word lists in, a sharded index out."""

import apache_beam as beam

from inkbeam.decoding.index.folder import IndexRecipe, index_folder
from inkbeam.pipelines.launcher.jobs import IndexJob
from inkbeam.transforms.build_index import BuildIndex


def build(pipeline: beam.Pipeline, job: IndexJob) -> None:
    index = BuildIndex(index_folder(job.output), job.shards, IndexRecipe(job.n))
    _ = pipeline | beam.Create(job.lists) | index
