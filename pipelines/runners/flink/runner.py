"""Runs a job on Flink.

A job that writes tables runs in two steps. The first chooses the files and assigns an equal share
of their batches to each slot, while the launcher leaves the tables alone. The second reads them,
and never looks at the tables. Flink starts new workers for every stage, so a small choice is made
in this process.
"""

import os
from dataclasses import replace
from itertools import chain, islice
from typing import Any

import apache_beam as beam
from apache_beam.options.pipeline_options import PipelineOptions
from apache_beam.runners.portability.fn_api_runner import FnApiRunner

import inkbeam
from inkbeam.images.volumes import is_pdf
from inkbeam.inputs.iiif import is_image_address
from inkbeam.inputs.listing import count_first_pages, list_offline
from inkbeam.output.folder import Output
from inkbeam.pipelines.launcher.jobs import Job, RedecodeJob, TablesJob, TranscribeJob
from inkbeam.pipelines.runners.flink.failures import JobLostError
from inkbeam.pipelines.runners.flink.submission import StoppedError, execute
from inkbeam.schemas.errors import SetupError, UsageError
from inkbeam.schemas.events import tell, telling_faults
from inkbeam.schemas.iiif import is_iiif
from inkbeam.storage import files
from inkbeam.transforms.assignment import Assignment, ReadAssignment, WriteAssignment
from inkbeam.transforms.plan_batches import PlanBatches

LISTING_VARIABLE = "INKBEAM_LOCAL_LISTING"
# Up to these, choosing here takes less time than Flink needs to start the stages' workers.
_LOCAL_FILES = 20_000
_LOCAL_PAGES_BYTES = 200 * 10**6  # of the table `pages`
_LOCAL_PDF_BYTES = 10**9  # in a store, where each is fetched to count its pages


def run(job: Job) -> None:
    try:
        if isinstance(job, TablesJob):
            _choose_and_read(job)
        else:
            kind = job.graph().__name__.rpartition(".")[2]
            execute(job, kind, job.workers, lambda seeds: job.graph().build(seeds.pipeline, job))
    except JobLostError as loss:
        tell("died", str(loss))
        os._exit(1)
    except StoppedError:
        os._exit(1)


def _choose_and_read(job: TablesJob) -> None:
    graph, folder = job.graph(), job.staging.path(f"assignment-{os.urandom(4).hex()}")
    assignment = Assignment(folder, job.workers)

    def choose(pipeline: beam.Pipeline, workers: int) -> None:
        sources = graph.select_sources(pipeline, replace(job, workers=workers))
        _ = sources | PlanBatches(job.workers, job.staging) | WriteAssignment(assignment)

    def read(seeds: Any) -> None:
        # Flink's Reshuffle deals elements out in turn. A GroupByKey would go by their hashes.
        shares = seeds | beam.Reshuffle() | beam.Map(_prepare, job, assignment, inkbeam.__version__)
        graph.process_batches(shares | ReadAssignment(assignment), job)

    if _is_small(job):
        with beam.Pipeline(FnApiRunner(), PipelineOptions([])) as here:
            choose(here, 1)
    else:
        execute(job, "choose", job.workers, lambda seeds: choose(seeds.pipeline, job.workers))
    if not assignment.is_there():
        raise SetupError(_unseen(job.staging.output.root))
    tell("chosen")
    try:
        if shares := assignment.count_filled_shares():
            execute(job, job.command, shares, read)
    finally:
        assignment.withdraw()


def _is_small(job: TablesJob) -> bool:
    given = os.environ.get(LISTING_VARIABLE) or str(_LOCAL_FILES)
    if not given.isdecimal():
        raise UsageError(f"{LISTING_VARIABLE} must be a number of files, not `{given}`")
    outputs = [job.staging.output, *([job.stored] if isinstance(job, RedecodeJob) else [])]
    if not (most := int(given)) or sum(map(_pages_bytes, outputs)) > _LOCAL_PAGES_BYTES:
        return False
    if not isinstance(job, TranscribeJob):
        return True
    listed = list(
        islice(filter(None, chain.from_iterable(map(list_offline, job.inputs))), most + 1)
    )
    if any(is_iiif(source.path) and not is_image_address(source.path) for source in listed):
        return False  # a collection may hold any number of pages
    fetched = sum(s.size for s in listed if is_pdf(s) and files.is_remote(s.path))
    return len(listed) <= most and fetched <= _LOCAL_PDF_BYTES


def _pages_bytes(output: Output) -> int:
    return sum(files.sizes_below(output.path("pages")).values())


def _prepare(share: int, job: TablesJob, assignment: Assignment, version: str) -> int:
    """Check that this worker can do the job. One that cannot would get pages blamed."""
    with telling_faults():
        if inkbeam.__version__ != version:
            raise SetupError(f"a worker has inkbeam {inkbeam.__version__}, not {version}")
        if not assignment.is_there():
            raise SetupError(_unseen(job.staging.output.root))
        if isinstance(job, TranscribeJob):
            try:
                count_first_pages(job.inputs, enough=1)
            except UsageError as error:
                raise SetupError(f"a worker does not see the scans: {error}") from error
    return share


def _unseen(root: str) -> str:
    return f"a worker does not see {root}; use a shared disk or a store"
