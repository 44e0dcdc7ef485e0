"""The flags that several commands share."""

from typing import Annotated

import typer

Output = Annotated[str, typer.Option("--output", "-o", metavar="DIR", help="The folder to write.")]
Workers = Annotated[int | None, typer.Option(metavar="N", help="Processes. [default: one a core]")]
Model = Annotated[
    str, typer.Option(metavar="DIR", help="A model folder; `default` is the bundled one.")
]
Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]
