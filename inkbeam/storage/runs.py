"""Each run's summary, kept with the output."""

import json
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict
from datetime import UTC, datetime
from typing import Any

from inkbeam.schemas.faults import InkbeamError, SetupError
from inkbeam.schemas.summary import Summary
from inkbeam.schemas.tables import FORMAT_VERSION
from inkbeam.storage import files
from inkbeam.storage.output import Output
from inkbeam.storage.staging import Staging

UNFINISHED = "unfinished"  # it still runs, or was killed


@contextmanager
def recording(staging: Staging, summary: Summary, **about: str) -> Iterator[None]:
    """Save `summary` at the start, and again at the end with how that came."""
    started = datetime.now(UTC).isoformat(timespec="seconds")

    def save(state: str, fault: str | None = None) -> None:
        head = {"format_version": FORMAT_VERSION, "run": staging.run, "started": started, **about}
        record = {**head, "state": state, "fault": fault, **asdict(summary)}
        path = staging.output.path("_runs", f"{staging.run}.json")
        files.write(path, json.dumps(record, indent=1).encode())

    save(UNFINISHED)
    try:
        yield
    except BaseException as error:
        with suppress(SetupError):
            save(*(("failed", str(error)) if isinstance(error, InkbeamError) else ("stopped",)))
        raise
    save("finished")


def saved_runs(output: Output) -> list[dict[str, Any]]:
    """Oldest first."""

    def load(name: str) -> dict[str, Any]:
        path = output.path("_runs", name)
        try:
            record = dict(json.loads(files.read(path)))
            if record["format_version"] > FORMAT_VERSION:
                raise SetupError(f"{path}: it needs a newer inkbeam; upgrade it")
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise SetupError(f"{path}: not a run's summary; delete it") from error
        return record

    return files.each(load, files.names_in(output.path("_runs")), output.root)
