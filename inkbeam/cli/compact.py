"""`inkbeam compact`."""

import typer

from inkbeam.cli import options
from inkbeam.cli.console import counted


def command(
    context: typer.Context,
    stored: options.Stored,
    workers: options.Workers = None,
    runner: options.RunnerName = "local",
    scheduler: options.Scheduler = None,
) -> None:
    """Merge an output's small files into files of up to 256 MB. It is safe to kill."""
    from inkbeam.pipelines.launcher.maintenance import compact

    before, after = compact(
        stored, workers=workers, runner=options.runner(context, runner, scheduler)
    )
    merged = f"Merged {counted(before, 'part')} into {after:,}."
    print(merged if after < before else f"Nothing to merge in {counted(before, 'part')}.")
