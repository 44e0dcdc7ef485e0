"""`inkbeam status`."""

import json
from collections.abc import Iterator
from typing import Any

from rich import filesize

from inkbeam.cli import options
from inkbeam.cli.console import counted, printable

_CAUSES_SHOWN, _RUNS_SHOWN = 10, 7


def command(stored: options.Stored, as_json: options.Json = False) -> None:
    """Show what is done, what failed and why, the recipes, and the last runs."""
    from inkbeam.output.folder import Output
    from inkbeam.output.status import status_of

    status = status_of(Output.open(stored))
    print(json.dumps(status, indent=1) if as_json else "\n".join(map(printable, _lines(status))))


def _lines(status: dict[str, Any]) -> Iterator[str]:
    yield (
        f"Done: {counted(status['pages'], 'page')} of {counted(status['files'], 'file')},"
        f" {counted(status['lines'], 'line')}; {filesize.decimal(status['bytes'])}"
        f" in {counted(status['parts'], 'part')}."
    )
    yield f"Failed: {counted(status['failed'], 'page')}."
    for cause in status["causes"][:_CAUSES_SHOWN]:
        yield f"  {cause['pages']:>7,}  {cause['stage']}: {cause['reason']} [{cause['example']}]"
    if more := status["causes"][_CAUSES_SHOWN:]:
        yield f"  and {counted(len(more), 'rarer cause')}"
    notes = {
        "given_up": f"No longer tried: {counted(status['given_up'], 'file')}.",
        "without_text": f"With ink but no text: {counted(status['without_text'], 'page')}.",
        "corrected": f"Corrected by people: {counted(status['corrected'], 'page')}.",
        "withdrawn": f"Withdrawn: {counted(status['withdrawn'], 'file')}.",
        "writer": f"Being written by {status['writer']}.",
        "staged": f"Staged, and published by the next writer: {counted(status['staged'], 'page')}.",
        "change_in_hand": "Rows are missing until the next writer ends a change that has begun.",
    }
    yield from (note for name, note in notes.items() if status[name])
    yield "Recipes:"
    yield from (f"  {pages:>7,}  {recipe}" for recipe, pages in status["recipes"].items())
    yield f"Runs: {len(status['runs']):,}. The last:"
    for run in status["runs"][-_RUNS_SHOWN:]:
        figures = f"{run['pages']:,} read, {run['failed']:,} failed, {run['seconds']:,.0f} s"
        end = run["state"] + (f": {run['fault']}" if run["fault"] else "")
        yield f"  {run['started']}  {run['command']} on {run['runner']}: {figures}, {end}"
