"""`inkbeam export`."""

from typing import Annotated

import typer

from inkbeam.cli import options
from inkbeam.cli.console import counted, progress_bar, say


def command(
    stored: options.Stored,
    output: options.Output,
    kind: Annotated[
        str,
        typer.Option(
            "--format",
            metavar="NAME",
            help="Write alto (4.4), page (2019), transkribus (PAGE 2013), txt or pdf.",
        ),
    ] = "alto",
    worst: Annotated[
        int | None,
        typer.Option(metavar="N", help="Export the N least confident uncorrected pages."),
    ] = None,
    with_images: Annotated[
        bool, typer.Option("--with-images", help="Put each page's image beside it, for review.")
    ] = False,
    overwrite: Annotated[
        bool,
        typer.Option("--overwrite", help="Replace even text files and edited or foreign ones."),
    ] = False,
) -> None:
    """Write the pages as ALTO, PAGE, plain text or searchable PDF."""
    from inkbeam.export.folder import Request, export
    from inkbeam.output.folder import Output

    request = Request(
        format=kind.lower(), worst=worst, with_images=with_images, overwrite=overwrite
    )
    with progress_bar("Exporting") as show:
        counts = export(
            Output.open(stored),
            output,
            request,
            say,
            lambda now: show(now.pages, now.total, f"{now.pages:,}/{now.total:,} pages", None),
        )
    print(
        f"Exported {counted(counts.pages, 'page')} as {counted(counts.files, 'file')} to {output}."
    )
    if counts.notices:
        print(f"Something was left out: see the {counted(counts.notices, 'notice')} above.")
        raise typer.Exit(3)
