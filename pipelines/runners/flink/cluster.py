"""Asks a Flink cluster about itself and its jobs, through its REST interface."""

import json
import os
import time
from dataclasses import dataclass
from typing import Any

import urllib3

from inkbeam.schemas.errors import SetupError, UsageError

START_VARIABLE = "INKBEAM_WORKER_START_SECONDS"
_START_SECONDS = 120.0  # with the job's submission and its cancelling, under three minutes
_ANSWER_SECONDS = 10.0
_PAUSE_SECONDS = 0.2


class NoAnswerError(SetupError):
    """The job manager cannot be reached, or what answers is none."""


def start_seconds() -> float:
    """Tell how long a job may wait for its slots and its workers."""
    given = os.environ.get(START_VARIABLE) or _START_SECONDS
    try:
        if (seconds := float(given)) > 0:
            return seconds
    except ValueError:
        pass
    raise UsageError(f"{START_VARIABLE} must be a number of seconds above 0, not `{given}`")


@dataclass(frozen=True)
class Cluster:
    """A job manager, at `HOST:PORT` or a URL."""

    address: str

    def version(self) -> str:
        """Give Flink's version as Beam names its runners: `1.20`."""
        return ".".join(self._field("config", "flink-version").split(".")[:2])

    def slots(self) -> list[int]:
        """Count each task manager's slots."""
        return [manager["slotsNumber"] for manager in self._field("taskmanagers", "taskmanagers")]

    def wait_for_slots(self) -> int:
        """Count all slots, once there are any."""
        deadline = time.monotonic() + start_seconds()
        while not (total := sum(self.slots())):
            if time.monotonic() > deadline:
                raise SetupError(
                    f"{self.address}: the cluster has no task managers, so no workers can start;"
                    " if it starts them on demand, give --workers"
                )
            time.sleep(_PAUSE_SECONDS)
        return total

    def find(self, name: str) -> list[str]:
        """List the ids of the jobs of that name, ended ones too."""
        return [job["jid"] for job in self._field("jobs/overview", "jobs") if job["name"] == name]

    def job(self, job_id: str, *below: str) -> Any:
        """Describe a job or a part of it. None if the cluster does not know it."""
        return self.ask("/".join(["jobs", job_id, *below]))

    def state(self, job_id: str) -> str | None:
        """Give a job's state. Flink's answers to `job` cost more, and may be three seconds old."""
        return (self.job(job_id, "status") or {}).get("status")

    def first_failure(self, job_id: str) -> str:
        """Give the stack trace of a job's first failure; later ones follow from it."""
        known = self.job(job_id, "exceptions") or {}
        entries = known.get("exceptionHistory", {}).get("entries")
        return entries[-1]["stacktrace"] if entries else known.get("root-exception") or ""

    def cancel(self, job_id: str, seconds: float) -> None:
        """Cancel a job, and wait so long for its slots to be free."""
        deadline = time.monotonic() + seconds
        while (state := self.state(job_id)) not in (None, "FINISHED", "FAILED", "CANCELED"):
            if state != "CANCELLING":
                self.ask(f"jobs/{job_id}?mode=cancel", "PATCH")
            if time.monotonic() > deadline:
                return
            time.sleep(_PAUSE_SECONDS)

    def ask(self, path: str, method: str = "GET") -> Any:
        root = self.address if "://" in self.address else f"http://{self.address}"
        try:
            answer = urllib3.request(
                method, f"{root.rstrip('/')}/{path}", timeout=_ANSWER_SECONDS, retries=False
            )
            if answer.status in (404, 409):  # unknown; or ended, and so not to be cancelled
                return None
            if answer.status < 300:
                return json.loads(answer.data)
        except (urllib3.exceptions.HTTPError, ValueError) as error:
            raise self._no_answer() from error
        raise self._no_answer(f" (HTTP {answer.status})")

    def _field(self, path: str, name: str) -> Any:
        answer = self.ask(path)
        if not isinstance(answer, dict) or name not in answer:
            raise self._no_answer()
        return answer[name]

    def _no_answer(self, detail: str = "") -> NoAnswerError:
        return NoAnswerError(f"{self.address}: no Flink job manager answers there{detail}")
