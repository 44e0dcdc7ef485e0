"""Runs one pipeline on Flink, with the options that give each slot one process."""

import os
import signal
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import apache_beam as beam
from apache_beam.runners.portability.portable_runner import PortableRunner

from inkbeam.pipelines.launcher.jobs import Job
from inkbeam.pipelines.runners import service
from inkbeam.pipelines.runners.beam_options import carry_store_places
from inkbeam.pipelines.runners.flink import client
from inkbeam.pipelines.runners.flink.failures import diagnose, root_cause
from inkbeam.pipelines.runners.flink.watching import ROLL_CALL, WatchedJob
from inkbeam.pipelines.runners.local import bind_servers_to_loopback
from inkbeam.schemas.errors import SetupError
from inkbeam.schemas.events import tell

# Builds a graph, given the numbers from 0 to the job's width as a collection.
Build = Callable[[Any], object]

# One stage after another. Beam deals a task manager's processes to its tasks in turn, so stages
# that ran together would put two slots' reading into one. A job also runs on fewer slots so.
_JAVA_OPTIONS = {"execution_mode_for_batch": "BATCH"}


class StoppedError(BaseException):
    """The launcher asked for the job's end."""


def execute(job: Job, kind: str, width: int, build: Build) -> None:
    """Run a graph on `width` slots. No way out of here but a kill leaves it running."""
    runner, cluster = job.runner, job.runner.flink_cluster
    name = runner.flag("job_name") or f"inkbeam-{kind}-{os.urandom(4).hex()}"
    by_service = runner.flag("job_endpoint") or runner.flag("flink_submit_uber_jar") is not None
    bind_servers_to_loopback()
    with _stopping_on_sigterm(), tempfile.TemporaryDirectory() as folder:
        defaults = default_options(job, width) | {"job_name": name}
        pipeline = service.new_pipeline(job, Path(folder), **defaults)
        build(pipeline | ROLL_CALL >> beam.Create(range(width), reshuffle=False))
        carry_store_places(pipeline)
        if not cluster:
            _wait_through_beam(service.start(pipeline, job))
            return
        watched = WatchedJob(cluster, name)
        try:
            if by_service:
                _submit_through_beam(pipeline, job, watched)
            else:
                _submit(pipeline, Path(folder), watched)
            watched.wait_until_done()
        except BaseException:
            watched.cancel()
            raise


def default_options(job: Job, width: int) -> dict[str, object]:
    """Give the pipeline options that the user's flags are laid over."""
    runner, cluster = job.runner, job.runner.flink_cluster
    defaults: dict[str, object] = {
        "runner": "PortableRunner" if runner.flag("job_endpoint") else "FlinkRunner",
        # A process for each slot, since threads would share a core. Each starts when it is needed.
        "sdk_worker_parallelism": max(cluster.slots() if cluster else (), default=width),
        "experiments": ["disable_logging_submission_environment"],  # which would run pip
    }
    if runner.scheduler:
        defaults["flink_master"] = runner.scheduler
    if cluster:
        defaults["flink_version"] = cluster.version()
    if cluster or not runner.flag("job_endpoint"):  # else nobody knows the slots but Flink
        defaults["parallelism"] = width
    return defaults | _JAVA_OPTIONS


def _submit(pipeline: beam.Pipeline, folder: Path, watched: WatchedJob) -> None:
    options, jar, log = pipeline.options, folder / "job.jar", folder / "client.log"
    proto = PortableRunner.get_proto_pipeline(pipeline, options)
    PortableRunner.start_and_replace_loopback_environments(proto, options)
    given = options.get_all_options(retain_unknown_options=True)
    client.write_jar(jar, proto, _JAVA_OPTIONS | given | {"runner": None})
    with client.submitting(jar, options, log) as process:

        def check() -> None:
            if process.poll() is not None:
                said = log.read_text(errors="replace")
                for line in said.splitlines():
                    tell("log", line)
                raise SetupError(f"flink did not take the job: {root_cause(said)}")

        watched.wait_until_taken(check)
    jar.unlink()


def _submit_through_beam(pipeline: beam.Pipeline, job: Job, watched: WatchedJob) -> None:
    result = service.start(pipeline, job)

    def check() -> None:
        if result.state in ("DONE", "FAILED", "CANCELLED"):
            raise SetupError(
                f"the job server ended the job as {result.state}, and the cluster at"
                f" --scheduler never saw it; see the job server's log"
            )

    try:
        watched.wait_until_taken(check)
    except BaseException:
        with suppress(Exception):
            result.cancel()
        raise


def _wait_through_beam(result: Any) -> None:
    try:
        result.wait_until_finish()
    except StoppedError:
        with suppress(Exception):
            result.cancel()
        raise
    except Exception as error:
        if "in state FAILED" not in str(error):
            raise SetupError(f"the job ended on flink: {' '.join(str(error).split())}") from error
        said = (m.message_response.message_text for m in result._messages)
        raise diagnose(max(str(error), *said, key=len)) from error  # one has the stack trace


@contextmanager
def _stopping_on_sigterm() -> Iterator[None]:
    def stop(*_: object) -> None:
        signal.signal(signal.SIGTERM, signal.SIG_IGN)  # a service manager may send its own too
        raise StoppedError

    before = signal.signal(signal.SIGTERM, stop)
    try:
        yield
    finally:
        if signal.getsignal(signal.SIGTERM) is stop:
            signal.signal(signal.SIGTERM, before)
