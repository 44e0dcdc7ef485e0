"""Surveys only the pages that bear on a selection, and reads no part but those of the taken pages.

They are the pages that it takes, those that the ledger has, and those that decide the names of
either: their namesakes, and the two whose folders lie farthest apart.
"""

import sqlite3
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import chain, filterfalse, islice
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from inkbeam.export.choosing import (
    Chooser,
    Chosen,
    filled,
    first_of_each,
    group_values,
    joined,
    worst_of,
)
from inkbeam.export.ledger import Ledger
from inkbeam.export.namesakes import namesakes, outermost
from inkbeam.export.plan import PAGE, VOLUME, Plan
from inkbeam.export.request import Request
from inkbeam.export.survey import NAMED, Survey, settled
from inkbeam.export.table import Scope
from inkbeam.output.folder import Output
from inkbeam.output.groups import FOLDER, group_title
from inkbeam.output.integrity import require_whole
from inkbeam.output.lookup.blocks import Block, HashedSet, Snapshot
from inkbeam.output.lookup.following import Follower
from inkbeam.output.lookup.inventory import Listing
from inkbeam.output.parquet import among, noted_counts, plain_tuples
from inkbeam.storage import files

_FEW = 256  # pages that are worth asking the locator for; parts that are worth checking one by one
_OF_A_TITLE = ("iiif_manifest", "title")


class Narrowing:
    def __init__(self, output: Output, request: Request) -> None:
        self._output, self._request, self._follower = output, request, Follower(output)

    @property
    def columns(self) -> set[str]:
        return self._follower.current().columns

    def survey(self, db: sqlite3.Connection, ledger: Ledger) -> Survey:
        def fill(now: Snapshot) -> Survey:
            survey = Survey(db, self._request, is_settled and now.listing == first.listing)
            survey.selected, taken = self._taken(now.sound())
            chosen = joined(taken, _in_ledger(now, ledger))
            chosen = joined(chosen, namesakes(now, chosen, self._request))
            if self._request.key:
                for volume in _volumes(now, self._request.key):
                    survey.add_group(self._request.key, *volume)
            else:
                chosen = joined(chosen, outermost(now))
            for block, rows in chosen.items():
                entries = plain_tuples(block.entries(rows, ["part", *NAMED]))
                are_taken = np.isin(rows, taken.get(block, ())).tolist()
                survey.add_pages(
                    (part, row, None, is_taken)
                    for (part, *row), is_taken in zip(entries, are_taken, strict=True)
                )
            return survey

        first, is_settled = settled(self._output, self._follower.current, self._is_current)
        return self._follower.ask(fill)

    def _is_current(self, now: Snapshot) -> bool:
        if not (is_current := now.listing == Listing.of(self._output)):
            self._follower.expire()
        return is_current

    def scope(self) -> Scope:
        """Find the parts that have a selected page or error."""

        def find(now: Snapshot) -> Scope:
            chooser = Chooser(now.sound(), self._request.selection)

            def parts_in(block: Block) -> tuple[set[str], ...]:
                if not (mask := chooser.mask(block)).any():
                    return set(), set()
                rows = block.pages(mask), block.failures(mask)
                return tuple(set(block.entries(own, ["part"])[0].to_pylist()) for own in rows)

            found = now.each(parts_in, chooser.blocks()).values()
            pages, failed = (set[str]().union(*(own[at] for own in found)) for at in (0, 1))
            # An error has no columns of the manifest, but its file's pages may.
            failed |= pages & now.listing.with_errors
            return Scope({"pages": sorted(pages), "errors": sorted(failed)}, chooser)

        return self._follower.ask(find)

    def require_whole(self, parts: Sequence[str]) -> None:
        """Stop if a table lacks a part. All tables are listed only if these parts give cause."""
        output = self._output

        def is_whole(part: str) -> bool:
            tables = noted_counts(output.path("pages", part)) or {}
            return bool(tables) and all(files.exists(output.path(own, part)) for own in tables)

        has_all_pages = self._follower.current().listing.parts.issuperset(output.parts("lines"))
        if len(parts) > _FEW or not (
            has_all_pages and all(files.each(is_whole, parts, output.root))
        ):
            require_whole(output)

    def has_source(self, source: str) -> bool:
        return bool(self._follower.ask(lambda now: now.find("source", [source])))

    def unread_files(self, plan: Plan) -> list[str]:
        """List the files, folders and manifests that have no page, and that a volume may lack."""

        def find(now: Snapshot) -> list[str]:
            chooser = Chooser(now, self._request.selection)
            failed = (own.entries(own.failures(), ["source"]) for own in now.blocks if own.errors)
            sources = (source for own in failed for source in own[0].to_pylist())
            left = list(plan.failed_files(sources, lambda own: chooser.takes(None, own, {})))
            for block in now.blocks:  # the survey has only some of the pages
                if left:
                    read = block.column("source").take(block.pages())
                    end = max(f"{own}0" for own in left)  # which follows `#` and `/`
                    near = read.filter(pc.and_(pc.greater_equal(read, left[0]), pc.less(read, end)))
                    left = list(filterfalse(partial(_has_page, sorted(near.to_pylist())), left))
            return left

        return self._follower.ask(find)

    def _taken(self, now: Snapshot) -> tuple[int, Chosen]:
        """Count the pages that `--where` selects, and find those of them that are taken."""
        request, chooser = self._request, Chooser(now, self._request.selection)
        chosen = chooser.pages()
        selected = sum(map(len, chosen.values()))
        if request.worst:
            chosen = worst_of(now, chosen, request.worst)
        elif request.format == "truth":
            origins = ((own, own.column("origin").take(rows)) for own, rows in chosen.items())
            masks = ((own, among(cells, ["human"])) for own, cells in origins)
            chosen = filled({own: chosen[own][np.asarray(mask)] for own, mask in masks})
        elif request.format == "pdf" and "page_id" in chooser.own:  # a PDF has whole files
            sources = (own.column("source").take(rows).to_pylist() for own, rows in chosen.items())
            chosen = now.find("source", set(chain.from_iterable(sources)))
        return selected, chosen


