"""`inkbeam export`."""

from typing import Annotated

import typer

from inkbeam.cli import options
from inkbeam.cli.console import counted, progress_bar, say

_SHEET_ROWS = 2**20 - 1  # in Excel and LibreOffice, below the header


def command(
    stored: options.Stored,
    output: options.Output,
    kind: Annotated[
        str,
        typer.Option(
            "--format",
            metavar="NAME",
            help="Write alto (4.4), page (2019), transkribus (PAGE 2013), txt, pdf, iiif or csv;"
            " or truth: the corrected lines with their images, for `inkbeam train`.",
        ),
    ] = "alto",
    worst: Annotated[
        int | None,
        typer.Option(metavar="N", help="Export the N least confident unchecked pages."),
    ] = None,
    with_images: Annotated[
        bool, typer.Option("--with-images", help="Put each page's image beside it, for review.")
    ] = False,
    overwrite: Annotated[
        bool,
        typer.Option("--overwrite", help="Replace even text files and edited or foreign ones."),
    ] = False,
    table: Annotated[
        str | None, typer.Option(metavar="NAME", help="With --format csv, write this table.")
    ] = None,
    group_by: Annotated[
        str | None,
        typer.Option(
            metavar="KEY",
            help="Make a volume of each `folder`, or each value of a manifest column.",
        ),
    ] = None,
    where: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KEY=VALUE",
            help="Export only these pages, by `folder`, `source`, `page_id` or a manifest column."
            " Can be repeated.",
        ),
    ] = None,
    base_url: Annotated[
        str | None,
        typer.Option(metavar="URL", help="With --format iiif, where the folder will be served."),
    ] = None,
    search_url: Annotated[
        str | None,
        typer.Option(metavar="URL", help="Name this public address of the viewer's /iiif/search."),
    ] = None,
    workers: options.Workers = None,
) -> None:
    """Write the pages as ALTO, PAGE, plain text, searchable PDF or IIIF, or a table as CSV."""
    from inkbeam.export.folder import Request, export
    from inkbeam.output.folder import Output

    request = Request(
        format=kind.lower(),
        worst=worst,
        with_images=with_images,
        overwrite=overwrite,
        table=table,
        group_by=group_by,
        where=where or (),
        base_url=base_url,
        search_url=search_url,
        workers=workers,
    )
    with progress_bar("Exporting") as show:
        counts = export(
            Output.open(stored),
            output,
            request,
            say,
            lambda now: show(now.pages, now.total, f"{now.pages:,}/{now.total:,} pages", None),
        )
    what = counted(counts.rows, "row") if table else counted(counts.pages, "page")
    print(f"Exported {what} as {counted(counts.files, 'file')} to {output}.")
    if counts.written < counts.files or counts.removed:
        print(f"Wrote {counted(counts.written, 'file')}, and removed {counts.removed:,}.")
    if counts.rows > _SHEET_ROWS:
        say(f"A spreadsheet shows only the first {_SHEET_ROWS:,} rows.")
    if counts.notices:
        print(f"Something was left out: see the {counted(counts.notices, 'notice')} above.")
        raise typer.Exit(3)
