"""Saves each run's summary and log with the output."""

import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict
from datetime import UTC, datetime
from typing import Any

from inkbeam.output.folder import Output
from inkbeam.output.json_files import read_json, write_json
from inkbeam.output.run_log import RunLog, without_secrets
from inkbeam.output.staging import Staging
from inkbeam.schemas.errors import InkbeamError, SetupError
from inkbeam.schemas.summary import Summary
from inkbeam.storage import files

UNFINISHED = "unfinished"  # it still runs, or was killed


@contextmanager
def recording(staging: Staging, summary: Summary, log: RunLog, **about: str) -> Iterator[None]:
    """Save `summary` at the start, and again at the end with how that came.

    A `SetupError` comes to name the log. Any other error keeps its type, and gets that as a note.
    """
    started = datetime.now(UTC).isoformat(timespec="seconds")

    def save(state: str, fault: str | None = None) -> None:
        head = {"run": staging.run, "started": started, **about, "state": state, "fault": fault}
        write_json(staging.output.path("_runs", f"{staging.run}.json"), head | asdict(summary))

    save(UNFINISHED)
    log.write(", ".join(f"{name} {value}" for name, value in about.items()))
    log.save()
    try:
        yield
    except Exception as error:
        log.write("".join(traceback.format_exception(error)))
        is_foreseen = isinstance(error, InkbeamError | OSError)
        fault = without_secrets(str(error) if is_foreseen else f"{type(error).__name__}: {error}")
        where = f"; the log is {log.path}" if log.save() else ""
        with suppress(SetupError):
            save("failed", fault + where)
        if isinstance(error, SetupError):
            raise SetupError(fault + where) from error
        error.add_note(where.removeprefix("; "))
        raise
    except BaseException:
        log.write("stopped")
        log.save()
        with suppress(SetupError):
            save("stopped")
        raise
    log.write(f"finished: {summary.pages} pages read, {summary.failed} failed")
    log.save()
    save("finished")


def saved_runs(output: Output) -> list[dict[str, Any]]:
    """Read the runs' summaries, oldest first."""
    paths = [output.path("_runs", name) for name in files.names_in(output.path("_runs"))]
    return files.each(read_json, paths, output.root)
