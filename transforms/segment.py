"""The stage that decodes scans, and finds and cuts their lines."""

import time
from collections import deque
from collections.abc import Collection, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import apache_beam as beam

from inkbeam.layout.scans import segment_file
from inkbeam.models.folder import ModelFolder
from inkbeam.schemas.compatibility import accepts_keyword
from inkbeam.schemas.events import tell, telling_faults
from inkbeam.schemas.records import Batch, Failure, Outcome, Page, PageRef, short_hash
from inkbeam.schemas.settings import Settings
from inkbeam.schemas.triton import Triton
from inkbeam.serving.networks import Networks, load_networks

# Pages whose lines go to Triton together, and pages that are cut meanwhile. More fill the width
# buckets better; a page's strips take about a megabyte.
PAGES_A_GROUP = 8


class Segment(beam.PTransform):
    """Finds and cuts lines: `Batch`es in, a `Page` with strips or a `Failure` out for each page.

    `crashing_files` holds the `short_hash` of the name of each file that is known to kill a worker.
    With `triton`, which may also stand second as in `Recognize`, the next pages are cut while later
    stages wait for the server.
    """

    @accepts_keyword("deadly", meaning="crashing_files")
    def __init__(
        self,
        settings: Settings = Settings(),
        crashing_files: Collection[str] | Triton | None = (),
        triton: Triton | str | None = None,
    ) -> None:
        super().__init__()
        ModelFolder.named(settings.model).description("segmenter")
        if isinstance(crashing_files, str | Triton):
            triton = crashing_files
            crashing_files = ()
        self._arguments = settings, frozenset(crashing_files or ()), Triton.of(triton)

    def expand(self, batches: Any) -> Any:
        return batches | beam.FlatMap(_segment, *self._arguments)


def _segment(
    batch: Batch, settings: Settings, crashing_files: frozenset[str], triton: Triton | None
) -> Iterator[Outcome]:
    with telling_faults():
        pages = _cut_pages(batch, _networks(settings, triton), settings, crashing_files)
        yield from _read_ahead(pages) if triton else pages


def _networks(settings: Settings, triton: Triton | None) -> Networks:
    if triton is None:
        return load_networks(settings.model)
    from inkbeam.serving.triton.client import load_client

    return load_client(triton, settings.model).networks


def _cut_pages(
    batch: Batch, networks: Networks, settings: Settings, crashing_files: frozenset[str]
) -> Iterator[Outcome]:
    for source in batch.sources:
        ticket, key = PageRef(source, 0, 1, batch.id, len(batch.sources)), short_hash(source.name)
        if key in crashing_files:
            yield Failure(ticket, "read", "a worker crashed or ran out of memory on it, twice")
            continue
        # Unless pages are read ahead, fused stages run inside the yield, so this covers them too.
        tell("holding", key)
        started = time.perf_counter()
        for outcome in segment_file(ticket, networks, settings.lines_from_xml, settings.limits):
            seconds = time.perf_counter() - started
            yield outcome.timed("segment", seconds) if isinstance(outcome, Page) else outcome
            tell("holding", key)
            started = time.perf_counter()
        tell("holding")


def _read_ahead(pages: Iterator[Outcome]) -> Iterator[Outcome]:
    """Prefetch pages on a second thread, so that cutting overlaps inference."""

    def cut_one() -> Outcome | None:
        outcome = next(pages, None)
        tell("holding")  # later stages are at other pages, and a crash there is not this file's
        return outcome

    cutter = ThreadPoolExecutor(1, "segment")
    try:
        coming = deque(cutter.submit(cut_one) for _ in range(PAGES_A_GROUP))
        while (outcome := coming.popleft().result()) is not None:
            coming.append(cutter.submit(cut_one))
            yield outcome
    finally:
        cutter.shutdown(wait=False, cancel_futures=True)
