"""The stage that begins no batch after `--max-hours`."""

import math
import time
from typing import Any

import apache_beam as beam


class StopAtDeadline(beam.PTransform):
    """Lets no batch begin after a time, in seconds since the epoch."""

    def __init__(self, deadline: float | None) -> None:
        super().__init__()
        self._deadline = math.inf if deadline is None else deadline

    def expand(self, batches: Any) -> Any:
        return batches | beam.Filter(lambda _, end: time.time() < end, self._deadline)
