"""Nights of an archive, without Beam or networks. A file's words stand for its pages."""

import errno
import os
from collections import Counter
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from unittest.mock import patch

from readings import made_up_page

import inkbeam
from inkbeam.images.volumes import content_of
from inkbeam.inputs.listing import input_pieces
from inkbeam.keyword_search.building import index_batch
from inkbeam.output.compaction import small_groups, stage_merged
from inkbeam.output.decisions import Rules
from inkbeam.output.folder import Output
from inkbeam.output.from_rows import stored_outcomes
from inkbeam.output.offers import accept_offers
from inkbeam.output.planning import Plan, plan_alone
from inkbeam.output.to_rows import tabulate
from inkbeam.schemas.blame import UnavailableError, failure, fetching
from inkbeam.schemas.errors import BadFileError
from inkbeam.schemas.iiif import RequestLimit
from inkbeam.schemas.limits import USUAL_LIMITS
from inkbeam.schemas.records import PageRef
from inkbeam.schemas.summary import Summary
from inkbeam.storage import files
from inkbeam.transforms import plan_batches

_CHANGES = ("write_from", "duplicate", "move", "delete")  # `write` calls the first


class Killed(BaseException):
    pass


def plan(publisher, inputs, rules):
    """The steps of `SkipDone`, in this process."""
    pieces = (piece for name in inputs for piece in input_pieces(str(name), 1, RequestLimit()))
    return list(plan_alone(Plan(publisher.staging, rules), pieces))


def read(batch):
    """A page for each word of a file. `bad` is damaged, and `bug` meets a fault of ours."""
    for source in batch.sources:
        ticket = PageRef(source, 0, 1, batch.id, len(batch.sources))
        try:
            if source.unavailable:
                raise UnavailableError(source.name, source.unavailable)
            with fetching(source.name):
                data, sha256 = content_of(source, USUAL_LIMITS)
        except BadFileError as error:
            yield from (failure(page, "read", error) for page in ticket.pages())
            continue
        words = data.decode().split()
        for page in ticket.pages(len(words)):
            word = words[page.frame]
            faults = {"bad": BadFileError(source.name, "damaged"), "bug": AttributeError("bug")}
            if word in faults:
                yield failure(page, "read", faults[word], sha256)
            else:
                yield made_up_page(page, word, sha256=sha256)


class Archive:
    def __init__(self, folder):
        self.folder, self.scans, self.out = folder, folder / "scans", folder / "out"
        self.scans.mkdir()
        self.forbidden, self._clock = set(), 1_000_000

    def put(self, **texts):
        for name, text in texts.items():
            self.path(name).write_text(text)
            self.touch(name)

    def path(self, name):
        return self.scans / f"{name}.jpg"

    def touch(self, *names):
        for name in names:
            self._clock += 1
            os.utime(self.path(name), (self._clock, self._clock))

    def move(self, *pairs):
        for old, new in pairs:
            self.path(old).rename(self.path(new))

    def rename_folder(self, name):
        self.scans = self.scans.rename(self.folder / name)

    def night(self, *inputs, recipe="a-1", refresh=False, after_listing=None, batches=None):
        """Run the first so many `batches`, in pieces of two pages where lengths are known."""
        summary = Summary()
        with inkbeam.publishing(self.out) as publisher, self._forbidding():
            sources = plan(publisher, inputs or [self.scans], Rules(recipe, refresh))
            summary.census = publisher.staging.read_input_counts()
            sources = [self._counted(source) for source in sources]
            if after_listing:
                after_listing()
            with patch.object(plan_batches, "MAX_FILES_A_BATCH", 2):
                planned = list(plan_batches.cut_batches(sources, len(sources), 1))
            for batch in planned[:batches]:
                tables, record = tabulate(list(read(batch)), recipe)
                summary.add(publisher.staging.stage(tables, record, partial(index_batch, tables)))
        return summary

    def correct(self, page_id, text):
        with inkbeam.publishing(self.out) as publisher:
            output = publisher.output
            stored = (o for part in output.parts("pages") for o in stored_outcomes(output, part))
            page = next(o for o in stored if o.ticket.page_id == page_id and hasattr(o, "lines"))
            corrected = made_up_page(page.ticket, text, "human", page.sha256)
            publisher.replace_pages(tabulate([corrected], "a-1")[0])

    def compact(self):
        with inkbeam.publishing(self.out) as publisher:
            for group in small_groups(publisher.output):
                stage_merged(group, publisher.staging)
            accept_offers(publisher)

    def rows(self, table, *columns):
        parts = Output(str(self.out)).scan(table, columns or None)
        return [row for part in parts for row in part.to_pylist()]

    def column(self, name):
        """A column of `pages` by the file's stem, with a `'` for each frame. None is doubled."""
        pages = self.rows("pages")
        texts = Counter((page["page_id"], page["text"]) for page in pages)
        for table in ("lines", "words"):
            rows = self.rows(table, "page_id", "text")
            assert Counter((row["page_id"], row["text"]) for row in rows) == texts
        cells = {_short(page): page[name] for page in pages}
        assert len(cells) == len(pages) == len({page["page_id"] for page in pages})
        return cells

    def errors(self):
        rows = self.rows("errors")
        reasons = {_short(row): row["reason"] for row in rows}
        assert len(reasons) == len(rows)
        return reasons

    def _counted(self, source):
        try:
            return replace(source, frame_count=len(files.read(source.path).split()))
        except OSError:
            return source

    @contextmanager
    def _forbidding(self):
        """Take the permission to read some files. File modes would not stop the superuser."""

        def guarded(function):
            def call(path):
                if path in {str(self.path(name)) for name in self.forbidden}:
                    raise PermissionError(errno.EACCES, os.strerror(errno.EACCES))
                return function(path)

            return call

        with patch.multiple(files, read=guarded(files.read), opened=guarded(files.opened)):
            yield


@contextmanager
def killed_after(changes):
    """Let so many more changes to files happen, and none after them but to the lock."""
    left = iter(range(changes))

    def dying(change):
        def step(path, *more):
            if "_locks" not in path and next(left, None) is None:
                raise Killed
            change(path, *more)

        return step

    steps = {name: dying(getattr(files, name)) for name in _CHANGES}
    with patch.multiple(files, **steps):
        try:
            yield
        except Killed:
            return


def _short(row):
    return row["source"].rpartition("/")[2].replace(".jpg", "") + "'" * row["frame"]
