"""Turns an exception in a stage into a `Failure` of the page, or into an error of the job."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from inkbeam.layout.scans import failure
from inkbeam.schemas.errors import BadFileError, SetupError, UsageError
from inkbeam.schemas.events import telling_faults
from inkbeam.schemas.records import Failure, Outcome, Page
from inkbeam.schemas.settings import Settings


@contextmanager
def loading() -> Iterator[None]:
    """Treat a bad file as a fault of the set-up, in a step that opens no file of the page."""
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
        started = time.perf_counter()
        try:
            return step(outcome, settings).timed(stage, time.perf_counter() - started)
        except Exception as error:
            return failure(outcome.ticket, stage, error)
