"""Shows a job's progress, and prints its summary."""

from collections.abc import Callable, Iterator

import typer
from rich import filesize

from inkbeam.cli.console import counted, duration, progress_bar, say
from inkbeam.schemas.summary import InputCounts, Summary


def follow(job: Callable[..., Summary], output: str) -> None:
    """Run a job that reports its progress. Exits with 3 if some pages failed."""
    with progress_bar("Reading") as show:

        def report(now: Summary) -> None:
            if now.census:
                total, done = now.census.to_read, now.files_done
                note = f"{now.files:,}/{total:,} files, {counted(now.pages, 'page')}"
                left = now.seconds * (total / done - 1) if done else None
                show(done, total, f"{note}, {now.pages / now.seconds:.1f} pages/s", left)

        summary = job(progress=report)
    for reason in summary.reasons:
        say(reason)
    if summary.census:  # a dry run has none
        print("\n".join(_sentences(summary, summary.census, output)))
    if summary.failed or summary.kept:
        print(f"The log is {summary.log}.")
        raise typer.Exit(3)


def _sentences(summary: Summary, census: InputCounts, output: str) -> Iterator[str]:
    lines, words = counted(summary.lines, "line"), counted(summary.words, "word")
    read = f"{lines}, {words}, {counted(summary.entities, 'entity', 'entities')}"
    speed = f"{summary.seconds:.1f} s, {summary.pages / summary.seconds:.1f} pages/s"
    yield f"Read {counted(summary.pages, 'page')} ({read}) into {output} in {speed}."
    for count, noun, sentence in [
        (census.skipped, "file", "Skipped {} done earlier."),
        (census.other_recipe, "", "Of those, {} were made by another recipe: see --refresh."),
        (census.out_of_reach, "", "Of those, {} are listed but no longer there; their rows stay."),
        (census.amended, "file", "Took over new paths, times or metadata for {}."),
        (census.given_up, "file", "Left {} that failed too often: see --refresh."),
        (census.withdrawn, "withdrawn file", "Left out {}."),
        (summary.adopted, "page", "Published {} of an earlier run."),
        (summary.left, "", _the_rest(summary)),
        (census.passed_over, "other file", "Passed over {}."),
        (summary.restarts, "time", "A worker died {}; its work was redone."),
        (summary.kept, "file", "Could not read {} again; the earlier rows stay."),
        (summary.without_text, "page", "{} had ink but gave no text: see Review in `view`."),
        (summary.failed, "page", "{} failed; the table `errors` says why."),
    ]:
        if count:
            yield sentence.format(counted(count, noun) if noun else f"{count:,}")


def _the_rest(summary: Summary) -> str:
    left = f"Left for a later run: {counted(summary.left, 'file')}"
    if not summary.pages:
        return f"{left}."
    rest = summary.left - (summary.files_done - summary.files)
    seconds, workers = rest * summary.seconds_a_file, len(summary.workers)
    return (
        f"{left}, which will take about {duration(seconds / workers)} with"
        f" {counted(workers, 'worker')} ({seconds / 3600:,.2f} core-hours)"
        f" and {filesize.decimal(round(rest * summary.bytes / summary.files_done))} of disk."
    )
