"""The stage that decodes scans, and finds and cuts their lines."""

import time
from collections import deque
from collections.abc import Collection, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any

import apache_beam as beam

from inkbeam.layout.scans import segment_file
from inkbeam.schemas.compatibility import accepts_keyword
from inkbeam.schemas.events import tell, telling_faults
from inkbeam.schemas.records import Batch, Failure, Outcome, Page, PageRef, short_hash
from inkbeam.schemas.settings import Settings
from inkbeam.schemas.triton import Triton
from inkbeam.serving.networks import Networks
from inkbeam.transforms.models import Pinned, open_networks

# Pages whose lines go to Triton together, and pages that are cut meanwhile. More fill the width
# buckets better; a page's strips take about a megabyte.
PAGES_A_GROUP = 8
_CRASHED = "a worker crashed or ran out of memory on it, twice"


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
        if isinstance(crashing_files, str | Triton):
            triton = crashing_files
            crashing_files = ()
        server, networks = Triton.of(triton), Pinned(open_networks, settings)
        self._arguments = settings, frozenset(crashing_files or ()), server, networks

    def expand(self, batches: Any) -> Any:
        return batches | beam.FlatMap(_segment, *self._arguments)


def _segment(
    batch: Batch,
    settings: Settings,
    crashing_files: frozenset[str],
    triton: Triton | None,
    networks: Pinned,
) -> Iterator[Outcome]:
    with telling_faults():
        pages = _cut_pages(batch, _networks(networks, settings, triton), settings, crashing_files)
        yield from _read_ahead(pages) if triton else pages


def _networks(pinned: Pinned, settings: Settings, triton: Triton | None) -> Networks:
    own = pinned.get()  # which checks the model, also where a server runs it
    if triton is None:
        return own
    from inkbeam.serving.triton.client import load_client

    return load_client(triton, settings.model, pinned.fingerprint).networks


def _cut_pages(
    batch: Batch, networks: Networks, settings: Settings, crashing_files: frozenset[str]
) -> Iterator[Outcome]:
    for source in batch.sources:
        ticket = PageRef(source, 0, 1, batch.id, len(batch.sources))
        pages = ticket.pages()
        crashing = [p for p in pages if crashing_files & {short_hash(source.name), _key(p)}]
        yield from (Failure(page, "read", _CRASHED) for page in crashing)
        if crashing:
            pages = [page for page in pages if page not in crashing]
            if not pages:
                continue
            ticket = replace(ticket, source=replace(source, frames=tuple(p.frame for p in pages)))
        # Unless pages are read ahead, fused stages run inside the yield, so this covers them too.
        keys = [_key(page) for page in pages]
        tell("holding", keys[0])
        started = time.perf_counter()
        outcomes = segment_file(ticket, networks, settings.lines_from_xml, settings.limits)
        for done, outcome in enumerate(outcomes, 1):
            seconds = time.perf_counter() - started
            if crashing:  # it is counted with those
                outcome = replace(outcome, ticket=pages[done - 1])
            yield outcome.timed("segment", seconds) if isinstance(outcome, Page) else outcome
            tell("holding", keys[min(done, len(keys) - 1)])
            started = time.perf_counter()
        tell("holding")


def _key(page: PageRef) -> str:
    """Name what a crash is laid to: one page of a volume, or else the file."""
    name = page.source.name
    return short_hash(f"{name}\0{page.frame}" if page.frame_count > 1 else name)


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
