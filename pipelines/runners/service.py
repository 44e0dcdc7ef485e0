"""Submits a job to a service that runs it elsewhere: Flink or Dataflow."""

import os
import re
import signal
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import Any

import apache_beam as beam

from inkbeam.pipelines.launcher.jobs import Job
from inkbeam.pipelines.runners.beam_options import carry_store_places, options_of
from inkbeam.pipelines.runners.wheel import write_wheel
from inkbeam.schemas.errors import InkbeamError, SetupError, UsageError
from inkbeam.schemas.events import tell

# Any of these says how the workers get inkbeam.
_OWN_PACKAGING = (
    *("sdk_container_image", "environment_config", "environment_options", "environment_option"),
    *("setup_file", "extra_package"),
)
_OUR_ERROR = re.compile(rf"{SetupError.__module__}\.(\w+): (.*?)(?: \[while running .*)?$", re.M)


def submit(job: Job, **defaults: object) -> None:
    """Submit the job's whole graph with these default pipeline options, and wait for its end."""
    with tempfile.TemporaryDirectory() as folder:
        pipeline = new_pipeline(job, Path(folder), **defaults)
        job.graph().build(pipeline, job)
        carry_store_places(pipeline)
        result = start(pipeline, job)
    if job.runner.is_dry:
        steps = len(result.job.proto_pipeline.components.transforms)
        tell("note", f"Built the Dataflow job {result.job.proto.name} of {steps} steps.")
    else:
        _wait(result, job)


def new_pipeline(job: Job, folder: Path, **defaults: object) -> beam.Pipeline:
    """Make an empty pipeline. If its workers need a wheel, that is written to `folder`."""
    if all(job.runner.flag(name) is None for name in _OWN_PACKAGING):
        defaults["extra_packages"] = [str(write_wheel(folder))]
    try:
        return beam.Pipeline(options=options_of(job, strict=False, **defaults))
    except ImportError as error:
        raise SetupError("--runner dataflow: install inkbeam with the extra [gcp]") from error
    except ValueError as error:
        raise UsageError(" ".join(str(error).split())) from error


def start(pipeline: beam.Pipeline, job: Job) -> Any:
    try:
        return pipeline.run()
    except Exception as error:  # gRPC's, Google's or Java's
        cause = " ".join(str(error).split()) or "its job service does not answer"
        raise SetupError(f"{job.runner.name} did not take the job: {cause}") from error


def error_of_ours(trace: str) -> InkbeamError | None:
    """Find in a service's stack trace the error that a worker raised on purpose."""
    if found := _OUR_ERROR.findall(trace):
        kind, message = found[-1]
        return (SetupError if kind == "SetupError" else UsageError)(message)
    return None


def _wait(result: Any, job: Job) -> None:
    def cancel(*_: object) -> None:
        with suppress(Exception):
            result.cancel()
        os._exit(1)

    signal.signal(signal.SIGTERM, cancel)
    try:
        state = result.wait_until_finish()
    except Exception as error:
        if ours := error_of_ours(str(error)):
            raise ours from error
        last_words = str(error).strip().rpartition("\n")[2]
        raise SetupError(f"the job failed on {job.runner.name}: {last_words}") from error
    if state != "DONE":
        raise SetupError(f"the job ended on {job.runner.name} as {state}")
