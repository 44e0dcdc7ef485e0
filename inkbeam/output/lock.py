"""Lets one command at a time change an output folder."""

import json
import os
import socket
import threading
import time
from contextlib import suppress

import psutil

from inkbeam.output.folder import Output
from inkbeam.schemas.errors import SetupError
from inkbeam.storage import files

RENEW_SECONDS = 30
STALE_SECONDS = 300


def _host() -> str:
    """Name this host and PID namespace: containers can share a name and not their processes."""
    with suppress(OSError):
        return f"{socket.gethostname()} {os.readlink('/proc/self/ns/pid')}"
    return socket.gethostname()


def process_lives(pid: int) -> bool:
    try:
        return bool(psutil.Process(pid).status() != psutil.STATUS_ZOMBIE)
    except psutil.NoSuchProcess:
        return False


class Lock:
    """Write our claim, look for others, and back off if one is live."""

    def __init__(self, output: Output, run: str) -> None:
        self._output, self._run = output, run
        self._path = output.path("_locks", run)
        self._released = threading.Event()
        self._renewer = threading.Thread(target=self._keep_renewing, daemon=True)

    def __enter__(self) -> "Lock":
        self._claim()
        for run in files.names_in(self._output.path("_locks")):
            if run == self._run:
                continue
            if holder := _live_holder(self._output, run):
                files.delete(self._path)
                raise SetupError(
                    f"{self._output.root}: {holder} is writing to it; wait until it ends"
                )
            files.delete(self._output.path("_locks", run))
        self._renewer.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._released.set()
        self._renewer.join()
        with suppress(SetupError):  # a claim that cannot be removed goes stale
            files.delete(self._path)

    def check(self) -> None:
        """Fail if another run took the lock while this process stood still."""
        if not files.exists(self._path):
            raise SetupError(f"{self._output.root}: another run has taken it over")

    def _claim(self) -> None:
        claim = {"host": _host(), "pid": os.getpid(), "renewed": time.time()}
        files.write(self._path, json.dumps(claim).encode())

    def _keep_renewing(self) -> None:
        while not self._released.wait(RENEW_SECONDS):
            with suppress(SetupError):  # the publisher meets the same fault and reports it
                self.check()
                self._claim()


def live_holders(output: Output) -> dict[str, str]:
    """Describe each run whose claim is live."""
    holders = {run: _live_holder(output, run) for run in files.names_in(output.path("_locks"))}
    return {run: holder for run, holder in holders.items() if holder}


def _live_holder(output: Output, run: str) -> str | None:
    try:
        claim = json.loads(files.read(output.path("_locks", run)))
        host, pid, renewed = str(claim["host"]), int(claim["pid"]), float(claim["renewed"])
    except (FileNotFoundError, ValueError, KeyError, TypeError):
        return None
    if time.time() - renewed > STALE_SECONDS or (host == _host() and not process_lives(pid)):
        return None
    return f"another run (process {pid} on {host.partition(' ')[0]})"
