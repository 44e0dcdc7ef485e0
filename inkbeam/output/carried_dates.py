"""Completes records' dates from the page before, once both pages are in the tables.

Workers see no page's neighbours, since batches are dealt by size. So a record keeps what its own
page says, and this pass settles it again in each folder that has changed. The result depends only
on the tables, and not on the order in which pages were read.
"""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from inkbeam.entities.dates import DateSpan
from inkbeam.entities.registers.settling import OwnDate, manifest_span, settle
from inkbeam.output.commit_log import Commit
from inkbeam.output.date_survey import folders_of, survey_dates
from inkbeam.output.edits import with_column
from inkbeam.output.folder import Output
from inkbeam.output.lookup.locator import parts_with
from inkbeam.output.lookup.upkeep import update_lookups
from inkbeam.output.page_order import PagePlace
from inkbeam.output.parquet import plain_tuples
from inkbeam.output.publisher import Publisher
from inkbeam.output.splicing import changed
from inkbeam.output.swaps import Swap
from inkbeam.schemas.records import WrittenDate
from inkbeam.schemas.tables import SCHEMAS
from inkbeam.storage import files

_PAGE_COLUMNS = ["page_id", "source", "frame", "frame_count", "metadata"]
_RECORD_COLUMNS = ["page_id", "record", "fields", "date_written", *OwnDate._fields]
_MAX_PARTS_HERE = 200  # some ten seconds of work. More are left to workers, where there are any

Redating = dict[tuple[str, int], OwnDate]  # by page and record
# Has workers settle these folders, whose pages lie in these parts, and swaps in their copies.
OnWorkers = Callable[[Sequence[str], frozenset[str]], None]


class DatedPage(NamedTuple):
    place: PagePlace
    part: str
    page_id: str
    manifest: DateSpan | None
    written: list[WrittenDate | None]
    stored: list[OwnDate]

    def abridged(self) -> "DatedPage":
        """Keep only the last date of a page that is right and needs none from outside."""
        is_open = any(own and "X" in own.value for own in self.written)
        if is_open or settle(self.written, self.manifest)[0] != self.stored:
            return self
        last = [own for own in self.written if own and own.source != "text"][-1:]
        return self._replace(written=[*last], stored=[])


def carry_dates(publisher: Publisher, on_workers: OnWorkers | None = None) -> None:
    """Settle the dates of new pages, and of the pages that follow them."""
    output = publisher.output
    if not (survey := survey_dates(output, publisher.lineage)):
        return
    if survey.due:
        listing = update_lookups(output)
        parts = parts_with(output, [f"{folder}/" for folder in survey.due], listing)
        if on_workers and len(parts) > _MAX_PARTS_HERE:
            on_workers(parts, survey.due)
        else:
            _settle_here(publisher, parts, survey.due)
    survey.mark_settled(output)
    publisher.lineage.folders.clear()


def pages_in(
    output: Output, parts: Sequence[str], folders: Collection[str]
) -> dict[str, list[DatedPage]]:
    """Read what these parts have of these folders, by folder."""
    wanted, by_folder = pa.array(list(folders), pa.string()), defaultdict(list)
    read = partial(_pages, output, folders=wanted)
    for pages in files.each(
        lambda part: [own.abridged() for own in read(part)], parts, output.root
    ):
        for page in pages:
            by_folder[page.place.folder].append(page)
    return dict(by_folder)


def redatings(pages: Iterable[DatedPage]) -> dict[str, Redating]:
    """Settle whole folders, and give the dates that change, by part."""
    changes: dict[str, Redating] = defaultdict(dict)
    before, last = None, None
    for page in sorted(pages, key=lambda page: page.place):
        follows: bool = before is not None and page.place.follows(before)
        dates, last = settle(page.written, page.manifest, last if follows else None)
        for record, (date, stored) in enumerate(zip(dates, page.stored, strict=False)):
            if date != stored:
                changes[page.part][page.page_id, record] = date
        before = page.place
    return dict(changes)


def stage_redated(commit: Commit, part: str, dates: Redating) -> str:
    """Stage a copy of a part with these dates, and return the copy's name."""

    def redated(rows: pa.Table) -> pa.Table:
        keys = plain_tuples(rows.select(["page_id", "record"]))
        stored = plain_tuples(rows.select(OwnDate._fields))
        own = [dates.get(key, date) for key, date in zip(keys, stored, strict=True)]
        for n, name in enumerate(OwnDate._fields):
            rows = with_column(rows, name, [date[n] for date in own])
        return rows

    path, where = commit.staging.output.path("records", part), ("page_id", {i for i, _ in dates})
    return commit.rewrite_tables(
        part, {"records": changed(path, SCHEMAS["records"], where, redated)}
    )


def _settle_here(publisher: Publisher, parts: Sequence[str], folders: Collection[str]) -> None:
    by_folder = pages_in(publisher.output, parts, folders)
    commit, swaps = Commit(publisher.staging), []
    for part, dates in redatings(page for own in by_folder.values() for page in own).items():
        page_ids = frozenset(page_id for page_id, _ in dates)
        swaps.append(Swap(part, stage_redated(commit, part, dates), page_ids))
    if swaps:
        publisher.carry_out(commit)
        publisher.swaps += swaps


def _pages(output: Output, part: str, folders: pa.Array) -> Iterator[DatedPage]:
    held = output.read("pages", part, _PAGE_COLUMNS)
    pages = list(plain_tuples(held.filter(pc.is_in(folders_of(held["source"]), folders))))
    if not pages:
        return
    rows = output.read("records", part, _RECORD_COLUMNS, ("page_id", [row[0] for row in pages]))
    # An earlier release dated records in another way, and gave them no `fields`.
    rows = rows.filter(rows["fields"].is_valid()).drop_columns("fields").sort_by("record")
    records: dict[str, list[tuple[Any, ...]]] = defaultdict(list)
    for page_id, _, written, *date in plain_tuples(rows):
        records[page_id].append((written and WrittenDate(**written), OwnDate(*date)))
    for page_id, source, frame, frame_count, metadata in pages:
        position = dict(metadata or ()).get("iiif_position")
        own, place = records[page_id], PagePlace.of(source, frame, frame_count, position)
        columns = [written for written, _ in own], [stored for _, stored in own]
        yield DatedPage(place, part, page_id, manifest_span(metadata), *columns)
