"""`inkbeam convert`."""

from pathlib import Path
from typing import Annotated

import typer

from inkbeam.cli import options
from inkbeam.schemas.errors import UsageError


def command(
    model: Annotated[
        Path,
        typer.Argument(
            metavar="MODEL",
            help="kraken's .mlmodel or .safetensors; or PyLaia's folder, or a .ckpt in it.",
        ),
    ],
    output: options.Output,
    height: Annotated[
        int | None,
        typer.Option(
            min=8, metavar="PIXELS", help="For PyLaia: how high its training lines were scaled."
        ),
    ] = None,
) -> None:
    """Turn a kraken or PyLaia recogniser into a model folder, for --model."""
    from inkbeam.conversion.folder import convert
    from inkbeam.storage import files

    if files.is_remote(output):
        raise UsageError(f"{output}: convert into a local folder, and copy that to the store")
    converted = convert(model, Path(output), height)
    print(
        f"Wrote {output} from {converted.tool}'s {converted.source.name}:"
        f" {len(converted.labels):,} labels, and lines {converted.strips.height} pixels high."
    )
    language_model = f"{converted.arpa.name} as its" if converted.arpa else "no"
    print(f"It has {language_model} language model. `inkbeam tune` fits it and its confidences.")
