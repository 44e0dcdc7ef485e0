"""Runs an export's jobs, in further processes if there is enough to do."""

import multiprocessing
import os
import signal
import sys
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from itertools import chain, islice

from inkbeam.export.destination import Outcome
from inkbeam.export.tasks import Job
from inkbeam.schemas.errors import SetupError
from inkbeam.schemas.iiif import RequestLimit

_JOBS_AHEAD = 2  # for each worker


def count_workers(asked: int | None, reaches_web: bool) -> int:
    """Count the workers: as asked, or one a core, but only a few for one image server."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return asked or min(cores or 1, RequestLimit.at_once if reaches_web else sys.maxsize)


def run_jobs(
    work: Callable[[Job], Outcome], jobs: Iterator[Job], workers: int
) -> Generator[Outcome, None, None]:
    """Yield the jobs' outcomes in order. Only a few jobs are drawn ahead of the workers."""
    first = list(islice(jobs, workers))
    if len(first) < 2:
        yield from map(work, chain(first, jobs))
        return
    # A fork would copy the locks of Arrow's threads, and the stores' connections.
    pool = ProcessPoolExecutor(len(first), multiprocessing.get_context("spawn"), _end_with_parent)
    running: deque[Future[Outcome]] = deque()
    try:
        for job in chain(first, jobs):
            running.append(pool.submit(work, job))
            if len(running) > _JOBS_AHEAD * len(first):
                yield running.popleft().result()
        while running:
            yield running.popleft().result()
    except BrokenProcessPool as error:
        cause = "a worker died, perhaps for want of memory"
        raise SetupError(f"{cause}; export again, with fewer --workers") from error
    finally:
        if running:  # the ledger allows for a kill, and a volume may take minutes
            for process in list(pool._processes.values()):
                process.kill()
        pool.shutdown(cancel_futures=True)


def _end_with_parent() -> None:
    def watch() -> None:
        parent = multiprocessing.parent_process()
        assert parent
        parent.join()
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent answers it
    threading.Thread(target=watch, daemon=True).start()
