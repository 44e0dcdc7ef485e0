"""Runs a job on a Dask cluster.

On Dask, partitions come only from `Create`, a side input is computed anew for each partition, and
what a dead worker had finished is done again. So a job that writes tables runs in steps: one graph
chooses the files, and then the batches go out in waves, a partition each.
"""

import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from itertools import islice
from typing import Any

import apache_beam as beam
from apache_beam.runners.dask.dask_runner import DaskRunner
from distributed import Client, KilledWorker, LocalCluster

import inkbeam
from inkbeam.inputs.listing import count_first_pages
from inkbeam.pipelines.launcher.jobs import Job, TablesJob, TranscribeJob
from inkbeam.pipelines.runners.beam_options import carry_store_places, options_of
from inkbeam.schemas.errors import InkbeamError, SetupError
from inkbeam.schemas.events import tell
from inkbeam.schemas.records import Batch, Source, short_hash
from inkbeam.storage import files
from inkbeam.storage.objects import StorePlaces
from inkbeam.transforms.plan_batches import PackSources, cut_batches, in_groups

_BATCHES_A_WAVE = 50  # for each worker: half an hour's work, of which the last batch idles others
_CONNECT_SECONDS = 20
_WORKER_SECONDS = 120  # for a cluster that is still starting
_LOOPBACK = "127.0.0.1"


def run(job: Job) -> None:
    with ExitStack() as stack:
        address = job.runner.scheduler or stack.enter_context(_cluster(job)).scheduler_address
        try:
            client = stack.enter_context(Client(address, timeout=_CONNECT_SECONDS))
        except (OSError, ValueError) as error:
            raise SetupError(f"{address}: no Dask scheduler answers there") from error
        workers = _prepare_workers(client, job) if job.runner.scheduler else job.workers

        def compute(build: Callable[[beam.Pipeline], object]) -> list[Any]:
            options = options_of(job, strict=True, address=address, partition_size=1)
            pipeline = beam.Pipeline(DaskRunner(), options)
            build(pipeline)
            carry_store_places(pipeline)
            result = pipeline.run()
            with result.client:
                return result.client.gather(result.futures)[0]

        if isinstance(job, TablesJob):
            _run_in_waves(job, workers, compute)
        else:
            compute(lambda pipeline: job.graph().build(pipeline, job))


def _cluster(job: Job) -> LocalCluster:
    return LocalCluster(
        n_workers=job.workers,
        threads_per_worker=1,
        memory_limit=0,
        host=_LOOPBACK,
        dashboard_address=f"{_LOOPBACK}:0",
        worker_dashboard_address=f"{_LOOPBACK}:0",
        scheduler_kwargs={"dashboard": False},
    )


def _run_in_waves(job: TablesJob, workers: int, compute: Callable[..., list[Any]]) -> None:
    graph = job.graph()
    pack = beam.ParDo(PackSources(job.staging))
    chosen = compute(lambda pipeline: graph.select_sources(pipeline, job) | pack)
    batches = _batches([packed for _, packed in chosen], job, workers)
    while wave := list(islice(batches, _BATCHES_A_WAVE * workers)):
        if job.deadline and time.time() > job.deadline:
            return
        try:
            compute(lambda p, wave=wave: graph.process_batches(p | beam.Create(wave), job))
        except KilledWorker as death:
            # Dask has lost several workers to one batch. The launcher will try its files singly.
            if not job.scatter and isinstance(death.task, tuple):
                for source in wave[int(str(death.task[-1]))].sources:
                    tell("suspect", short_hash(source.name))
            tell("died", f"on {death.last_worker.address}")
            return


def _batches(packed: Sequence[Any], job: TablesJob, workers: int) -> Iterator[Batch]:
    alone = set[Source]()
    for some, total in in_groups(packed):
        alone.update(source for source in some if short_hash(source.name) in job.suspects)
        yield from cut_batches(some - alone, total, workers)
    for source in alone:
        yield from cut_batches([source], 1, 1)


def _prepare_workers(client: Client, job: Job) -> int:
    """Check and count the workers. One that cannot do the job would get pages blamed."""
    try:
        client.wait_for_workers(1, _WORKER_SECONDS)
    except TimeoutError as error:
        raise SetupError(f"{job.runner.scheduler}: the cluster has no workers") from error
    answers = client.run(_prepare, job, inkbeam.__version__, StorePlaces(), on_error="return")
    for worker, answer in answers.items():
        if isinstance(answer, InkbeamError | ImportError):
            raise SetupError(f"the worker {worker} cannot do the job: {answer}")
    return len(answers)


def _prepare(job: Job, version: str, _unpickled_here: StorePlaces) -> None:
    if inkbeam.__version__ != version:
        raise SetupError(f"it has inkbeam {inkbeam.__version__}, not {version}")
    if isinstance(job, TablesJob):
        output = job.staging.output
        if not files.exists(output.path("_locks", job.staging.run)):
            raise SetupError(f"it does not see {output.root}; use a shared disk or a store")
    if isinstance(job, TranscribeJob):
        count_first_pages([files.anchored(name) for name in job.inputs], enough=1)
    # A worker outlives a job, and the files of the models that it has loaded may have changed.
    for name, module in list(sys.modules.items()):
        if name.startswith("inkbeam."):
            for value in list(vars(module).values()):
                if not isinstance(value, type) and hasattr(type(value), "cache_clear"):
                    value.cache_clear()
