"""Shows a job's progress, and prints its summary."""

from collections.abc import Callable

import typer

from inkbeam.cli.console import counted, in_bytes, progress_bar, say
from inkbeam.schemas.summary import InputCounts, Summary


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
    if summary.census:  # a dry run has none
        print("\n".join(_sentences(summary, summary.census, output)))
    if summary.failed or summary.kept:
        raise typer.Exit(3)


def _sentences(summary: Summary, census: InputCounts, output: str) -> list[str]:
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
        (
            census.out_of_reach,
            f"Of those, {census.out_of_reach:,} are listed but no longer there; their rows stay.",
        ),
        (census.amended, f"Took over new paths or metadata for {counted(census.amended, 'file')}."),
        (
            census.given_up,
            f"Left {counted(census.given_up, 'file')} that failed too often: see --refresh.",
        ),
        (census.withdrawn, f"Left out {counted(census.withdrawn, 'withdrawn file')}."),
        (summary.adopted, f"Published {counted(summary.adopted, 'page')} of an earlier run."),
        (summary.left, _the_rest(summary)),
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


def _the_rest(summary: Summary) -> str:
    left = f"Left for a later run: {counted(summary.left, 'file')}"
    if not summary.pages:
        return f"{left}."
    seconds, workers = summary.left * summary.seconds_a_file, len(summary.workers)
    return (
        f"{left}, which will take about {_duration(seconds / workers)} with"
        f" {counted(workers, 'worker')} ({seconds / 3600:,.2f} core-hours)"
        f" and {in_bytes(summary.left * summary.bytes / summary.files)} of disk."
    )


def _duration(seconds: float) -> str:
    for unit, length in (("days", 86_400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:,.1f} {unit}"
    return f"{seconds:.0f} seconds"
