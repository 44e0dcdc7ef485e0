"""Completes records' dates from the page before, once both pages are in the tables.

Workers see no page's neighbours, since batches are dealt by size. So a record keeps what its own
page says, and this pass settles it again wherever new parts have come. The result depends only on
the tables, and not on the order in which pages were read.
"""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from typing import Any, NamedTuple

import pyarrow as pa

from inkbeam.entities.dates import DateSpan
from inkbeam.entities.registers.partial_dates import Partial
from inkbeam.entities.registers.settling import OwnDate, manifest_span, settle
from inkbeam.output.commit_log import Commit
from inkbeam.output.edits import with_column
from inkbeam.output.folder import Output
from inkbeam.output.json_files import read_json, write_json
from inkbeam.output.page_order import PagePlace
from inkbeam.output.parquet import plain_tuples
from inkbeam.output.publisher import Publisher
from inkbeam.output.swaps import Swap
from inkbeam.schemas.records import WrittenDate, short_hash
from inkbeam.storage import files

# For each part that has been settled: the hashes of its folders that have a date left open.
_SETTLED = "_dates.json"
_PAGE_COLUMNS = ["page_id", "source", "frame", "frame_count", "metadata"]
_RECORD_COLUMNS = ["page_id", "record", "fields", "date_written", *OwnDate._fields]

Changes = dict[str, dict[tuple[str, int], OwnDate]]  # by part, then by page and record


class _Page(NamedTuple):
    place: PagePlace
    part: str
    page_id: str
    manifest: DateSpan | None
    written: list[WrittenDate | None]
    stored: list[OwnDate]

    @property
    def is_open(self) -> bool:
        return any(own and "X" in own.value for own in self.written)

    def abridged(self) -> "_Page":
        """Keep only the last date of a page that needs none from outside."""
        if self.is_open:
            return self
        last = [own for own in self.written if own and own.source != "text"][-1:]
        return self._replace(written=[*last], stored=[])


def carry_dates(publisher: Publisher) -> None:
    """Settle the dates of new parts, and of the pages that follow theirs."""
    output = publisher.output
    parts, path = output.parts("pages"), output.path(_SETTLED)
    known: dict[str, list[str]] = read_json(path)["parts"] if files.exists(path) else {}
    if known.keys() == set(parts):
        return
    for swap in publisher.swaps:
        if swap.has_same_dates and swap.old in known:
            known[swap.new] = known[swap.old]
    open_in, touched = {part: known.get(part, []) for part in parts}, set()
    changes: Changes = defaultdict(dict)
    for part in (part for part in parts if part not in known):
        pages = list(_pages(output, part))
        touched |= {short_hash(page.place.folder) for page in pages}
        open_in[part] = sorted({short_hash(page.place.folder) for page in pages if page.is_open})
        for page in pages:
            if not page.is_open:  # its manifest may have been amended
                _settle(page, None, changes)
    if folders := touched.intersection(own for each in open_in.values() for own in each):
        pages = [page.abridged() for part in parts for page in _pages(output, part, folders)]
        before, last = None, None
        for page in sorted(pages, key=lambda page: page.place):
            last = _settle(page, last if before and page.place.follows(before) else None, changes)
            before = page.place
    for part, own in changes.items():
        open_in[_rewrite(publisher, part, own)] = open_in.pop(part)
    files.delete(publisher.staging.path())
    write_json(path, {"parts": open_in})


def _pages(output: Output, part: str, folders: Collection[str] | None = None) -> Iterator[_Page]:
    pages = [
        row
        for row in plain_tuples(output.read("pages", part, _PAGE_COLUMNS))
        if folders is None or short_hash(row[1].rpartition("/")[0]) in folders
    ]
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
        yield _Page(place, part, page_id, manifest_span(metadata), *columns)


def _settle(page: _Page, before: Partial | None, changes: Changes) -> Partial | None:
    dates, last = settle(page.written, page.manifest, before)
    for record, (date, stored) in enumerate(zip(dates, page.stored, strict=False)):
        if date != stored:
            changes[page.part][page.page_id, record] = date
    return last


def _rewrite(publisher: Publisher, part: str, dates: Mapping[tuple[str, int], OwnDate]) -> str:
    """Swap a part for a copy with these dates, and return the copy's name."""

    def redated(rows: pa.Table) -> pa.Table:
        keys = plain_tuples(rows.select(["page_id", "record"]))
        stored = plain_tuples(rows.select(OwnDate._fields))
        own = [dates.get(key, date) for key, date in zip(keys, stored, strict=True)]
        for n, name in enumerate(OwnDate._fields):
            rows = with_column(rows, name, [date[n] for date in own])
        return rows

    commit, groups = Commit(publisher.staging), publisher.output.groups("records", part)
    copy = commit.rewrite_tables(part, {"records": map(redated, groups)})
    publisher.carry_out(commit)
    publisher.swaps.append(Swap(part, copy, frozenset(page_id for page_id, _ in dates)))
    return copy
