"""`inkbeam redecode`."""

from functools import partial

import typer

from inkbeam.cli import options
from inkbeam.cli.report import follow
from inkbeam.schemas.settings import Settings


def command(
    context: typer.Context,
    stored: options.Stored,
    output: options.Output,
    workers: options.Workers = None,
    model: options.Model = "default",
    decoder: options.Decoder = "default",
    lexicon: options.Lexicon = None,
    lm: options.Lm = None,
    language: options.Language = None,
    tuning: options.Tuning = None,
    beam_width: options.BeamWidth = Settings.beam_width,
    beam_margin: options.BeamMargin = Settings.beam_margin,
    authority: options.Authority = None,
    form: options.Form = None,
    scatter: options.Scatter = False,
    runner: options.RunnerName = "local",
    scheduler: options.Scheduler = None,
    verbose: options.Verbose = False,
) -> None:
    """Decode stored posteriors again, into new tables. The scans are not needed."""
    from inkbeam.pipelines.launcher.entry_points import redecode

    settings, where = options.settings(context), options.runner(context, runner, scheduler)
    job = partial(redecode, stored, output, settings)
    follow(partial(job, workers=workers, scatter=scatter, runner=where), output)
