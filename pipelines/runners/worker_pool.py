"""Starts workers for the task managers of this host. Beam's own pool listens on every interface."""

import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import grpc
from apache_beam.portability.api import beam_fn_api_pb2 as messages
from apache_beam.portability.api import beam_fn_api_pb2_grpc as services

from inkbeam.pipelines.runners import worker

_STARTS_AT_ONCE = 256


def serve(port: int) -> None:
    server = grpc.server(ThreadPoolExecutor(_STARTS_AT_ONCE), options=[("grpc.so_reuseport", 0)])
    services.add_BeamFnExternalWorkerPoolServicer_to_server(_Pool(), server)
    try:
        server.add_insecure_port(f"localhost:{port}")
    except RuntimeError:
        sys.exit(f"inkbeam-worker: cannot listen on localhost:{port}; is it taken?")
    server.start()
    server.wait_for_termination()


class _Pool(services.BeamFnExternalWorkerPoolServicer):
    def StartWorker(self, request: Any, _context: object) -> Any:
        """Answer when the worker is connected or dead, so that the job hears of a failed start."""
        ready, its_end = os.pipe()
        command = [sys.executable, "-P", "-m", worker.__name__, f"--id={request.worker_id}"]
        command += [f"--provision_endpoint={request.provision_endpoint.url}"]
        with open(ready, "rb", buffering=0) as pipe:
            with open(its_end, "wb"):
                process = subprocess.Popen([*command, f"--ready_fd={its_end}"], pass_fds=[its_end])
            if not pipe.read(1):
                error = f"a worker of the pool ended with exit code {process.wait()}"
                return messages.StartWorkerResponse(error=error)
        threading.Thread(target=process.wait, daemon=True).start()
        return messages.StartWorkerResponse()

    def StopWorker(self, _request: Any, _context: object) -> Any:
        """Do nothing: a worker ends with its channel, and other jobs' workers have the same ids."""
        return messages.StopWorkerResponse()
