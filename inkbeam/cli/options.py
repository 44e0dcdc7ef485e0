"""Declares the flags that several commands share."""

import logging
import os
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from inkbeam.schemas.errors import UsageError
from inkbeam.schemas.limits import USUAL_LIMITS, Limits
from inkbeam.schemas.settings import DECODERS, Settings

if TYPE_CHECKING:
    from inkbeam.pipelines.runners.options import Runner

_SETTINGS = {field.name for field in fields(Settings)}
Output = Annotated[str, typer.Option("--output", "-o", metavar="DIR", help="The folder to write.")]
Workers = Annotated[
    int | None, typer.Option(metavar="N", help="Use N processes. [default: one a core]")
]
Model = Annotated[
    str, typer.Option(metavar="DIR", help="Use this model folder; `default` is the bundled one.")
]
Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Stored = Annotated[str, typer.Argument(metavar="OUT", help="A folder written by `inkbeam run`.")]
Truth = Annotated[
    list[Path],
    typer.Option(metavar="DIR", help="ALTO or PAGE files named as the scans. May be repeated."),
]
Decoder = Annotated[
    str, typer.Option(metavar="NAME", help=f"Decode with one of: {', '.join(DECODERS)}.")
]
Lexicon = Annotated[
    str | None,
    typer.Option(metavar="PATH", help="Add words from a list, a folder of lists or an index."),
]
Lm = Annotated[
    str | None,
    typer.Option(
        "--lm", metavar="PATH", help="Use this language model: ARPA, or from `inkbeam lm`."
    ),
]
Language = Annotated[
    str | None,
    typer.Option(metavar="L", help="Decode as `fr`, `en` or `de`. [default: chosen for each line]"),
]
Tuning = Annotated[
    str | None, typer.Option(metavar="FILE", help="Use decoder weights from `inkbeam tune`.")
]
BeamWidth = Annotated[int, typer.Option(metavar="N", help="Keep N hypotheses in the beam.")]
BeamMargin = Annotated[
    float, typer.Option(metavar="NATS", help="Prune hypotheses this far behind the best.")
]
Scatter = Annotated[
    bool,
    typer.Option(
        "--scatter", help="Send queries to the index's shards, if it is too large for one worker."
    ),
]
Authority = Annotated[
    list[str] | None,
    typer.Option(metavar="TYPE=PATH", help="Link entities of a type to a list. May be repeated."),
]
Form = Annotated[
    str | None,
    typer.Option(
        metavar="FILE", help="Name a register's columns and decode each by what it holds."
    ),
]
RunnerName = Annotated[
    str,
    typer.Option(
        "--runner",
        metavar="NAME",
        help="Run on local, dask, flink or dataflow. Beam's own flags go last, after `--`.",
    ),
]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Submit to this Dask or Flink cluster.")
]


def _be_verbose(asked: bool) -> bool:
    if asked:
        logging.getLogger("inkbeam").setLevel(logging.DEBUG)
    return asked


Verbose = Annotated[
    bool,
    typer.Option("--verbose", callback=_be_verbose, help="Print the log, with its tracebacks."),
]


def runner(context: typer.Context, name: str, scheduler: str | None) -> "Runner":
    """Build the `Runner`, with Beam's flags from the context."""
    from inkbeam.pipelines.runners.options import Runner

    return Runner(name, scheduler, tuple(context.obj or ()))


def settings(context: typer.Context, limits: Limits = USUAL_LIMITS) -> Settings:
    """Build `Settings` from those of a command's flags that are named as its fields."""
    given = {name: flag for name, flag in context.params.items() if name in _SETTINGS}
    return Settings(
        **given, authorities=_authorities(context.params.get("authority")), limits=limits
    )


def _authorities(flags: list[str] | None) -> tuple[tuple[str, str], ...]:
    pairs = tuple(flag.partition("=")[::2] for flag in flags or ())
    if not all(kind and path for kind, path in pairs):
        raise UsageError("--authority takes a type and a path, such as LOC=communes.csv")
    return tuple((kind, os.path.expanduser(path)) for kind, path in pairs)
