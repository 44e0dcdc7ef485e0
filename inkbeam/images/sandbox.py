"""Decodes scans in child processes, so that a decoder's crash, hang or greed costs one page.

A child serves one file at a time and is used again for the next. It is started with `subprocess`,
because a daemonic worker, such as Dask's, may not use `multiprocessing`.
"""

import atexit
import math
import os
import pickle
import signal
import socket
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

import psutil

from inkbeam.schemas.errors import BadFileError, SetupError
from inkbeam.schemas.geometry import Array, PagePlace
from inkbeam.schemas.limits import USUAL_LIMITS, Limits

_START_SECONDS = 300  # a cold network disk can be very slow
_FOR_EVER = 10**6  # seconds; far more would overflow the system's timer
# A new child costs a fifth of a second. It bounds leaks, and the old one's time is booked to us.
_FILES_A_CHILD = 500
_WATCH_SECONDS = 0.02  # in which a decoder fills some tens of megabytes


class _OverMemoryError(Exception):
    """The child holds more memory than it may."""


class _Child:
    """One process that runs `decoder_process`."""

    def __init__(self) -> None:
        self.files = 0
        self._socket, theirs = socket.socketpair()
        theirs.setblocking(True)  # a default timeout, if this process has one, turned that off
        watched, self._lifeline = os.pipe()
        # It must find the same packages, however this process came by them.
        places = [*map(os.path.abspath, sys.path), str(Path(__file__).parents[2])]
        environment = {"PYTHONPATH": os.pathsep.join(places), "OPENBLAS_NUM_THREADS": "1"}
        try:
            self.process = subprocess.Popen(
                [sys.executable, "-P", "-m", "inkbeam.images.decoder_process", str(watched)],
                stdin=theirs.fileno(),
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,  # libtiff talks
                pass_fds=[watched],
                env=os.environ | environment,
            )
        except OSError as error:
            self.let_go()
            raise SetupError(f"the image decoder cannot be started ({error.strerror})") from error
        finally:
            theirs.close()
            os.close(watched)

    def ask(self, seconds: float, *request: object, megabytes: float = math.inf) -> Any:
        self._socket.settimeout(seconds := min(seconds, _FOR_EVER))
        with self._socket.makefile("wb") as stream:
            pickle.dump(request, stream, protocol=5)
        self._await_answer(seconds, megabytes)
        self._socket.settimeout(seconds)
        with self._socket.makefile("rb") as stream:
            return pickle.load(stream)

    def _await_answer(self, seconds: float, megabytes: float) -> None:
        """Watch the child's time and memory until it answers or ends.

        `setrlimit` would not do: where an allocation fails, PDFium leaves the image out.
        """
        deadline = time.monotonic() + seconds
        self._socket.settimeout(_WATCH_SECONDS)
        while True:
            try:
                self._socket.recv(1, socket.MSG_PEEK)
                return
            except TimeoutError:
                if time.monotonic() > deadline:
                    raise
            with suppress(psutil.NoSuchProcess):
                if psutil.Process(self.process.pid).memory_info().rss > megabytes * 2**20:
                    raise _OverMemoryError

    def let_go(self) -> None:
        if self._socket.fileno() >= 0:
            self._socket.close()
            os.close(self._lifeline)

    def stop(self) -> str:
        """Kill the child, and say how it ended."""
        self.process.kill()
        code = self.process.wait()
        self.let_go()
        return f"exit code {code}" if code >= 0 else signal.strsignal(-code) or f"signal {-code}"


_BROKEN = (OSError, EOFError, pickle.UnpicklingError)
_idle: list[_Child] = []  # threads take one each


def _take_child() -> _Child:
    with suppress(IndexError):
        while (child := _idle.pop()).process.poll() is not None:
            child.stop()
        return child
    for _ in range(2):  # something else may kill one as it starts
        child = _Child()
        try:
            child.ask(_START_SECONDS, "close")
            return child
        except _BROKEN:
            ending = child.stop()
    cause = f"the image decoder cannot be started ({ending})"
    raise SetupError(f"{cause}; try `{sys.executable} -c 'import inkbeam.images.scan'`")


@atexit.register
def stop_decoders() -> None:
    """End the idle children, whose CPU time then counts in this process's `rusage`."""
    with suppress(IndexError):
        while True:
            _idle.pop().stop()


def _disown_decoders() -> None:
    while _idle:
        _idle.pop().let_go()


os.register_at_fork(after_in_child=_disown_decoders)


class IsolatedScan:
    """A `Scan` in a child process, given a file's content or its place on this machine's disk."""

    def __init__(self, data: bytes | Path, path: str, limits: Limits = USUAL_LIMITS) -> None:
        self._data, self._path, self._limits = data, path, limits
        self._child: _Child | None = None
        try:
            self.frame_count: int = self._ask("count")
        except BaseException:
            self.close()
            raise

    def grey(self, frame: int = 0) -> Array:
        return self._ask("grey", frame)

    def place(self, frame: int = 0) -> PagePlace | None:
        return self._ask("place", frame)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        child, self._child = self._child, None
        if child is None:
            return
        child.files += 1
        with suppress(*_BROKEN):
            if child.files < _FILES_A_CHILD:
                child.ask(self._limits.decode_seconds, "close")
                _idle.append(child)
                return
        child.stop()

    def _ask(self, *request: object) -> Any:
        seconds, megabytes = self._limits.decode_seconds, self._limits.decoder_megabytes
        for _ in range(2):  # the cause may be an earlier file, or another's need for memory
            child, is_open, self._child = self._child or _take_child(), bool(self._child), None
            try:
                if not is_open:
                    child.ask(seconds, "open", self._data, self._path, self._limits)
                answer = child.ask(seconds, *request, megabytes=megabytes)
            except TimeoutError:
                child.stop()
                cause = f"decoding took over the limit of {seconds:g} s"
                raise BadFileError(self._path, f"{cause}; raise it with --decode-seconds") from None
            except _OverMemoryError:
                child.stop()
                cause = f"decoding took over the limit of {megabytes:,g} MB of memory"
                cause += "; raise it with --decode-megabytes"
                continue
            except _BROKEN:
                cause = f"the decoder crashed or ran out of memory on it ({child.stop()})"
                continue
            except BaseException:  # such as Ctrl-C
                child.stop()
                raise
            self._child = child
            if isinstance(answer, Exception):
                raise answer
            return answer
        raise BadFileError(self._path, cause)
