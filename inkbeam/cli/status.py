"""`inkbeam status`."""

import json
import sys
from collections.abc import Iterator
from typing import Annotated, Any

import typer
from rich import filesize

from inkbeam.cli import options
from inkbeam.cli.console import counted, duration
from inkbeam.cli.listings import aligned, group_labels, model_lines, share
from inkbeam.formats.printing import printable
from inkbeam.schemas.errors import UsageError

_CAUSES_SHOWN, _RUNS_SHOWN = 10, 7
_GROUPS_AT_A_GLANCE, _GROUPS_SHOWN, _GROUPS_IN_JSON = 10, 100, 100_000


def command(
    stored: options.Stored,
    as_json: options.Json = False,
    prometheus: Annotated[
        bool, typer.Option("--prometheus", help="Print Prometheus's text format.")
    ] = False,
    group_by: Annotated[
        str | None,
        typer.Option(metavar="KEY", help="Count by `folder`, or by a column of the manifest."),
    ] = None,
    sort: Annotated[
        str,
        typer.Option(
            metavar="BY", help="Choose the groups by size, confidence, failed or waiting."
        ),
    ] = "size",
    limit: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            help="Show N groups, and add up the rest. [default: 10; 100 with --group-by]",
        ),
    ] = None,
) -> None:
    """Show progress and confidence by folder, what failed and why, the models and the last runs."""
    from inkbeam.output.folder import Output
    from inkbeam.output.group_status import GroupView
    from inkbeam.output.groups import FOLDER
    from inkbeam.output.prometheus import to_prometheus
    from inkbeam.output.status import status_of

    if as_json and prometheus:
        raise UsageError("give --json or --prometheus, not both")
    if limit is None:
        limit = (_GROUPS_IN_JSON if as_json else _GROUPS_SHOWN) if group_by else _GROUPS_AT_A_GLANCE
    view = GroupView(group_by or FOLDER, sort, limit)
    status = status_of(output := Output.open(stored), view)
    if prometheus:  # which is UTF-8, whatever the locale of a scheduled job
        sys.stdout.buffer.write(to_prometheus(status, output.root).encode())
    elif as_json:
        print(json.dumps(status, indent=1))
    else:
        print("\n".join(map(printable, _lines(status))))


def _lines(status: dict[str, Any]) -> Iterator[str]:
    yield (
        f"Done: {counted(status['pages'], 'page')} of {counted(status['files'], 'file')},"
        f" {counted(status['lines'], 'line')}; {filesize.decimal(status['bytes'])}"
        f" in {counted(status['parts'], 'part')}."
    )
    yield from _progress(status)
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
    yield from _groups(status) if status["groups"] else ()
    yield from ["Recipes:"] if status["recipes"] else ()
    for recipe, pages in status["recipes"].items():
        yield f"  {pages:>7,}  {recipe}"
        yield from (f"{'':13}{line}" for line in model_lines(status["models"][recipe]))
    yield f"Runs: {len(status['runs']):,}." + " The last:" * bool(status["runs"])
    for run in status["runs"][-_RUNS_SHOWN:]:
        figures = f"{run['pages']:,} read, {run['failed']:,} failed, {run['seconds']:,.0f} s"
        end = run["state"] + (f": {run['fault']}" if run["fault"] else "")
        yield f"  {run['started']}  {run['command']} on {run['runner']}: {figures}, {end}"


def _progress(status: dict[str, Any]) -> Iterator[str]:
    if not (progress := status["progress"]):
        if status["runs"] and status["runs"][-1]["state"] == "running":
            yield "Progress: the run is listing its inputs."
        return
    done, total, waiting = progress["done"], progress["files"], progress["waiting"]
    if not waiting and progress["state"] != "running":
        return
    facts = [f"{done:,} of {counted(total, 'file')} ({_done(total, waiting)})"]
    if progress["state"] == "running":
        facts.append(f"{progress['pages_a_second']:,.1f} pages/s")
    facts.append(f"{waiting:,} waiting" + ("" if progress["state"] == "running" else " for a run"))
    if progress["seconds_left"]:
        facts.append(f"about {duration(progress['seconds_left'])} to go")
    yield f"Progress: {', '.join(facts)}."


def _done(files: int, waiting: int) -> str:
    """Round down, so that 100% is the end."""
    return f"{100 * (files - waiting) // files if files else 100}%"


def _groups(status: dict[str, Any]) -> Iterator[str]:
    groups, others = status["groups"], status["other_groups"]
    heading, labels = group_labels(status["group_by"], [own["group"] for own in groups])
    if others["count"]:
        groups, labels = [*groups, others], [*labels, f"and {others['count']:,} more"]
    waits = any(own["waiting"] for own in groups)
    titles = ["done", "of files"] * waits + ["pages", "failed", "no text", "corrected"]
    rows = [
        [
            *([_done(own["files"], own["waiting"]), f"{own['files']:,}"] if waits else []),
            *(f"{own[name]:,}" for name in ("pages", "failed", "without_text", "corrected")),
            share(own["confidence"]),
            share(own["doubtful"]),
            label,
        ]
        for own, label in zip(groups, labels, strict=True)
    ]
    yield f"By {heading}:"
    yield from aligned([[*titles, "confidence", "doubtful", ""], *rows])
    if status["progress"] and status["progress"]["waiting"] and not waits:
        yield "  How many files wait in each is not known."
