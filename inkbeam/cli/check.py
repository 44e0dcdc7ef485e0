"""`inkbeam check`."""

from typing import Annotated

import typer

from inkbeam.cli import options
from inkbeam.cli.console import counted, say
from inkbeam.formats.printing import printable


def command(
    stored: options.Stored,
    repair: Annotated[
        bool,
        typer.Option("--repair", help="Take damaged parts out, so that the next run reads them."),
    ] = False,
) -> None:
    """Check that every part of every table is there and whole. Exits with 1 if not."""
    from inkbeam.output.folder import Output
    from inkbeam.output.integrity import find_gaps

    output = Output.open(stored)
    gaps = find_gaps(output)
    for gap in gaps:
        print(printable(str(gap)))
    if not gaps:
        print(f"All is there and whole, in {counted(len(output.all_parts()), 'part')}.")
    elif repair:
        _repair(stored)
    else:
        say(
            f"Restore what is named from a copy. Or else run `inkbeam check {stored} --repair`,"
            " and then `inkbeam run` as usual, to read those scans again."
        )
        raise typer.Exit(1)


def _repair(stored: str) -> None:
    from inkbeam.corrections.repair import SET_ASIDE, repair
    from inkbeam.output.folder import Output

    done = repair(output := Output.open(stored))
    parts = counted(len({gap.part for gap in done.gaps}), "part")
    print(f"Moved what is left of {parts} to {output.path(SET_ASIDE)}.")
    print("Run `inkbeam run` as usual, to read those scans again.")
    if done.corrected:
        print(f"Kept {counted(done.corrected, 'corrected page')}.")
    for source in done.lost:
        say(f"{source}: import its corrections again after that run")
    if any(gap.table == "pages" for gap in done.gaps):
        say("If people had corrected any of those pages, import their corrections again.")
