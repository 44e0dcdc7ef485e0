"""The stages that read pages. Each passes a `Failure` on untouched."""

from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from typing import Any

import apache_beam as beam

from inkbeam.layout.scans import failure, segment_file
from inkbeam.models.folder import ModelFolder
from inkbeam.schemas.faults import BadFileError, SetupError, UsageError
from inkbeam.schemas.records import Batch, Failure, Outcome, Page, Ticket, short_hash
from inkbeam.schemas.settings import Settings
from inkbeam.serving.networks import load_networks
from inkbeam.storage.events import tell, telling_faults


@contextmanager
def loading() -> Iterator[None]:
    """Around steps that open no file of the page: a bad file there is a fault of the set-up."""
    try:
        yield
    except (BadFileError, UsageError) as error:
        raise SetupError(str(error)) from error


def attempt(
    outcome: Outcome, stage: str, step: Callable[[Page, Settings], Page], settings: Settings
) -> Outcome:
    """Take a page one step further, or turn it into a failure."""
    if isinstance(outcome, Failure):
        return outcome
    with telling_faults():
        try:
            return step(outcome, settings)
        except Exception as error:
            return failure(outcome.ticket, stage, error)


class Segment(beam.PTransform):
    """`Batch`es in; for each page out, a `Page` whose lines have strips, or a `Failure`.

    `deadly` holds the `short_hash` of the name of each file that is known to kill a worker.
    """

    def __init__(self, settings: Settings = Settings(), deadly: Collection[str] = ()) -> None:
        super().__init__()
        ModelFolder.named(settings.model).description("segmenter")
        self._settings, self._deadly = settings, frozenset(deadly)

    def expand(self, batches: Any) -> Any:
        return batches | beam.FlatMap(_segment, self._settings, self._deadly)


def _segment(batch: Batch, settings: Settings, deadly: frozenset[str]) -> Iterator[Outcome]:
    for source in batch.sources:
        ticket, key = Ticket(source, 0, 1, batch.id, len(batch.sources)), short_hash(source.name)
        if key in deadly:
            yield Failure(ticket, "read", "a worker crashed or ran out of memory on it, twice")
            continue
        with telling_faults():
            networks = load_networks(settings.model)
            tell("holding", key)  # fused stages run inside the yield, so this covers them too
            yield from segment_file(ticket, networks, settings.lines_from_xml)
            tell("holding")


class Recognize(beam.PTransform):
    """Trades each line's strip for its pruned posteriors, and drops found lines with no text."""

    def __init__(self, settings: Settings = Settings()) -> None:
        super().__init__()
        ModelFolder.named(settings.model).alphabet()
        self._settings = settings

    def expand(self, pages: Any) -> Any:
        return pages | beam.Map(attempt, "recognize", _recognize, self._settings)


def _recognize(page: Page, settings: Settings) -> Page:
    return load_networks(settings.model).recognize(page)
