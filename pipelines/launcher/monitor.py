"""Follows a job that writes tables."""

import time
from collections import Counter
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace

from inkbeam.keyword_search.indexer import update_index
from inkbeam.output.lookup.upkeep import update_lookups
from inkbeam.output.publisher import Publisher
from inkbeam.output.run_log import RunLog
from inkbeam.output.runs import recording
from inkbeam.pipelines.launcher.dating import carry_dates_after
from inkbeam.pipelines.launcher.jobs import TablesJob
from inkbeam.pipelines.launcher.supervisor import WorkerDiedError, supervise
from inkbeam.schemas.blame import our_fault
from inkbeam.schemas.errors import SetupError
from inkbeam.schemas.summary import BatchCommit, Summary

Progress = Callable[[Summary], None]

_PUBLISH_SECONDS = 5.0
_LOOKUPS_SECONDS = 15.0
_INDEX_SECONDS = 300.0
_FILES_A_TURN = 1000
# One death may be chance, such as the kernel freeing memory; a second on the same file is not.
_DEATHS_TO_BLAME_A_FILE = 2
# With nothing read in between. Past this the machine is at fault, not the pages.
_MAX_DEATHS_IN_A_ROW = 8


class Monitor:
    """Counts and publishes batches as a job stages them, and restarts it if a worker dies."""

    def __init__(self, publisher: Publisher, progress: Progress | None) -> None:
        self._publisher, self._progress = publisher, progress
        self._log = RunLog(publisher.staging)
        self._summary = Summary(adopted=publisher.adopted, log=self._log.path)
        self._started = time.monotonic()
        self._publish_at = self._started + _PUBLISH_SECONDS
        self._lookups_at = self._started + _LOOKUPS_SECONDS
        self._index_at = self._started + _INDEX_SECONDS

    def see_through(self, job: TablesJob) -> Summary:
        summary = self._summary
        with recording(
            job.staging,
            summary,
            self._log,
            command=job.command,
            runner=job.runner.name,
            recipe=job.recipe,
        ) as self._record:
            try:
                if job.scatter and job.sample is None:
                    self._finish_in_turns(job)
                else:
                    self._finish(job)
                carry_dates_after(job, self._publisher)
            except BaseException:
                self._publisher.hurried = True
                with suppress(SetupError):  # so that the saved summary counts what is kept
                    self._follow(publish_now=True)
                raise
            if self._publisher.unexpected:
                update_index(self._publisher.output)
                raise our_fault(self._publisher.unexpected)
        return summary

    def _finish_in_turns(self, job: TablesJob) -> None:
        """Run a scattering job a few files at a time: it stages nothing before its shuffles end."""
        summary, done = self._summary, -1
        while done < (done := summary.pages + summary.failed):
            self._finish(replace(job, sample=summary.files + _FILES_A_TURN))
            census = self._publisher.staging.read_input_counts()
            if not census or census.to_read <= _FILES_A_TURN:
                return

    def _finish(self, job: TablesJob) -> None:
        summary, in_a_row = self._summary, 0
        deaths: Counter[str] = Counter()
        while True:
            files_before = summary.files_done
            crashing_files = frozenset(
                key for key, n in deaths.items() if n >= _DEATHS_TO_BLAME_A_FILE
            )
            sample = job.sample and max(0, job.sample - summary.files)
            again = replace(
                job, suspects=frozenset(deaths), crashing_files=crashing_files, sample=sample
            )
            try:
                supervise(again, self._follow, self._log.write)
            except WorkerDiedError as death:
                self._log.write(str(death))
                self._follow(publish_now=True)
                deaths.update(death.held)
                advanced = summary.files_done > files_before or (death.held and death.passed_a_file)
                in_a_row = 1 if advanced else in_a_row + 1
                if in_a_row >= _MAX_DEATHS_IN_A_ROW:
                    raise SetupError(
                        f"{death}, {in_a_row} times in a row; try fewer --workers"
                    ) from None
                summary.restarts += 1
            else:
                self._follow(publish_now=True)
                return

    def _follow(self, publish_now: bool = False) -> None:
        summary, began = self._summary, time.monotonic()
        summary.census = summary.census or self._publisher.staging.read_input_counts()
        self._count(self._publisher.collect())
        # A job lists the tables before it stages anything, so nothing moves under its reader.
        if publish_now or began >= self._publish_at:
            self._count(self._publisher.publish_each())
            if began >= self._lookups_at:  # so that `status` and the viewer find few parts to read
                update_lookups(self._publisher.output)
                self._lookups_at = began + max(_LOOKUPS_SECONDS, 20 * (time.monotonic() - began))
            self._log.save()
            summary.seconds = time.monotonic() - self._started
            self._record.refresh()
            now = time.monotonic()
            self._publish_at = now + max(_PUBLISH_SECONDS, 10 * (now - began))
        # As it goes, so that a long run can be searched and does not end with hours of indexing.
        if began >= self._index_at and not publish_now:
            update_index(self._publisher.output)
            self._index_at = time.monotonic() + _INDEX_SECONDS
        summary.seconds = time.monotonic() - self._started
        if self._progress:
            self._progress(summary)

    def _count(self, arrived: Iterable[BatchCommit]) -> None:
        for batch in arrived:
            self._summary.add(batch)
            self._record.count(batch)
            self._log.write(f"batch {batch.batch_id}: {batch.pages} pages from {batch.worker}")
            self._log.write("\n".join(batch.failures + batch.kept + batch.unexpected))
            self._log.write("".join(batch.tracebacks))
