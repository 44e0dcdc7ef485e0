"""Tells how far an output's last run has come, from its saved summary."""

from dataclasses import fields
from typing import Any

from inkbeam.output.folder import Output
from inkbeam.output.staging import Staging
from inkbeam.schemas.summary import InputCounts, Summary

RUNNING = "running"


def progress_of(output: Output, run: dict[str, Any]) -> dict[str, Any] | None:
    """Work out a run's share, rate and time left; None until it has listed its inputs."""
    summary = Summary(**_fields_of(Summary, run))
    summary.census = (
        InputCounts(**_fields_of(InputCounts, run["census"])) if run["census"] else None
    )
    summary.census = summary.census or _staged_counts(Staging(output, run["run"]))
    if not (census := summary.census):
        return None
    total = census.to_read + census.skipped + census.given_up
    return {
        "run": run["run"],
        "state": run["state"],
        "files": total,
        "done": total - summary.left,
        "to_read": census.to_read,
        "waiting": summary.left,
        "pages_a_second": summary.pages / summary.seconds if summary.seconds else 0.0,
        "seconds_left": _seconds_left(summary, census, run["state"] == RUNNING),
    }


def _seconds_left(summary: Summary, census: InputCounts, is_running: bool) -> float | None:
    if not summary.left:
        return 0.0
    if not summary.pages or not summary.files_done:
        return None
    rest = max(0.0, census.to_read - summary.files_done)
    if is_running:
        return rest * summary.seconds / summary.files_done
    # Most of a sample's time is start-up, so go by what its workers took for a file.
    return rest * summary.seconds_a_file / max(1, len(summary.workers))


def _staged_counts(staging: Staging) -> InputCounts | None:
    try:
        return staging.read_input_counts()
    except FileNotFoundError:  # the run has just ended
        return None


def _fields_of(kind: type, record: dict[str, Any]) -> dict[str, Any]:
    return {own.name: record[own.name] for own in fields(kind) if own.name in record}
