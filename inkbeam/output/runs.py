"""Saves each run's summary and log with the output."""

import time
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
from inkbeam.output.waiting import WaitingFiles
from inkbeam.schemas.errors import InkbeamError, SetupError
from inkbeam.schemas.summary import BatchCommit, Summary
from inkbeam.storage import files

UNFINISHED = "unfinished"  # it still runs, or was killed
_MAX_SHARE_OF_TIME = 0.05  # that saving may take


class RunRecord:
    """Saves what `status` shows of a run: its summary, and the files that wait."""

    def __init__(self, staging: Staging, summary: Summary, about: dict[str, str]) -> None:
        started = datetime.now(UTC).isoformat(timespec="seconds")
        self._head = {"run": staging.run, "started": started, **about}
        self._path = staging.output.path("_runs", f"{staging.run}.json")
        self._summary, self._waiting = summary, WaitingFiles(staging, summary)
        self._due = 0.0

    def count(self, batch: BatchCommit) -> None:
        """Follow a batch that has just been added to the summary."""
        self._waiting.count(batch)

    def refresh(self) -> None:
        """Save what has just been published. Failing at that stops no run."""
        if (began := time.monotonic()) >= self._due:
            with suppress(SetupError):
                self.save(UNFINISHED)
            self._due = began + (time.monotonic() - began) / _MAX_SHARE_OF_TIME

    def save(self, state: str, fault: str | None = None) -> None:
        with suppress(SetupError, OSError):
            self._waiting.save()
        end = {"state": state, "fault": fault}
        write_json(self._path, self._head | end | asdict(self._summary))


@contextmanager
def recording(staging: Staging, summary: Summary, log: RunLog, **about: str) -> Iterator[RunRecord]:
    """Save `summary` at the start, and again at the end with how that came.

    A `SetupError` comes to name the log. Any other error keeps its type, and gets that as a note.
    """
    record = RunRecord(staging, summary, about)
    record.save(UNFINISHED)
    log.write(", ".join(f"{name} {value}" for name, value in about.items()))
    log.save()
    try:
        yield record
    except Exception as error:
        log.write("".join(traceback.format_exception(error)))
        is_foreseen = isinstance(error, InkbeamError | OSError)
        fault = without_secrets(str(error) if is_foreseen else f"{type(error).__name__}: {error}")
        where = f"; the log is {log.path}" if log.save() else ""
        with suppress(SetupError):
            record.save("failed", fault + where)
        if isinstance(error, SetupError):
            raise SetupError(fault + where) from error
        error.add_note(where.removeprefix("; "))
        raise
    except BaseException:
        log.write("stopped")
        log.save()
        with suppress(SetupError):
            record.save("stopped")
        raise
    log.write(f"finished: {summary.pages} pages read, {summary.failed} failed")
    log.save()
    record.save("finished")


def saved_runs(output: Output) -> list[dict[str, Any]]:
    """Read the runs' summaries, oldest first."""
    paths = [output.path("_runs", name) for name in files.names_in(output.path("_runs"))]
    return files.each(read_json, paths, output.root)
