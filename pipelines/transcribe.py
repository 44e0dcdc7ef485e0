"""The main job: scans in, staged tables out."""

import apache_beam as beam

from inkbeam import transforms
from inkbeam.pipelines.jobs import TranscribeJob
from inkbeam.transforms.listing import TakeTurn


def build(pipeline: beam.Pipeline, job: TranscribeJob) -> None:
    _ = (
        pipeline
        | transforms.ListSources(job.inputs)
        | transforms.SkipDone(job.staging, job.recipe, job.refresh, job.settings.lines_from_xml)
        | TakeTurn(job.turn, job.turns)
        | transforms.PlanBatches(job.workers)
        | transforms.Spread()
        | transforms.Segment(job.settings, job.deadly)
        | transforms.Recognize(job.settings)
        | transforms.FilterCandidates(job.settings, job.scatter)
        | transforms.Decode(job.settings)
        | transforms.Tag(job.settings)
        | transforms.StageTables(job.staging, job.recipe)
    )
