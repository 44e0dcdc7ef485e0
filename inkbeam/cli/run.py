"""`inkbeam run`."""

from functools import partial
from typing import Annotated

import typer

from inkbeam.cli import options
from inkbeam.cli.report import follow
from inkbeam.schemas.errors import UsageError
from inkbeam.schemas.iiif import RequestLimit
from inkbeam.schemas.limits import Limits
from inkbeam.schemas.settings import Settings
from inkbeam.schemas.triton import Triton


def command(
    context: typer.Context,
    inputs: Annotated[
        list[str],
        typer.Argument(metavar="INPUT...", help="Scans, folders, globs, manifests or IIIF URLs."),
    ],
    output: options.Output,
    workers: options.Workers = None,
    model: options.Model = "default",
    lines_from_xml: Annotated[
        bool,
        typer.Option(
            "--lines-from-xml",
            help="Take lines from the ALTO or PAGE file by each scan; a .gt.txt means one line.",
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
    form: options.Form = None,
    scatter: options.Scatter = False,
    refresh: Annotated[
        bool, typer.Option("--refresh", help="Also redo pages made with other models or settings.")
    ] = False,
    sample: Annotated[
        int | None,
        typer.Option(metavar="N", help="Read N files drawn at random, and estimate the rest."),
    ] = None,
    max_hours: Annotated[
        float | None, typer.Option(metavar="H", help="Begin no batch after this long.")
    ] = None,
    max_requests: Annotated[
        int, typer.Option(metavar="N", help="Keep at most N HTTP requests open, over all workers.")
    ] = RequestLimit.at_once,
    max_megapixels: Annotated[
        float, typer.Option(metavar="N", help="Refuse a page that is larger.")
    ] = Limits.megapixels,
    decode_seconds: Annotated[
        float, typer.Option(metavar="S", help="Refuse an image that takes longer to decode.")
    ] = Limits.decode_seconds,
    decode_megabytes: Annotated[
        float | None,
        typer.Option(metavar="MB", help="Refuse an image that takes more memory to decode."),
    ] = None,
    triton: Annotated[
        str | None,
        typer.Option(metavar="HOST:PORT", help="Run the networks on this Triton server."),
    ] = None,
    triton_tls: Annotated[
        bool, typer.Option("--triton-tls", help="Connect to Triton over TLS.")
    ] = False,
    triton_ca: Annotated[
        str | None, typer.Option(metavar="FILE", help="Verify Triton with this CA certificate.")
    ] = None,
    triton_segmenter: Annotated[
        bool, typer.Option(help="Run the segmenter on Triton too.")
    ] = Triton.segmenter,
    triton_patience: Annotated[
        float, typer.Option(metavar="S", help="Wait this long for Triton to come back.")
    ] = Triton.patience,
    runner: options.RunnerName = "local",
    scheduler: options.Scheduler = None,
    verbose: options.Verbose = False,
) -> None:
    """Read scans into Parquet tables. Pages that are already there are skipped."""
    from inkbeam.pipelines.launcher.entry_points import run

    limits = Limits(
        megapixels=max_megapixels, decode_seconds=decode_seconds, decode_megabytes=decode_megabytes
    )
    settings = options.settings(context, limits)
    server = None
    if triton is not None:
        server = Triton(triton, triton_tls, triton_ca, triton_segmenter, triton_patience)
    elif triton_tls or triton_ca:
        raise UsageError("--triton-tls and --triton-ca go with --triton HOST:PORT")
    where = options.runner(context, runner, scheduler)
    job = partial(run, inputs, output, settings, workers=workers, scatter=scatter, runner=where)
    job = partial(job, refresh=refresh, sample=sample, max_hours=max_hours, triton=server)
    follow(partial(job, max_requests=max_requests), output)
