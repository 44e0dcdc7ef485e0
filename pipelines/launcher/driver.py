"""Builds a job's graph and runs it, in a process that `supervisor` starts and ends."""

import logging
import os
import pickle
import signal
import sys
import threading
from collections.abc import Callable

from inkbeam.images.sandbox import stop_decoders
from inkbeam.pipelines.launcher.jobs import Job
from inkbeam.pipelines.runners.collector import lasting_imports
from inkbeam.schemas.errors import InkbeamError
from inkbeam.schemas.events import tell, tell_fault, tell_unexpected


def main() -> None:
    job: Job = pickle.load(sys.stdin.buffer)
    threading.Thread(target=_die_with_launcher, daemon=True).start()
    logging.basicConfig(level=logging.ERROR)
    try:
        with lasting_imports():
            run = _import_runner(job)
            job.graph()
        run(job)
    except InkbeamError as error:
        tell_fault(error)
    except Exception as error:
        tell_unexpected(error)
    else:
        stop_decoders()  # so that their time counts in ours
        tell("done")
    os._exit(0)  # after a fault Beam's threads would never end


def _import_runner(job: Job) -> Callable[[Job], None]:
    match job.runner.name:
        case "dask":
            from inkbeam.pipelines.runners.dask import run
        case "flink":
            from inkbeam.pipelines.runners.flink.runner import run
        case "dataflow":
            from inkbeam.pipelines.runners.dataflow import run
        case _:
            from inkbeam.pipelines.runners.local import run
    return run


def _die_with_launcher() -> None:
    """Kill this process group when our input closes, as it does if the launcher dies."""
    while os.read(0, 1):
        pass
    os.killpg(0, signal.SIGKILL)


if __name__ == "__main__":
    main()
