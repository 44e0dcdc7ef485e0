"""Installs a real Triton for CPU into the user's cache folder.

NVIDIA's PyTriton wheel holds the server. It needs numpy 1, so it gets an environment of its own.
"""

import fcntl
import logging
import os
import platform
import shutil
import subprocess
import sys
import sysconfig
from dataclasses import dataclass
from pathlib import Path

import onnxruntime

from inkbeam.schemas.errors import SetupError

_PYTRITON = "0.7.0"
_PYTHON = sysconfig.get_python_version()
_NEWEST_PYTHON = (3, 12)  # that the wheel's Python backend and numpy 1 are built for
_STUB = "triton_python_backend_stub"
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Installation:
    home: Path  # a virtual environment

    @property
    def triton(self) -> Path:
        return self.home / f"lib/python{_PYTHON}/site-packages/pytriton/tritonserver"

    @property
    def program(self) -> Path:
        return self.triton / "bin" / "tritonserver"

    def environment(self) -> dict[str, str]:
        """Build the server's environment, whose Python sees only this installation's packages."""
        environment = _without_python_settings()
        first = {"PATH": self.home / "bin", "LD_LIBRARY_PATH": sysconfig.get_config_var("LIBDIR")}
        for name, folder in first.items():
            environment[name] = os.pathsep.join(filter(None, [str(folder), os.environ.get(name)]))
        return environment | {"OPENBLAS_NUM_THREADS": "1"}


def installation() -> Installation:
    """Install Triton at the first call, one process at a time. A half-made one is redone."""
    if sys.platform != "linux" or sys.version_info[:2] > _NEWEST_PYTHON:
        raise SetupError(
            "a local Triton needs Linux and Python 3.12 or older, not"
            f" {platform.system()} and {_PYTHON}; use `inkbeam triton export` and NVIDIA's image"
        )
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache").absolute() / "inkbeam"
    name = f"triton-{_PYTRITON}-python-{_PYTHON}-onnxruntime-{onnxruntime.__version__}"
    wanted = Installation(cache / name)
    cache.mkdir(parents=True, exist_ok=True)
    with (cache / f"{name}.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        complete = wanted.home / "complete"
        # Its `python` is a link, which breaks if the Python that made it is removed.
        if not (complete.exists() and (wanted.home / "bin" / "python").exists()):
            _log.info("Installing Triton into %s; this happens once.", wanted.home)
            shutil.rmtree(wanted.home, ignore_errors=True)
            _install(wanted, lock.fileno())
            complete.touch()
    return wanted


def _install(wanted: Installation, lock: int) -> None:
    pip = [str(wanted.home / "bin" / "python"), "-m", "pip", "--disable-pip-version-check"]
    steps = [
        [sys.executable, "-m", "venv", str(wanted.home)],
        # The same ONNX Runtime as in this process, so that both give the same bits.
        [*pip, "install", "numpy<2", f"onnxruntime=={onnxruntime.__version__}"],
        [*pip, "install", "--no-deps", "--no-compile", f"nvidia-pytriton=={_PYTRITON}"],
    ]
    for step in steps:
        # The step holds the lock too, in case it outlives this process.
        done = subprocess.run(
            step,
            env=_without_python_settings(),
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            pass_fds=[lock],
        )
        if done.returncode:
            said = (done.stderr.strip() or done.stdout.strip()).rpartition("\n")[2]
            raise SetupError(f"Triton could not be installed into {wanted.home}: {said}")
    stub = wanted.triton / "backends" / "python" / _STUB
    shutil.copyfile(wanted.triton / "python_backend_stubs" / _PYTHON / _STUB, stub)
    for program in (stub, wanted.program):
        program.chmod(0o755)


def _without_python_settings() -> dict[str, str]:
    return {name: value for name, value in os.environ.items() if not name.startswith("PYTHON")}
