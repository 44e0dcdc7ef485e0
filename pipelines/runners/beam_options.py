"""Passes settings to Beam: a job's pipeline options, and the object stores' addresses."""

from typing import Any

import apache_beam as beam
from apache_beam.options.pipeline_options import PipelineOptions
from apache_beam.pipeline import PipelineVisitor

from inkbeam.pipelines.launcher.jobs import Job
from inkbeam.schemas.errors import UsageError
from inkbeam.storage.objects import StorePlaces


def options_of(job: Job, *, strict: bool, **defaults: object) -> PipelineOptions:
    """Lay the user's Beam flags over `defaults`. A job service may know more than Beam does."""
    flags = job.runner.flags_for_beam
    kept = {name: value for name, value in defaults.items() if job.runner.flag(name) is None}
    options = PipelineOptions(flags, save_main_session=False, **kept)
    try:
        known = options.get_all_options()
        every = options.get_all_options(retain_unknown_options=True)
    except (SystemExit, ValueError) as error:
        raise UsageError("Beam cannot read its flags; write them as --name=value") from error
    if strict and (unknown := sorted(every.keys() - known.keys())):
        raise UsageError(f"Beam has no flag --{unknown[0]}; inkbeam's own go before `--`")
    return options


def carry_store_places(pipeline: beam.Pipeline) -> None:
    """Let each step tell its worker where the stores are. Beam's options reach only some."""

    class Marker(PipelineVisitor):
        def visit_transform(self, node: Any) -> None:
            if isinstance(node.transform, beam.ParDo):
                node.transform.fn.store_places = StorePlaces()

    pipeline.visit(Marker())