def _in_ledger(now: Snapshot, ledger: Ledger) -> Chosen:
    def page_ids() -> Iterator[str]:
        yield from (unit.removeprefix(PAGE) for unit in ledger.units(PAGE))
        yield from (own for record in ledger.starting_with(VOLUME) for own in record.members)

    if len(first := list(islice(page_ids(), _FEW))) < _FEW:
        return now.find("page_id", first)
    known = HashedSet(page_ids())
    return filled(now.each(lambda own: own.pages(known.mask(own.column("page_id"))), now.blocks))


def _volumes(now: Snapshot, key: str) -> Iterator[tuple[str, str, bool]]:
    """Yield every volume's value, each title that its pages give it, and if it is on the web."""
    seen: set[tuple[object, ...]] = set()
    for block in now.blocks:
        values, rows = group_values(block, key), block.pages()
        on_web = np.asarray(block.column("on_web"))[rows] & (key == FOLDER)
        plain, _ = first_of_each(values, rows[~on_web])
        found: list[tuple[Any, ...]] = [(own, False) for own in plain.to_pylist()]
        if on_web.any():
            metadata = block.column("metadata")
            columns = {"value": values, "on_web": np.ones(block.size, bool)}
            columns |= {own: pc.map_lookup(metadata, own, "last") for own in _OF_A_TITLE}
            groups = pa.table(columns).take(rows[on_web]).group_by(list(columns), use_threads=False)
            found += plain_tuples(groups.aggregate([]))
        for value, is_on_web, *marks in filterfalse(seen.__contains__, found):
            title = group_title(key, value, dict(zip(_OF_A_TITLE, marks, strict=False)))
            yield value, title, is_on_web
        seen.update(found)


def _has_page(sources: list[str], name: str) -> bool:
    """Tell whether sorted sources have this one, or one in it."""

    def first_from(start: str) -> str:
        return sources[at] if (at := bisect_left(sources, start)) < len(sources) else ""

    return first_from(name) == name or any(first_from(name + s).startswith(name + s) for s in "#/")
