"""Brings a folder up to date with an output: removes, moves and writes its exported files."""

import json
import sqlite3
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from itertools import groupby, islice
from typing import TypeVar

import inkbeam
from inkbeam.export.at_rest import Rest
from inkbeam.export.choosing import OWN_KEYS, least_confident
from inkbeam.export.destination import Destination, NewFile, Outcome, Unit
from inkbeam.export.iiif import COLLECTION, collection_json
from inkbeam.export.ledger import Ledger, Record, ledger_folder
from inkbeam.export.narrowing import Narrowing
from inkbeam.export.page_files import write_pages
from inkbeam.export.plan import VOLUME, Plan
from inkbeam.export.request import FORMATS, ExportCounts, Request
from inkbeam.export.survey import Survey
from inkbeam.export.table import Scope, write_table
from inkbeam.export.tasks import Job, Task
from inkbeam.export.unlisted import withdrawn_files
from inkbeam.export.volume_files import write_volumes
from inkbeam.export.workers import count_workers, run_jobs
from inkbeam.output.folder import Output
from inkbeam.output.from_rows import changed_meanwhile
from inkbeam.output.groups import FOLDER, check_keys
from inkbeam.output.integrity import require_whole
from inkbeam.output.lock import Lock
from inkbeam.output.staging import new_run_id
from inkbeam.output.versions import part_versions
from inkbeam.schemas.errors import UsageError
from inkbeam.schemas.records import Source, short_hash
from inkbeam.schemas.tables import SCHEMAS
from inkbeam.storage import files

__all__ = ["FORMATS", "ExportCounts", "Request", "export", "least_confident"]

Item = TypeVar("Item")

_JOB_PAGES = 64
_UNITS_AT_ONCE = 1024  # that are removed or moved
_WITH_VOLUME_FILES = ("alto", "page", "pdf", "iiif")


def export(
    output: Output,
    folder: str,
    request: Request,
    notify: Callable[[str], None] = lambda notice: None,
    progress: Callable[[ExportCounts], None] = lambda counts: None,
) -> ExportCounts:
    """Write the pages below `folder`. `notify` hears of each scan or file that was left out."""
    folder = files.canonical(folder)
    inside = f"{folder}/".removeprefix(f"{output.root}/").partition("/")[0]
    if f"{folder}/".startswith(f"{output.root}/") and (inside in SCHEMAS or inside[:1] in "_"):
        raise UsageError(f"{folder}: the tables lie there; export to a folder of its own")
    home = ledger_folder(output, folder, request)
    exporter = _Exporter(output, folder, request, notify, progress)
    # With no name, the database is a temporary file, of which 2 MB are held in memory.
    with closing(sqlite3.connect("")) as db:
        exporter.prepare(db, home)
        with Lock(Output(home), new_run_id()):
            return exporter.run(db, home)


