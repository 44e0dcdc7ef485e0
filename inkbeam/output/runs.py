"""Saves each run's summary with the output."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict
from datetime import UTC, datetime
from typing import Any

from inkbeam.output.folder import Output
from inkbeam.output.json_files import read_json, write_json
from inkbeam.output.staging import Staging
from inkbeam.schemas.errors import InkbeamError, SetupError
from inkbeam.schemas.summary import Summary
from inkbeam.storage import files

UNFINISHED = "unfinished"  # it still runs, or was killed


@contextmanager
def recording(staging: Staging, summary: Summary, **about: str) -> Iterator[None]:
    """Save `summary` at the start, and again at the end with how that came."""
    started = datetime.now(UTC).isoformat(timespec="seconds")

    def save(state: str, fault: str | None = None) -> None:
        head = {"run": staging.run, "started": started, **about, "state": state, "fault": fault}
        write_json(staging.output.path("_runs", f"{staging.run}.json"), head | asdict(summary))

    save(UNFINISHED)
    try:
        yield
    except BaseException as error:
        with suppress(SetupError):
            save(*(("failed", str(error)) if isinstance(error, InkbeamError) else ("stopped",)))
        raise
    save("finished")


def saved_runs(output: Output) -> list[dict[str, Any]]:
    """Read the runs' summaries, oldest first."""
    paths = [output.path("_runs", name) for name in files.names_in(output.path("_runs"))]
    return files.each(read_json, paths, output.root)
