"""`inkbeam import`."""

from typing import Annotated

import typer

from inkbeam.cli import options
from inkbeam.cli.console import counted, progress_bar, say
from inkbeam.schemas.settings import Settings


def command(
    stored: options.Stored,
    inputs: Annotated[
        list[str], typer.Argument(metavar="XML...", help="ALTO or PAGE files, or folders of them.")
    ],
    model: options.Model = "default",
    authority: options.Authority = None,
    allow_empty: Annotated[
        bool, typer.Option("--allow-empty", help="Let a file with no text empty its page.")
    ] = False,
) -> None:
    """Replace pages with people's corrections, which no later run overwrites."""
    from inkbeam.results.corrections import import_corrections
    from inkbeam.storage.output import Output

    settings = Settings(model=model, authorities=options.authorities(authority))
    with progress_bar("Importing") as show:
        tally = import_corrections(
            Output.open(stored),
            inputs,
            settings,
            say,
            lambda now: show(now.pages, now.total, f"{now.pages:,}/{now.total:,} files", None),
            allow_empty,
        )
    print(
        f"Imported {counted(tally.pages, 'page')} ({counted(tally.lines, 'line')}) into {stored}."
    )
    if tally.unchanged:
        print(f"On {tally.unchanged:,} of them the text was unchanged; it now counts as checked.")
    if tally.recorrected:
        print(f"On {tally.recorrected:,} of them an earlier correction was replaced.")
    if tally.unaligned:
        lines = counted(tally.unaligned, "new line")
        print(f"The scans of {lines} have moved or changed, so their word boxes are estimated.")
    if tally.unlinked:
        print(f"{counted(tally.unlinked, 'page')} lost links; import again with --authority.")
    if tally.refused:
        print(f"Left out {counted(tally.refused, 'file')}; the reasons are above.")
        raise typer.Exit(3)
