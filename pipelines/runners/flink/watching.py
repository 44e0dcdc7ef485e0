"""Follows a job on Flink to its end, and cancels it if it is left for any other reason."""

import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from inkbeam.pipelines.runners.flink.cluster import (
    START_VARIABLE,
    Cluster,
    NoAnswerError,
    start_seconds,
)
from inkbeam.pipelines.runners.flink.failures import CHECK_WORKERS, JobLostError, diagnose
from inkbeam.schemas.errors import SetupError
from inkbeam.schemas.events import tell

# The name of a step in every job that takes no time, once the workers are there.
ROLL_CALL = "RollCall"
_IN_A_SLOT = ("DEPLOYING", "INITIALIZING", "RUNNING")
_INSPECT_SECONDS = 5
_CANCEL_SECONDS = 12  # the launcher waits for 15
_IN_FLIGHT_SECONDS = 2  # from the client's last byte until the cluster lists the job
_SILENT_SECONDS = 120  # for another job manager to take over


class WatchedJob:
    """The job that is about to be submitted under `name`."""

    def __init__(self, cluster: Cluster, name: str) -> None:
        self._cluster, self._name = cluster, name
        self._earlier = set(cluster.find(name))  # a user may give one name again and again
        self._id: str | None = None
        self._began = time.monotonic()
        self._inspect_at = 0.0
        self._workers_came = False

    def wait_until_taken(self, check_submitter: Callable[[], None]) -> None:
        """Wait until the cluster lists the job. `check_submitter` raises if it never will."""
        while not self._look_up():
            try:
                check_submitter()
            except SetupError:
                if not self._look_up():
                    raise
            time.sleep(0.25)
        tell("log", f"Flink runs {self._name} as {self._id}")
        self._began = time.monotonic()

    def wait_until_done(self) -> None:
        answered = time.monotonic()
        while True:
            try:
                if self._is_done():
                    return
                answered = time.monotonic()
            except NoAnswerError:
                if time.monotonic() - answered > _SILENT_SECONDS:
                    raise
            time.sleep(min(2.0, 0.5 + (time.monotonic() - self._began) / 500))

    def cancel(self) -> None:
        """Free the job's slots. Whatever submits it must have been stopped."""
        deadline = time.monotonic() + _IN_FLIGHT_SECONDS
        with suppress(NoAnswerError):
            while not self._look_up() and time.monotonic() < deadline:
                time.sleep(0.25)
            if self._id:
                self._cluster.cancel(self._id, _CANCEL_SECONDS)

    def _look_up(self) -> str | None:
        self._id = self._id or min({*self._cluster.find(self._name)} - self._earlier, default=None)
        return self._id

    def _is_done(self) -> bool:
        assert self._id
        if (state := self._cluster.state(self._id)) == "FINISHED":
            return True
        if state == "RUNNING" and time.monotonic() < self._inspect_at:
            return False
        self._inspect_at = time.monotonic() + _INSPECT_SECONDS
        if (job := self._cluster.job(self._id)) is None:
            raise JobLostError("the job manager has forgotten the job")
        if job["state"] in ("CANCELLING", "CANCELED"):
            raise SetupError(f"the job {self._name} was cancelled on Flink")
        # A job that Flink restarts would read every page again. A new one skips what is done.
        if job["state"] == "FAILED" or job["timestamps"].get("RESTARTING"):
            trace = self._cluster.first_failure(self._id)
            for line in trace.splitlines():
                tell("log", line)
            raise diagnose(trace)
        if not self._workers_came:
            self._check_roll_call(job)
        return False

    def _check_roll_call(self, job: Any) -> None:
        """Raise if the job has waited too long. Beam itself waits for its workers for ever."""
        steps = [step["tasks"] for step in job["vertices"] if ROLL_CALL in step["name"]]
        waiting = sum(tasks[state] for tasks in steps for state in _IN_A_SLOT)
        self._workers_came = not waiting and any(tasks["FINISHED"] for tasks in steps)
        if self._workers_came or time.monotonic() - self._began < (limit := start_seconds()):
            return
        if waiting:
            raise SetupError(
                f"the workers did not start within {limit:g} seconds; {CHECK_WORKERS}, or if they"
                f" are only slow raise {START_VARIABLE}"
            )
        if not any(step["tasks"]["RUNNING"] for step in job["vertices"]):
            raise SetupError(
                f"the workers did not start within {limit:g} seconds: Flink has no free slot;"
                f" to wait longer, raise {START_VARIABLE}"
            )
