"""The flags that several commands share."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from inkbeam.schemas.errors import UsageError
from inkbeam.schemas.settings import DECODERS

if TYPE_CHECKING:
    from inkbeam.pipelines.runners.options import Runner

Output = Annotated[str, typer.Option("--output", "-o", metavar="DIR", help="The folder to write.")]
Workers = Annotated[int | None, typer.Option(metavar="N", help="Processes. [default: one a core]")]
Model = Annotated[
    str, typer.Option(metavar="DIR", help="A model folder; `default` is the bundled one.")
]
Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Stored = Annotated[str, typer.Argument(metavar="OUT", help="A folder written by `inkbeam run`.")]
Truth = Annotated[
    list[Path],
    typer.Option(metavar="DIR", help="ALTO or PAGE files named as the scans. May be repeated."),
]
Decoder = Annotated[str, typer.Option(metavar="NAME", help=f"One of: {', '.join(DECODERS)}.")]
Lexicon = Annotated[
    str | None,
    typer.Option(
        metavar="PATH", help="Further words: a list, a folder of lists, or a built index."
    ),
]
Lm = Annotated[
    str | None,
    typer.Option("--lm", metavar="PATH", help="A folder from `inkbeam lm`, or an ARPA file."),
]
Language = Annotated[
    str | None, typer.Option(metavar="L", help="`fr` or `en`. [default: chosen for each page]")
]
Tuning = Annotated[
    str | None, typer.Option(metavar="FILE", help="Decoder weights from `inkbeam tune`.")
]
BeamWidth = Annotated[int, typer.Option(metavar="N", help="Texts that a search keeps.")]
BeamMargin = Annotated[
    float, typer.Option(metavar="NATS", help="Drop texts this far behind the best.")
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
RunnerName = Annotated[
    str,
    typer.Option(
        "--runner",
        metavar="NAME",
        help="local, dask, flink or dataflow. Beam's own flags go last, after `--`.",
    ),
]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Dask's scheduler, or Flink's job manager.")
]


def runner(context: typer.Context, name: str, scheduler: str | None) -> "Runner":
    """The context holds the flags for Beam."""
    from inkbeam.pipelines.runners.options import Runner

    return Runner(name, scheduler, tuple(context.obj or ()))


def authorities(flags: list[str] | None) -> tuple[tuple[str, str], ...]:
    pairs = tuple(flag.partition("=")[::2] for flag in flags or ())
    if not all(kind and path for kind, path in pairs):
        raise UsageError("--authority takes a type and a path, such as LOC=communes.csv")
    return tuple((kind, os.path.expanduser(path)) for kind, path in pairs)
