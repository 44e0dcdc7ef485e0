"""Runs a job in a process group of its own and watches it, so that no fault can hang a run."""

import json
import logging
import os
import pickle
import select
import signal
import subprocess
import sys
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import inkbeam
from inkbeam.output.lock import process_lives
from inkbeam.output.run_log import without_secrets
from inkbeam.pipelines.launcher import driver
from inkbeam.pipelines.launcher.jobs import Job, TablesJob
from inkbeam.pipelines.runners.worker import ONE_THREAD
from inkbeam.schemas import events
from inkbeam.schemas.errors import SetupError, UsageError

log = logging.getLogger(__name__)

_POLL_SECONDS = 0.25
_CLUSTER_POLL_SECONDS = 2.0  # each look at a store is a request
_CANCEL_SECONDS = 15
_MAX_DEATHS = 3
_PIPE_BYTES = 2**20  # so that workers do not wait for us during a long rewrite


class WorkerDiedError(SetupError):
    """A process of the job was killed or crashed. `held` says which files the dead ones held."""

    def __init__(self, held: set[str], passed_a_file: bool, last_words: str) -> None:
        super().__init__(f"a worker died ({last_words})")
        self.held, self.passed_a_file = held, passed_a_file


def _debug(line: str) -> None:
    log.debug("%s", without_secrets(line))


def supervise(
    job: Job, meanwhile: Callable[[], None] = lambda: None, listen: Callable[[str], None] = _debug
) -> None:
    """Run a job to its end, calling `meanwhile` a few times a second. No process outlives this.

    `listen` gets each line that the job's processes print, and their tracebacks.
    """
    process = subprocess.Popen(
        [sys.executable, "-P", "-m", driver.__name__],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        env=_environment(),
        start_new_session=True,
        pipesize=_PIPE_BYTES,
    )
    assert process.stdin and process.stdout
    try:
        with suppress(BrokenPipeError):  # it died at once, and its output says why
            process.stdin.write(pickle.dumps(job))
            process.stdin.flush()
        watch, called = _Watch(process, process.stdout.fileno(), listen), time.monotonic()
        pause = _POLL_SECONDS if job.runner.is_here else _CLUSTER_POLL_SECONDS
        # Flink may run a step again, so the tables must lie still until the files are chosen.
        must_wait = job.runner.name == "flink" and isinstance(job, TablesJob)
        while not watch.has_ended():
            if time.monotonic() - called >= pause and (watch.has_chosen or not must_wait):
                meanwhile()
                called = time.monotonic()
    finally:
        if not job.runner.is_here:  # it cancels what it has submitted
            process.terminate()
            with suppress(subprocess.TimeoutExpired):
                process.wait(_CANCEL_SECONDS)
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(process.pid, signal.SIGKILL)
        # The output ends when the last worker has gone, so none can stage a batch after this.
        with suppress(BrokenPipeError):
            process.communicate()


def supervise_again(job: Job) -> None:
    """Run a job that may be repeated as it is, and start it again if a worker dies."""
    for _ in range(_MAX_DEATHS - 1):
        with suppress(WorkerDiedError):
            return supervise(job)
    return supervise(job)


def _environment() -> dict[str, str]:
    environment = {**os.environ, **ONE_THREAD, events.SUPERVISED: "1", "GRPC_VERBOSITY": "ERROR"}
    environment["no_grpc_proxy"] = "localhost"
    home = Path(inkbeam.__file__).parents[1]
    if home.name not in ("site-packages", "dist-packages"):  # workers must import this very copy
        environment["PYTHONPATH"] = os.pathsep.join(
            filter(None, [str(home), os.environ.get("PYTHONPATH")])
        )
    return environment


class _Watch:
    """Follows the events of a job's processes."""

    def __init__(
        self, process: "subprocess.Popen[bytes]", output: int, listen: Callable[[str], None]
    ) -> None:
        self._process, self._output, self._listen = process, output, listen
        self._unfinished_line = b""
        self._held: dict[int, str] = {}
        self._suspects: set[str] = set()
        self._passed_a_file = False
        self.has_chosen = False
        self._last_lines: deque[str] = deque(maxlen=1)

    def has_ended(self) -> bool:
        """Wait a moment for news. A fault is raised."""
        exited = self._process.poll() is not None  # asked first, so that its last words are read
        if select.select([self._output], [], [], _POLL_SECONDS)[0]:
            news = os.read(self._output, 1 << 16)
            *lines, self._unfinished_line = (self._unfinished_line + news).split(b"\n")
            if news:
                return any(self._take(line) for line in lines)
            self._process.wait()
        elif not exited:
            return False
        raise self._death("; ".join([f"exit code {self._process.returncode}", *self._last_lines]))

    def _take(self, line: bytes) -> bool:
        if not line.startswith(events.PREFIX):
            if text := line.decode(errors="replace").rstrip():
                self._listen(text)
                self._last_lines.append(without_secrets(text).strip()[:300])
            return False
        event, pid, detail = json.loads(line.removeprefix(events.PREFIX))
        if event == "log":
            self._listen(detail)
        elif event == "holding":
            self._held[pid] = detail
            self._passed_a_file |= not detail
        elif event == "suspect":
            self._suspects.add(detail)
        elif event == "chosen":
            self.has_chosen = True
        elif event == "note":
            log.info("%s", detail)
        elif event == "fault":
            raise SetupError(detail)
        elif event == "usage":
            raise UsageError(detail)
        elif event == "died":
            raise self._death(detail)
        elif event == "error":
            # A worker's death can also show as a broken channel, a moment before it is reported.
            time.sleep(_POLL_SECONDS)
            if not all(map(process_lives, self._held.keys() - {pid})):
                raise self._death(detail)
            raise SetupError(f"the job failed: {detail}")
        return bool(event == "done")

    def _death(self, last_words: str) -> WorkerDiedError:
        held = {key for pid, key in self._held.items() if key and not process_lives(pid)}
        return WorkerDiedError(held | self._suspects, self._passed_a_file, last_words)
