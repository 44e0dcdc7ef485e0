"""Submits a job to Flink or Dataflow, and waits for its end."""

import os
import re
import signal
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import Any

import apache_beam as beam

from inkbeam.pipelines.graphs import carry_store_places, graph_of, options_of
from inkbeam.pipelines.jobs import Job
from inkbeam.pipelines.wheel import write_wheel
from inkbeam.schemas.faults import SetupError, UsageError
from inkbeam.storage.events import tell

# Any of these says how the workers get inkbeam.
_OWN_PACKAGING = ("sdk_container_image", "environment_config", "setup_file", "extra_package")
_OUR_FAULT = re.compile(r"inkbeam\.schemas\.faults\.(\w+): (.*?)(?: \[while running .*)?$", re.M)


def run(job: Job) -> None:
    defaults = _flink(job) if job.runner.name == "flink" else _dataflow()
    with tempfile.TemporaryDirectory() as folder:
        if all(job.runner.flag(name) is None for name in _OWN_PACKAGING):
            defaults["extra_packages"] = [str(write_wheel(Path(folder)))]
        try:
            pipeline = beam.Pipeline(options=options_of(job, strict=False, **defaults))
        except ImportError as error:
            raise SetupError("--runner dataflow: install inkbeam with the extra [gcp]") from error
        except ValueError as error:
            raise UsageError(" ".join(str(error).split())) from error
        graph_of(job).build(pipeline, job)
        carry_store_places(pipeline)
        try:
            result = pipeline.run()
        except Exception as error:  # gRPC's, Google's or Java's
            cause = " ".join(str(error).split()) or "its job service does not answer"
            raise SetupError(f"{job.runner.name} did not take the job: {cause}") from error
    if job.runner.is_dry:
        steps = len(result.job.proto_pipeline.components.transforms)
        tell("note", f"Built the Dataflow job {result.job.proto.name} of {steps} steps.")
    else:
        _wait(result, job)


def _flink(job: Job) -> dict[str, Any]:
    own_service = job.runner.flag("job_endpoint") is not None
    return {
        "runner": "PortableRunner" if own_service else "FlinkRunner",
        "job_name": "inkbeam",
        "sdk_worker_parallelism": 0,  # a process for each slot, since threads would share a core
        **({} if own_service else {"flink_master": job.runner.scheduler}),
        **({} if own_service else {"parallelism": job.workers}),
    }


def _dataflow() -> dict[str, Any]:
    return {
        "runner": "DataflowRunner",
        "job_name": f"inkbeam-{os.urandom(4).hex()}",
        "number_of_worker_harness_threads": 1,  # it starts a process for each core
    }


def _wait(result: Any, job: Job) -> None:
    def cancel(*_: object) -> None:
        with suppress(Exception):
            result.cancel()
        os._exit(1)

    signal.signal(signal.SIGTERM, cancel)
    try:
        state = result.wait_until_finish()
    except Exception as error:
        if ours := _OUR_FAULT.search(str(error)):
            raise (SetupError if ours[1] == "SetupError" else UsageError)(ours[2]) from error
        last_words = str(error).strip().rpartition("\n")[2]
        raise SetupError(f"the job failed on {job.runner.name}: {last_words}") from error
    if state != "DONE":
        raise SetupError(f"the job ended on {job.runner.name} as {state}")
