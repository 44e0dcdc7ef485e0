"""Runs a job on Dataflow."""

import os

from inkbeam.pipelines.launcher.jobs import Job
from inkbeam.pipelines.runners.service import submit


def run(job: Job) -> None:
    name = f"inkbeam-{os.urandom(4).hex()}"
    # One thread, since Dataflow starts a process for each core.
    submit(job, runner="DataflowRunner", job_name=name, number_of_worker_harness_threads=1)
