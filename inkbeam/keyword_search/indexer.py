"""Keeps the search index in line with an output's parts. The caller holds the output's lock.

A new segment is whole before those that it replaces are removed, and queries pass over what is
replaced or stale. So this may be killed at any moment.
"""

import logging
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import TypeVar

import numpy as np

from inkbeam.keyword_search.adoption import Adoption, Missing
from inkbeam.keyword_search.building import Draft, new_name
from inkbeam.keyword_search.catalogs import Catalog
from inkbeam.keyword_search.chunks import UnusableSegmentError
from inkbeam.keyword_search.first_format import FirstSegment, convert
from inkbeam.keyword_search.index_folder import (
    list_files,
    open_segments,
    remove_files,
    remove_segments,
    with_catalog,
)
from inkbeam.keyword_search.loading import SLICE_PAGES, read_page_posteriors
from inkbeam.keyword_search.merge_policy import due_merges, smallest, with_purges
from inkbeam.keyword_search.page_posteriors import PagePosteriors
from inkbeam.keyword_search.rewriting import rewrite
from inkbeam.keyword_search.segments import CATALOG, FOLDER, SEGMENT, Segment
from inkbeam.output.folder import Output
from inkbeam.schemas.errors import SetupError
from inkbeam.storage import files

Result = TypeVar("Result")

_DRAFT_PAGES = 384  # with one more slice, what is indexed in memory at a time

log = logging.getLogger(__name__)


def update_index(output: Output) -> None:
    """Index the pages that no segment has, purge those that have gone, and merge small segments.

    Larger merges are left to workers.
    """

    def update() -> None:
        segments = _follow(output, [], index_missing=True)
        for group in with_purges(due_merges(smallest(segments)), segments):
            rewrite(group, output.path(FOLDER, new_name()))
            remove_segments(output, group)
        files.sweep_drafts(output.path(FOLDER), time.time())

    _past_damage(output, update)


def follow_parts(output: Output, known: Sequence[Segment], index_missing: bool) -> list[Segment]:
    """Tell the segments what has become of their pages, and return them."""
    return _past_damage(output, partial(_follow, output, known, index_missing))


def convert_index(output: Output) -> None:
    """Convert the segments of format 1. They know pages only by part, so this precedes a change."""
    names = files.names_in(output.path(FOLDER))
    if others := [name for name in names if not name.endswith((SEGMENT, CATALOG))]:
        _past_damage(output, partial(sound_segments, output))
        remove_files(output, others)  # also a folder that has only a killed writer's draft


def sound_segments(output: Output, known: Iterable[Segment] = ()) -> list[Segment]:
    """Open the segments, in today's format, and remove everything else in the index's folder."""
    segments = open_segments(output, sizes := list_files(output), partial(discard, output), known)
    kept = {name for own in segments for name in (own.name, own.catalog.file.name)}
    remove_files(output, {path.partition("/")[0] for path in sizes} - kept)
    if not (earlier := [own for own in segments if isinstance(own, FirstSegment)]):
        return segments
    parts = set(output.parts("pages"))
    for segment in earlier:
        convert(output, segment, parts)
        remove_segments(output, [segment])
    return sound_segments(output)


def discard(output: Output, error: UnusableSegmentError) -> None:
    """Remove a file, even one of a newer format: it may hold a scan since withdrawn."""
    log.warning("%s %s, and is built again.", output.path(FOLDER, error.name), error.cause)
    remove_files(output, [error.name])


def _past_damage(output: Output, work: Callable[[], Result]) -> Result:
    while True:
        try:
            return work()
        except UnusableSegmentError as error:
            discard(output, error)


def _follow(output: Output, known: Sequence[Segment], index_missing: bool) -> list[Segment]:
    amend = partial(with_catalog, output=output)
    adoption = Adoption(output, sound_segments(output, known), output.parts("pages"), amend)
    builder = _Builder(output)
    for missing in adoption.run(_leave_out):
        if index_missing:
            builder.add(missing)
    builder.flush()
    remove_segments(output, [own for own in adoption.segments if not own.live])
    segments = [own for own in adoption.segments if own.live]
    return sound_segments(output, segments) if builder.has_written else segments


def _leave_out(error: SetupError) -> None:
    log.warning("%s. It is left out of the search index.", error)


class _Builder:
    """Indexes pages from the tables, and gathers them into segments."""

    def __init__(self, output: Output) -> None:
        self._output, self.has_written = output, False
        self._pages: list[PagePosteriors | None] = []
        self._catalogs: list[Catalog] = []

    def add(self, missing: Missing) -> None:
        for at in range(0, len(missing.pages), SLICE_PAGES):
            rows = missing.pages[at : at + SLICE_PAGES]
            try:
                page_ids = rows["page_id"].to_pylist()
                self._pages += read_page_posteriors(self._output, missing.part, page_ids)
            except SetupError as error:
                _leave_out(error)
                return
            self._catalogs.append(Catalog.of_part(missing.part, missing.total, rows, np.zeros(0)))
            if len(self._pages) >= _DRAFT_PAGES:
                self.flush()

    def flush(self) -> None:
        if self._pages:
            draft = Draft.of(self._pages)
            catalog = replace(Catalog.joined(self._catalogs), years=draft.years)
            files.write(self._output.path(FOLDER, new_name()), draft.to_bytes(catalog))
            self._pages, self._catalogs, self.has_written = [], [], True
