"""Has a job's workers merge the search index, when that is too much for the launcher."""

import logging

from inkbeam.keyword_search.merge_orders import MergeOrders
from inkbeam.pipelines.launcher.jobs import SegmentsJob
from inkbeam.pipelines.launcher.supervisor import WorkerDiedError, supervise
from inkbeam.pipelines.runners.options import Runner

log = logging.getLogger(__name__)


def merge_segments(orders: MergeOrders, runner: Runner, workers: int) -> None:
    if not (left := tuple(orders.last_orders())):
        return
    log.info("Merging the search index.")
    workers = min(workers, len(left))
    job = SegmentsJob(staging=orders.staging, orders=left, runner=runner, workers=workers)
    try:
        supervise(job, orders.publish)
    except WorkerDiedError as death:  # the index is whole all the same
        log.warning("Merging the search index is left to the next run: %s.", death)
    orders.publish()
