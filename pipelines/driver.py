"""The process that builds a job's graph and runs it. `supervisor` starts it and ends it."""

import gc
import importlib
import logging
import os
import pickle
import signal
import sys
import threading
import traceback

from inkbeam.schemas.faults import InkbeamError
from inkbeam.storage.events import tell, tell_fault

_RUNNERS = {"local": "on_local", "dask": "on_dask", "flink": "on_service", "dataflow": "on_service"}


def main() -> None:
    job = pickle.load(sys.stdin.buffer)
    threading.Thread(target=_die_with_launcher, daemon=True).start()
    logging.basicConfig(level=logging.ERROR)
    try:
        gc.disable()  # Beam's modules live for ever, and collecting among them only takes time
        runner = importlib.import_module(f"inkbeam.pipelines.{_RUNNERS[job.runner.name]}")
        importlib.import_module(job.graph)
        gc.freeze()
        gc.enable()
        runner.run(job)
    except InkbeamError as error:
        tell_fault(error)
    except Exception:
        tell("error", traceback.format_exc().strip().splitlines()[-1])
    else:
        if isolation := sys.modules.get("inkbeam.formats.isolation"):
            isolation.stop_decoders()  # so that their time counts in ours
        tell("done")
    os._exit(0)  # after a fault Beam's threads would never end


def _die_with_launcher() -> None:
    """The launcher holds our input open, so it closes even if the launcher is killed."""
    while os.read(0, 1):
        pass
    os.killpg(0, signal.SIGKILL)


if __name__ == "__main__":
    main()