class _Exporter:
    def __init__(
        self,
        output: Output,
        folder: str,
        request: Request,
        notify: Callable[[str], None],
        progress: Callable[[ExportCounts], None],
    ) -> None:
        self._output, self._folder, self._request = output, folder, request
        self._notify, self._progress, self._counts = notify, progress, ExportCounts(0)
        self._changed_folders: set[str] = set()
        self._narrowing = Narrowing(output, request) if request.is_narrow else None
        self._survey: Survey | None = None
        self._rest: Rest | None = None
        self._failures: list[str] = []  # the notices of pages that could not be read

    def prepare(self, db: sqlite3.Connection, home: str) -> None:
        """Refuse what can be refused before anything is written."""
        request = self._request
        if not self._narrowing:
            require_whole(self._output)
            self._rest = None if request.table else Rest(self._output, self._folder, home, request)
        # A later export may find that a column's last page was withdrawn.
        is_first = not files.names_in(home)
        if is_first and self._narrowing:
            columns = self._narrowing.columns
            check_keys(filter(None, [request.key]), columns)
            check_keys((k for k, _ in request.selection.wanted if k not in OWN_KEYS), columns)
        elif is_first and request.key not in (None, FOLDER):
            self._survey = Survey.of_all(db, self._output, request)
            check_keys(filter(None, [request.key]), self._survey.columns)

    def run(self, db: sqlite3.Connection, home: str) -> ExportCounts:
        began, request, rest = time.time(), self._request, self._rest
        if rest and not request.overwrite and (counts := rest.recall(self._notify)):
            return counts
        Rest.forget(home)
        self._ledger = Ledger(db, home, self._notice)
        selected = self._write_table(request.table) if request.table else self._write_pages(db)
        if request.where and not (selected or self._counts.removed):
            self._notice(f"no page has {' and '.join(request.where)}")
        self._ledger.tidy()
        if rest and self._counts.notices == len(self._failures):
            rest.note(self._counts, self._failures)
        for changed in {home, *self._changed_folders}:
            files.sweep_drafts(changed, began)
        return self._counts

    def _write_pages(self, db: sqlite3.Connection) -> bool:
        """Write the pages' files, and tell whether `--where` selects any."""
        request, output = self._request, self._output
        if self._narrowing:
            survey = self._narrowing.survey(db, self._ledger)
        else:
            survey = self._survey or Survey.of_all(db, output, request)
        survey.index()
        plan = Plan(db, self._ledger, self._folder, request, self._counts)
        if (self._narrowing or not survey.is_settled) and plan.misses_pages():
            if not survey.is_settled:
                raise changed_meanwhile(output)
            require_whole(output)  # a lost part is not a withdrawn one
        is_scan = self._scan_test(db, survey)
        if self._ledger.is_new:
            self._remove(withdrawn_files(self._output, self._folder, is_scan))
        survey.name_places(0 if survey.root is None else plan.root_depth(survey.root))
        if request.format == "iiif" and request.key == FOLDER:
            plan.keep_addresses()
        self._counts.total = plan.widen()
        if self._narrowing:
            self._narrowing.require_whole(survey.taken_parts())
            survey.stamp_taken(output)
        self._remove(plan.gone(is_scan))
        for moves in _batched(plan.renamed(is_scan)):
            (destination := self._destination()).move(moves)
            self._take(destination.outcome)
        plan.list_store()
        has_images = request.with_images or request.format in ("pdf", "iiif")
        workers = count_workers(request.workers, has_images and plan.takes_addresses())
        self._run(write_pages, plan.due_pages(), workers)
        if request.format in _WITH_VOLUME_FILES:
            self._run(write_volumes, plan.due_volumes(), workers)
        if not request.worst and request.format != "truth":  # these are not meant to be whole
            self._tell_failures(plan)
        if request.format == "iiif":
            data = collection_json(request.base, self._ledger.starting_with(VOLUME))
            if not self._is_fresh(new := Record("collection", stamp=short_hash(data.decode()))):
                self._write(new, NewFile(COLLECTION, data))
        return survey.selected > 0

    def _tell_failures(self, plan: Plan) -> None:
        if self._request.key or self._request.format == "pdf":
            for source, frame in plan.failed_frames():
                self._tell_failure(f"{source}: page {frame + 1} failed, and has no text")
        if not self._request.key:
            return
        if self._narrowing:
            unread: Iterable[str] = self._narrowing.unread_files(plan)
        else:
            parts = self._output.scan("errors", ["source"])
            unread = plan.failed_files((s for own in parts for s in own[0].to_pylist()), bool)
        for source in unread:
            self._tell_failure(f"{source}: it could not be read, and is in no volume; see `errors`")

    def _tell_failure(self, notice: str) -> None:
        self._failures.append(notice)
        self._notice(notice)

    def _write_table(self, table: str) -> bool:
        """Write the table, and tell whether `--where` selects any page."""
        output, scope = self._output, self._narrowing.scope() if self._narrowing else Scope()
        pages = scope.parts_of(output, "pages")
        parts = scope.parts_of(output, table) if table == "errors" else pages
        if self._narrowing:
            self._narrowing.require_whole(sorted({*pages, *parts}))
        versions = [part_versions(output, *own) for own in (("pages", pages), (table, parts))]
        stamp = short_hash(json.dumps([inkbeam.__version__, pages, parts, versions]))
        if not self._is_fresh(new := Record("table", stamp=stamp)):
            with tempfile.TemporaryFile() as draft:
                rows = write_table(output, table, scope, draft)
                self._write(new._replace(note=str(rows)), NewFile(f"{table}.csv", draft))
        self._counts.rows = int(self._ledger.get(new.unit).note) if self._counts.files else 0
        return bool(pages or self._counts.rows)

    def _is_fresh(self, new: Record) -> bool:
        old, destination = self._ledger.get(new.unit), self._destination()
        is_fresh = old.stamp == new.stamp and all(map(destination.unchanged, old.files))
        if self._request.overwrite:  # so that the file becomes ours
            is_fresh = is_fresh and all(file.is_ours for file in old.files)
        self._counts.files += is_fresh
        return is_fresh

    def _write(self, new: Record, file: NewFile) -> None:
        destination = self._destination()
        destination.add(Unit(self._ledger.get(new.unit), new, [file]))
        self._take(destination.flush())

    def _remove(self, records: Iterable[Record]) -> None:
        for some in _batched(records):
            (destination := self._destination()).remove(some)
            self._take(destination.outcome)

    def _run(
        self, work: Callable[[Job], Outcome], tasks: Iterator[tuple[str, Task]], workers: int
    ) -> None:
        jobs = (
            Job(self._output, self._folder, self._request, self._ledger.next_step(), some)
            for some in _by_job(tasks)
        )
        with closing(run_jobs(work, jobs, workers)) as outcomes:
            for outcome in outcomes:
                self._take(outcome)
                self._progress(self._counts)

    def _scan_test(self, db: sqlite3.Connection, survey: Survey) -> Callable[[str], bool]:
        """Make a test of whether a path is an input, as an exported image may have become."""
        withdrawn = {file.source for file in self._output.withdrawn()}
        root = "/".join(survey.root or ())

        def is_scan(path: str) -> bool:
            name = Source(path, 0, 0).name
            query = db.execute("SELECT 1 FROM pages WHERE source = ? LIMIT 1", [name])
            if name in withdrawn or query.fetchall():
                return True
            # A selection's survey has only some of the pages.
            return bool(
                self._narrowing and name.startswith(root) and self._narrowing.has_source(name)
            )

        return is_scan

    def _destination(self) -> Destination:
        return Destination(self._folder, self._ledger.next_step(), self._request.overwrite)

    def _take(self, outcome: Outcome) -> None:
        self._ledger.update(outcome.records)
        self._counts.pages += outcome.pages
        self._counts.files += outcome.files
        self._counts.written += outcome.written
        self._counts.removed += len(outcome.removed)
        names = [*outcome.removed, *(f.name for record in outcome.records for f in record.files)]
        self._changed_folders |= {f"{self._folder}/{name}".rpartition("/")[0] for name in names}
        for notice in outcome.notices:
            self._notice(notice)

    def _notice(self, notice: str) -> None:
        self._counts.notices += 1
        self._notify(notice)


def _by_job(tasks: Iterator[tuple[str, Task]]) -> Iterator[list[Task]]:
    """Cut tasks into jobs. Those of one scan stay together, so that it is fetched once."""
    job: list[Task] = []
    for _, own in groupby(tasks, lambda pair: pair[0]):
        job += [task for _, task in own]
        if sum(len(task.members) for task in job) >= _JOB_PAGES:
            yield job
            job = []
    if job:
        yield job


def _batched(items: Iterable[Item]) -> Iterator[list[Item]]:
    rest = iter(items)
    while some := list(islice(rest, _UNITS_AT_ONCE)):
        yield some
