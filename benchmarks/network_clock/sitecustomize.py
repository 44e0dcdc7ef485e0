"""Times the networks in every process of a job that has this folder on its PYTHONPATH.

Each run of one adds a line to the file `NETWORK_CLOCK`: its first input's name, and CPU-seconds.
"""

import os
import sys
import time
from importlib.machinery import PathFinder


class TimeOnImport:
    """Waits until ONNX Runtime is imported, so that a process with no need of it pays nothing."""

    @staticmethod
    def find_spec(name, path=None, target=None):
        if name != "onnxruntime":
            return None
        spec = PathFinder.find_spec(name, path)
        load = spec.loader.exec_module

        def load_and_time(module):
            load(module)
            module.InferenceSession.run = timed(module.InferenceSession.run)

        spec.loader.exec_module = load_and_time
        return spec


def timed(run):
    log = os.open(os.environ["NETWORK_CLOCK"], os.O_WRONLY | os.O_APPEND)

    def run_and_log(session, outputs, feeds):
        began = time.thread_time()  # a network runs on the thread that calls it
        result = run(session, outputs, feeds)
        os.write(log, f"{next(iter(feeds), None)} {time.thread_time() - began}\n".encode())
        return result

    return run_and_log


sys.meta_path.insert(0, TimeOnImport)
