"""Shows a job's progress, and prints its summary."""

from collections.abc import Callable

import typer

from inkbeam.cli.console import counted, progress_bar, say
from inkbeam.schemas.summary import Census, Summary


def follow(job: Callable[[Callable[[Summary], None]], Summary], output: str) -> None:
    """Run a job that reports its progress. Exits with 3 if some pages failed."""
    with progress_bar("Reading") as show:

        def report(now: Summary) -> None:
            if now.census:
                total = now.census.to_read
                note = f"{now.files:,}/{total:,} files, {now.pages / now.seconds:.1f} pages/s"
                show(
                    now.files,
                    total,
                    note,
                    now.seconds * (total / now.files - 1) if now.files else None,
                )

        summary = job(report)
    for reason in summary.reasons:
        say(reason)
    print("\n".join(_sentences(summary, output)))
    if summary.failed or summary.kept:
        raise typer.Exit(3)


def _sentences(summary: Summary, output: str) -> list[str]:
    census = summary.census or Census()
    read = ", ".join(
        [
            counted(summary.lines, "line"),
            counted(summary.words, "word"),
            counted(summary.entities, "entity", "entities"),
        ]
    )
    speed = f"{summary.seconds:.1f} s, {summary.pages / summary.seconds:.1f} pages/s"
    optional = [
        (census.skipped, f"Skipped {counted(census.skipped, 'file')} done earlier."),
        (
            census.other_recipe,
            f"Of those, {census.other_recipe:,} were made by another recipe: see --refresh.",
        ),
        (census.passed_over, f"Passed over {counted(census.passed_over, 'other file')}."),
        (
            summary.restarts,
            f"A worker died {counted(summary.restarts, 'time')}; its work was redone.",
        ),
        (
            summary.kept,
            f"Could not refresh {counted(summary.kept, 'file')}; the earlier rows stay.",
        ),
        (summary.failed, f"{counted(summary.failed, 'page')} failed; the table `errors` says why."),
    ]
    first = f"Read {counted(summary.pages, 'page')} ({read}) into {output} in {speed}."
    return [first, *(sentence for count, sentence in optional if count)]
