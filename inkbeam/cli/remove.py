"""`inkbeam remove`."""

from typing import Annotated

import typer

from inkbeam.cli import options
from inkbeam.cli.console import counted, say
from inkbeam.formats.printing import printable


def command(
    stored: options.Stored,
    sources: Annotated[
        list[str],
        typer.Argument(metavar="SOURCE...", help="Files, folders, globs or manifest ids."),
    ],
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only list the files.")] = False,
    undo: Annotated[bool, typer.Option("--undo", help="Let the next run read them again.")] = False,
) -> None:
    """Withdraw scans from every table and the search. Later runs pass them over."""
    from inkbeam.pipelines.launcher.maintenance import remove

    names = remove(stored, sources, dry_run=dry_run, undo=undo)
    print("\n".join(map(printable, names)))
    verbs = ("Readmitted", "Would readmit") if undo else ("Removed", "Would remove")
    say(f"{verbs[dry_run]} {counted(len(names), 'file')}.")
