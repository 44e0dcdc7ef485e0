"""A real Flink cluster, as docs/flink.md sets it up, in a network that has only loopback."""

import ctypes
import fcntl
import json
import os
import shlex
import shutil
import socket
import struct
import sys
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import pytest
from servers import S3_KEYS, free_ports, serving, wait_for

from inkbeam.pipelines.runners.flink.cluster import Cluster, NoAnswerError

HOME = Path(sys.prefix, "flink")
WORKER = [sys.executable, "-P", "-m", "inkbeam.pipelines.runners.worker"]
_JOB_MANAGER = "org.apache.flink.runtime.entrypoint.StandaloneSessionClusterEntrypoint"
_TASK_MANAGER = "org.apache.flink.runtime.taskexecutor.TaskManagerRunner"
_JAVA = ["java", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1", "-Xmx1g"]
_JAVA += [f"--add-opens=java.base/java.{name}=ALL-UNNAMED" for name in ("lang", "util")]
_ADDRESSES = ("jobmanager.rpc.address", "jobmanager.bind-host", "rest.address")
_ADDRESSES += ("rest.bind-address", "taskmanager.host", "taskmanager.bind-host")
# Flink's own scripts would work these out.
_MEMORY = {
    "task.heap.size": "512m",
    "task.off-heap.size": "0m",
    "managed.size": "128m",
    "network.min": "64m",
    "network.max": "64m",
    "jvm-metaspace.size": "256m",
    "framework.heap.size": "128m",
    "framework.off-heap.size": "128m",
    "jvm-overhead.min": "192m",
    "jvm-overhead.max": "192m",
}
_LOGGING = """
rootLogger.level = INFO
rootLogger.appenderRef.out.ref = out
appender.out.name = out
appender.out.type = CONSOLE
appender.out.layout.type = PatternLayout
appender.out.layout.pattern = %d{HH:mm:ss.SSS} %p %c{1} %m%n
"""
_CLONE_NEWNET, _SIOCSIFFLAGS, _IFF_UP = 0x40000000, 0x8914, 1


def require_flink():
    if not shutil.which("java") or not (HOME / "runner.jar").exists():
        pytest.skip("needs Flink, which `make test` installs if Java and Maven are there")


@contextmanager
def private_network():
    """Move this thread, and what it starts, into a network of its own, as `unshare --net` does.

    Beam's servers in a task manager listen on every interface, with no authentication.
    """
    if sys.platform != "linux":
        pytest.skip("needs Linux, for a network namespace")
    libc = ctypes.CDLL(None)
    with open("/proc/thread-self/ns/net") as before:
        if libc.unshare(_CLONE_NEWNET):
            pytest.skip("needs a network namespace: run under `unshare --map-root-user --net`")
        try:
            with socket.socket() as own:
                fcntl.ioctl(own, _SIOCSIFFLAGS, struct.pack("16sH22x", b"lo", _IFF_UP))
            yield
        finally:
            assert libc.setns(before.fileno(), _CLONE_NEWNET) == 0


def executable(path, command):
    """Write a script that runs a command with its own arguments added."""
    path.write_text(f'#!/bin/sh\nexec {shlex.join(map(str, command))} "$@"\n')
    path.chmod(0o755)
    return path


class Flink:
    """A job manager with no restart strategy, and the task managers that are added to it."""

    def __init__(self, folder, stack, settings):
        self._folder, self._stack, self._started = folder, stack, 0
        rest, rpc = free_ports(2)
        self.cluster = Cluster(f"127.0.0.1:{rest}")
        self.worker = executable(folder / "inkbeam-worker", WORKER)
        self._settings = dict.fromkeys(_ADDRESSES, "127.0.0.1") | settings
        self._settings |= {"rest.port": rest, "jobmanager.rpc.port": rpc}
        self._settings |= {f"taskmanager.memory.{name}": size for name, size in _MEMORY.items()}
        self._job_manager = self._start(_JOB_MANAGER, {})

    def add_task_manager(self, slots):
        sizes = {"taskmanager.numberOfTaskSlots": slots, "taskmanager.cpu.cores": slots}
        return self._start(_TASK_MANAGER, sizes)

    def wait_for_slots(self, *slots):
        """Wait until the task managers have so many slots each."""

        def are_there():
            assert self._job_manager.poll() is None, (self._folder / "1" / "log").read_text()
            with suppress(NoAnswerError):
                return sorted(self.cluster.slots()) == sorted(slots)

        wait_for(are_there)

    def flags(self, *own, worker=None, environment=None):
        """Give the flags of a command that runs here. `own` are inkbeam's."""
        command = json.dumps({"command": str(worker or self.worker)})
        kind, config = environment or ("PROCESS", command)
        return [
            *(*own, "--runner", "flink", "--scheduler", self.cluster.address, "--"),
            f"--flink_job_server_jar={HOME / 'runner.jar'}",
            *(f"--environment_type={kind}", f"--environment_config={config}"),
        ]

    def _start(self, main_class, more):
        self._started += 1
        (home := self._folder / str(self._started)).mkdir()
        settings = self._settings | more
        (home / "config.yaml").write_text("".join(f"{k}: {v}\n" for k, v in settings.items()))
        (home / "log4j2.properties").write_text(_LOGGING)
        command = [
            *_JAVA,
            f"-Djava.io.tmpdir={home}",
            "-Dlog4j.configurationFile=log4j2.properties",
        ]
        command += ["-cp", HOME / "libraries/pyflink/lib/*", main_class, "--configDir", home]
        # Google's library, which comes with Beam's runner, would look for a metadata server.
        own = {"NO_GCE_CHECK": "true", "XDG_CACHE_HOME": str(home)} | S3_KEYS
        own = {k: v for k, v in os.environ.items() if not k.startswith("AWS_")} | own
        return self._stack.enter_context(serving(command, home / "log", cwd=home, env=own))


@contextmanager
def flink_cluster(folder, settings=None):
    require_flink()
    with ExitStack() as stack:
        yield Flink(folder, stack, settings or {})
