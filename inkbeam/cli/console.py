"""Prints messages and progress bars on standard error."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from inkbeam.formats.printing import printable

_LOG_SECONDS = 30


def say(message: str) -> None:
    print(printable(message), file=sys.stderr)


def counted(count: int, noun: str, plural: str = "") -> str:
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def duration(seconds: float) -> str:
    for unit, length in (("days", 86_400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:,.1f} {unit}"
    return counted(round(seconds), "second")


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[float, float | None, str, float | None], None]]:
    """Show a progress bar, driven by `show(done, total, note, seconds_left)`; in a log, lines."""
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn

    console, logged = Console(stderr=True), time.monotonic()
    columns = (
        label,
        BarColumn(24),
        TaskProgressColumn(),
        TextColumn("{task.description}", markup=False),
    )
    with Progress(
        *columns, console=console, transient=True, disable=not console.is_terminal
    ) as bar:
        task = bar.add_task("starting", total=None)

        def show(done: float, total: float | None, note: str, seconds_left: float | None) -> None:
            nonlocal logged
            if seconds_left is not None:
                minutes, seconds = divmod(max(0, round(seconds_left)), 60)
                note += f", {minutes // 60}:{minutes % 60:02}:{seconds:02} left"
            bar.update(task, completed=done, total=total, description=note)
            if not console.is_terminal and time.monotonic() - logged >= _LOG_SECONDS:
                say(f"{label}: {note}")
                logged = time.monotonic()

        yield show
