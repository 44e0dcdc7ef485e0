"""Runs a real Triton on this machine's CPU, for this machine alone."""

import os
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from inkbeam.models.folder import ModelFolder
from inkbeam.schemas.errors import SetupError
from inkbeam.serving.triton.install import installation
from inkbeam.serving.triton.repository import export_for_cpu

_LOOPBACK = "127.0.0.1"
_START_SECONDS = 300  # it takes a few on an idle machine
_STOP_SECONDS = 10
# Becomes the program in its arguments, which then gets SIGTERM if we die, even by `kill -9`.
_TIED_TO_US = """
import ctypes, os, signal, sys
PR_SET_PDEATHSIG = 1
ctypes.CDLL(None).prctl(PR_SET_PDEATHSIG, signal.SIGTERM)
os.execv(sys.argv[1], sys.argv[1:])
"""


@dataclass(frozen=True)
class LocalServer:
    port: int
    process: "subprocess.Popen[bytes]"
    log: Path

    @property
    def address(self) -> str:
        return f"{_LOOPBACK}:{self.port}"

    def last_words(self) -> str:
        """Say why it ended: its first error that is not about the missing GPU, or its last line."""
        lines = self.log.read_text(errors="replace").strip().splitlines()
        errors = [line for line in lines if line.startswith("E") and "cuda" not in line.lower()]
        said = [line.split("] ", 1)[-1][:300] for line in errors[:1] or lines[-1:]]
        return "; ".join([f"exit code {self.process.returncode}", *said])


@contextmanager
def local_server(
    folder: ModelFolder, port: int = 0, instances: int = 1, flags: Sequence[str] = ()
) -> Iterator[LocalServer]:
    """Run a server for the block, which no process outlives. Port 0 takes a free one.

    It also stops if the thread that entered the block ends. `flags` go to `tritonserver`.
    """
    with tempfile.TemporaryDirectory(prefix="inkbeam-triton-") as scratch:
        repository, log, name = f"{scratch}/models", Path(scratch) / "log", Path(scratch).name
        export_for_cpu(folder, repository, instances)
        installed, port = installation(), _free_port(port)
        command = [
            str(installed.program),
            *flags,
            f"--model-repository={repository}",
            f"--backend-directory={installed.triton / 'backends'}",
            f"--backend-config=python,shm-region-prefix-name={name}",
            f"--grpc-address={_LOOPBACK}",
            f"--grpc-port={port}",
            "--allow-http=false",
            "--allow-metrics=false",
            "--disable-auto-complete-config",
            f"--exit-timeout-secs={_STOP_SECONDS // 2}",
        ]
        with log.open("wb") as output:
            process = subprocess.Popen(
                [sys.executable, "-I", "-c", _TIED_TO_US, *command],
                env=installed.environment(),
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                start_new_session=True,
            )
        try:
            server = LocalServer(port, process, log)
            _wait_until_ready(server)
            yield server
        finally:
            _stop(process, name)


def _free_port(port: int) -> int:
    with socket.socket() as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind((_LOOPBACK, port))
        except OSError as error:
            raise SetupError(f"port {port}: {error.strerror}; choose another with --port") from None
        return int(probe.getsockname()[1])


def _wait_until_ready(server: LocalServer) -> None:
    """Wait until the log says that it listens. Asking it would need the user's TLS."""
    deadline = time.monotonic() + _START_SECONDS
    while b"Started GRPCInferenceService" not in server.log.read_bytes():
        if server.process.poll() is not None:
            raise SetupError(f"Triton did not start ({server.last_words()})")
        if time.monotonic() > deadline:
            raise SetupError(f"Triton did not start within {_START_SECONDS} seconds")
        time.sleep(0.1)


def _stop(process: "subprocess.Popen[bytes]", shared_memory: str) -> None:
    """Stop the server; by force if that takes too long, or at a second Ctrl-C."""
    try:
        process.terminate()
        with suppress(subprocess.TimeoutExpired):
            process.wait(_STOP_SECONDS)
    finally:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()
        for region in Path("/dev/shm").glob(f"{shared_memory}*"):
            region.unlink(missing_ok=True)
