"""Stored posteriors in, staged tables out. No image is opened."""

import apache_beam as beam

from inkbeam import transforms
from inkbeam.pipelines.jobs import RedecodeJob
from inkbeam.transforms.listing import TakeTurn
from inkbeam.transforms.stored import ListStored, LoadStored


def build(pipeline: beam.Pipeline, job: RedecodeJob) -> None:
    _ = (
        pipeline
        | ListStored(job.stored)
        | transforms.SkipDone(job.staging, job.recipe, refresh=True)
        | TakeTurn(job.turn, job.turns)
        | LoadStored(job.stored)
        | transforms.FilterCandidates(job.settings, job.scatter)
        | transforms.Decode(job.settings)
        | transforms.Tag(job.settings)
        | transforms.StageTables(job.staging, job.recipe)
    )
