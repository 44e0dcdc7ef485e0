"""The process that runs a job on Beam's local runner. `supervisor` starts it and ends it."""

import importlib
import logging
import os
import pickle
import shlex
import signal
import sys
import threading
import traceback
from typing import Any

from inkbeam.pipelines.jobs import Job
from inkbeam.schemas.faults import InkbeamError
from inkbeam.storage.events import tell, tell_fault


def main() -> None:
    job = pickle.load(sys.stdin.buffer)
    threading.Thread(target=_die_with_launcher, daemon=True).start()
    threading.excepthook = _on_thread_error
    logging.basicConfig(level=logging.ERROR)
    try:
        _run(job)
    except InkbeamError as error:
        tell_fault(error)
    except Exception:
        tell("error", traceback.format_exc().strip().splitlines()[-1])
    else:
        tell("done")
    os._exit(0)  # after a fault Beam's threads would never end


def _run(job: Job) -> None:
    import apache_beam as beam
    from apache_beam.options.pipeline_options import PipelineOptions
    from apache_beam.runners.portability.fn_api_runner import FnApiRunner
    from apache_beam.transforms.environments import SubprocessSDKEnvironment

    environment = None
    if job.workers > 1:
        _bind_servers_to_loopback()
        # Beam's own `multi_processing` mode passes Python's path to a shell unquoted.
        worker = shlex.join(
            [sys.executable, "-P", "-m", "apache_beam.runners.worker.sdk_worker_main"]
        )
        environment = SubprocessSDKEnvironment.from_command_string(f"exec {worker}")
    options = PipelineOptions(
        [],
        direct_num_workers=job.workers,
        default_sdk_harness_log_level="ERROR",
        save_main_session=False,
    )
    pipeline = beam.Pipeline(FnApiRunner(default_environment=environment), options)
    importlib.import_module(job.graph).build(pipeline, job)
    pipeline.run().wait_until_finish()


def _bind_servers_to_loopback() -> None:
    """Beam's control, data, state and log servers would listen everywhere, unauthenticated."""
    import grpc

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


def _die_with_launcher() -> None:
    """The launcher holds our input open, so it closes even if the launcher is killed."""
    while os.read(0, 1):
        pass
    os.killpg(0, signal.SIGKILL)


if __name__ == "__main__":
    main()
