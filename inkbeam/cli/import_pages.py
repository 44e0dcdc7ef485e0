"""`inkbeam import`."""

from typing import Annotated, Literal

import typer

from inkbeam.cli import options
from inkbeam.cli.console import counted, progress_bar, say


def command(
    context: typer.Context,
    stored: options.Stored,
    inputs: Annotated[
        list[str], typer.Argument(metavar="XML...", help="ALTO or PAGE files, or folders of them.")
    ],
    model: options.Model = "default",
    authority: options.Authority = None,
    form: options.Form = None,
    allow_empty: Annotated[
        bool, typer.Option("--allow-empty", help="Let a file with no text empty its page.")
    ] = False,
    origin: Annotated[
        Literal["human", "model"],
        typer.Option(help="Say who wrote the text. With `model`, OUT may be new."),
    ] = "human",
    checked: Annotated[
        bool,
        typer.Option("--checked", help="Confirm the unchanged lines too: a person read them all."),
    ] = False,
) -> None:
    """Take in people's corrections, or replace pages with another engine's text."""
    from inkbeam.corrections.importer import import_corrections
    from inkbeam.output.folder import Output

    settings = options.settings(context)
    with progress_bar("Importing") as show:
        counts = import_corrections(
            Output.create(stored) if origin == "model" and not checked else Output.open(stored),
            inputs,
            settings,
            say,
            lambda now: show(now.pages, now.total, f"{now.pages:,}/{now.total:,} files", None),
            allow_empty,
            origin,
            checked,
        )
    print(
        f"Imported {counted(counts.pages, 'page')} ({counted(counts.lines, 'line')}) into {stored}."
    )
    if origin == "human" and not checked and counts.typed < counts.lines:
        print(
            f"{counted(counts.typed, 'line')} had been edited. If a person has read all the others,"
            " confirm them with --checked."
        )
    if checked and counts.unchanged:
        print(f"On {counts.unchanged:,} of them the text was unchanged; it now counts as checked.")
    if counts.upheld:
        print(
            f"Kept {counted(counts.upheld, 'corrected line')} that the files lack or have as"
            " before. To change those, edit a new export."
        )
    if counts.recorrected:
        print(f"On {counts.recorrected:,} of them an earlier correction was replaced.")
    if counts.unaligned:
        lines = counted(counts.unaligned, "new line")
        print(f"The scans of {lines} have moved or changed, so their word boxes are estimated.")
    if counts.unlinked:
        print(f"{counted(counts.unlinked, 'page')} lost links; import again with --authority.")
    if counts.refused:
        print(f"Left out {counted(counts.refused, 'file')}; the reasons are above.")
        raise typer.Exit(3)
