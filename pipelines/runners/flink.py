"""Runs a job on Flink."""

from inkbeam.pipelines.launcher.jobs import Job
from inkbeam.pipelines.runners.service import submit


def run(job: Job) -> None:
    where: dict[str, object] = {"runner": "PortableRunner"}
    if job.runner.flag("job_endpoint") is None:
        where.update(
            runner="FlinkRunner", flink_master=job.runner.scheduler, parallelism=job.workers
        )
    # A process for each slot, since threads would share a core.
    submit(job, job_name="inkbeam", sdk_worker_parallelism=0, **where)
