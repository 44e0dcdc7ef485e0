"""`inkbeam run`."""

from typing import Annotated

import typer

from inkbeam.cli import options
from inkbeam.cli.report import follow
from inkbeam.schemas.settings import Settings


def command(
    inputs: Annotated[
        list[str], typer.Argument(metavar="INPUT...", help="Scans, folders or globs.")
    ],
    output: options.Output,
    workers: options.Workers = None,
    model: options.Model = "default",
    lines_from_xml: Annotated[
        bool,
        typer.Option(
            "--lines-from-xml", help="Take lines from the ALTO or PAGE file beside each scan."
        ),
    ] = False,
    decoder: options.Decoder = "default",
    lexicon: options.Lexicon = None,
    lm: options.Lm = None,
    language: options.Language = None,
    tuning: options.Tuning = None,
    beam_width: options.BeamWidth = Settings.beam_width,
    beam_margin: options.BeamMargin = Settings.beam_margin,
    authority: options.Authority = None,
    scatter: options.Scatter = False,
    refresh: Annotated[
        bool, typer.Option("--refresh", help="Also redo pages made with other models or settings.")
    ] = False,
) -> None:
    """Read scans into Parquet tables. Pages that are already there are skipped."""
    from inkbeam.pipelines.launch import run

    settings = Settings(
        model=model,
        lines_from_xml=lines_from_xml,
        decoder=decoder,
        lexicon=lexicon,
        lm=lm,
        language=language,
        tuning=tuning,
        beam_width=beam_width,
        beam_margin=beam_margin,
        authorities=options.authorities(authority),
    )
    follow(
        lambda progress: run(
            inputs,
            output,
            settings,
            workers=workers,
            refresh=refresh,
            scatter=scatter,
            progress=progress,
        ),
        output,
    )
