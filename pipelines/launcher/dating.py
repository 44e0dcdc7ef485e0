"""Has a job's workers carry dates from page to page, when that is too much for the launcher."""

import logging
from collections.abc import Sequence

from inkbeam.output.carried_dates import carry_dates
from inkbeam.output.offers import accept_offers
from inkbeam.output.publisher import Publisher
from inkbeam.pipelines.launcher.jobs import DatesJob, Job
from inkbeam.pipelines.launcher.supervisor import supervise_again

log = logging.getLogger(__name__)


def carry_dates_after(job: Job, publisher: Publisher) -> None:
    def on_workers(parts: Sequence[str], folders: frozenset[str]) -> None:
        log.info("Carrying dates from page to page, in %s folders.", f"{len(folders):,}")
        dates = DatesJob(
            staging=publisher.staging,
            parts=tuple(parts),
            folders=folders,
            runner=job.runner,
            workers=job.workers,
        )
        supervise_again(dates)  # nothing is swapped meanwhile, since a worker may read it again
        accept_offers(publisher)

    carry_dates(publisher, on_workers)
