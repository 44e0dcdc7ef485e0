"""Runs a stage on a page, and turns an exception into a `Failure` or an error of the job."""

import time
from collections.abc import Callable
from typing import Any

from inkbeam.schemas.blame import failure, loading
from inkbeam.schemas.events import telling_faults
from inkbeam.schemas.records import Failure, Outcome, Page
from inkbeam.transforms.models import Pinned


def attempt(
    outcome: Outcome, stage: str, step: Callable[[Page, Any], Page], pinned: Pinned
) -> Outcome:
    """Take a page one step further, or turn it into a failure."""
    if isinstance(outcome, Failure):
        return outcome
    with telling_faults():
        started = time.perf_counter()
        model = pinned.get()
        try:
            with loading():
                return step(outcome, model).timed(stage, time.perf_counter() - started)
        except Exception as error:
            return failure(outcome.ticket, stage, error)
