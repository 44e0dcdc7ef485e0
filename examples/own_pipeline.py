"""inkbeam's stages in a pipeline of your own: `python examples/own_pipeline.py SCANS OUT`.

It writes the usual tables, and on the way prints how many lines each page has.
"""

import sys

import apache_beam as beam

import inkbeam
from inkbeam import transforms


def count_lines(outcome: "inkbeam.Page | inkbeam.Failure") -> "inkbeam.Page | inkbeam.Failure":
    if isinstance(outcome, inkbeam.Page):
        print(outcome.ticket.source.name, len(outcome.lines))
    return outcome


scans, output = sys.argv[1:]
settings = inkbeam.Settings()
recipe = inkbeam.recipe_of(settings)
with inkbeam.publishing(output) as publisher, beam.Pipeline("FnApiRunner", argv=[]) as pipeline:
    _ = (
        pipeline
        | transforms.ListSources([scans])
        | transforms.SkipDone(publisher.staging, recipe)
        | transforms.PlanBatches(staging=publisher.staging)
        | transforms.Spread(publisher.staging)
        | transforms.Segment(settings)
        | beam.Map(count_lines)
        | transforms.Recognize(settings)
        | transforms.FilterCandidates(settings)
        | transforms.Decode(settings)
        | transforms.Tag(settings)
        | transforms.StageTables(publisher.staging, recipe)
    )
