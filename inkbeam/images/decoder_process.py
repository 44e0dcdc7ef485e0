"""Decodes scans on request, as the child of `sandbox`. It loads nothing but the decoders."""

import fcntl
import io
import os
import pickle
import signal
import sys
from contextlib import suppress
from functools import cached_property
from pathlib import Path

from inkbeam.images.scan import Scan
from inkbeam.schemas.errors import BadFileError
from inkbeam.schemas.limits import Limits

_GRACE_SECONDS = 5


class _OpenFile:
    def __init__(self, data: bytes | Path, path: str, limits: Limits) -> None:
        self._data, self._path, self.limits = data, path, limits

    @cached_property
    def scan(self) -> Scan:
        file = io.BytesIO(self._data) if isinstance(self._data, bytes) else self._data.open("rb")
        return Scan(file, self._path, self.limits)


def main() -> None:
    _die_with_parent(int(sys.argv[1]))
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's business
    with suppress(OSError):  # when memory runs out, Linux should take this process first
        Path("/proc/self/oom_score_adj").write_text("1000")
    with open(0, "rb") as requests, open(0, "wb", closefd=False) as answers, suppress(EOFError):
        file = None
        while True:
            verb, *arguments = pickle.load(requests)
            if verb in ("open", "close"):
                file = _OpenFile(*arguments) if verb == "open" else None
            pickle.dump(file and _answer(file, verb, arguments), answers, protocol=5)
            answers.flush()


def _answer(file: _OpenFile, verb: str, arguments: list[int]) -> object:
    # The parent keeps the deadline. This ends a hang where the parent's death sends no signal.
    signal.alarm(int(min(file.limits.decode_seconds, 10**6)) + _GRACE_SECONDS)
    try:
        if verb == "count":
            return file.scan.frame_count
        if verb == "place":
            return file.scan.place(arguments[0])
        return file.scan.grey(*arguments) if verb == "grey" else None
    except (BadFileError, OSError) as error:
        return error
    finally:
        signal.alarm(0)


def _die_with_parent(lifeline: int) -> None:
    """Have Linux send SIGIO, which ends even native code, when the parent's pipe closes."""
    signal.signal(signal.SIGIO, signal.SIG_DFL)
    fcntl.fcntl(lifeline, fcntl.F_SETOWN, os.getpid())
    fcntl.fcntl(lifeline, fcntl.F_SETFL, os.O_ASYNC)


if __name__ == "__main__":
    main()
