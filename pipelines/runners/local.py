"""Runs a job on this machine, with Beam's local runner."""

import shlex
import sys
import threading
from typing import Any

import apache_beam as beam
import grpc
from apache_beam.runners.portability.fn_api_runner import FnApiRunner
from apache_beam.transforms.environments import SubprocessSDKEnvironment

from inkbeam.pipelines.launcher.jobs import Job
from inkbeam.pipelines.runners.beam_options import options_of
from inkbeam.schemas.events import tell


def run(job: Job) -> None:
    threading.excepthook = _on_thread_error
    environment = None
    if job.workers > 1:
        bind_servers_to_loopback()
        # Beam's own `multi_processing` mode passes Python's path to a shell unquoted.
        worker = shlex.join([sys.executable, "-P", "-m", "inkbeam.pipelines.runners.local_worker"])
        environment = SubprocessSDKEnvironment.from_command_string(f"exec {worker}")
    options = options_of(
        job, strict=True, direct_num_workers=job.workers, default_sdk_harness_log_level="ERROR"
    )
    pipeline = beam.Pipeline(FnApiRunner(default_environment=environment), options)
    job.graph().build(pipeline, job)
    pipeline.run().wait_until_finish()


def bind_servers_to_loopback() -> None:
    """Bind Beam's gRPC servers to loopback. They would listen everywhere, unauthenticated."""
    make_server = grpc.server

    def loopback_server(*arguments: Any, **options: Any) -> Any:
        server = make_server(*arguments, **options)
        bind = server.add_insecure_port
        server.add_insecure_port = lambda address: bind(address.replace("[::]", "localhost"))
        return server

    grpc.server = loopback_server


def _on_thread_error(failure: threading.ExceptHookArgs) -> None:
    # Beam would wait for a dead worker for ever; this thread is the only one that notices.
    if failure.thread and failure.thread.name == "run_worker":
        tell("died", str(failure.exc_value))
