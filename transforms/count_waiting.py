"""The stage that counts the files to be read by group, for `inkbeam status`."""

from collections.abc import Iterator
from typing import Any

import apache_beam as beam

from inkbeam.output.staging import Staging, new_run_id
from inkbeam.output.waiting import BundleCounts
from inkbeam.schemas.events import telling_faults
from inkbeam.schemas.records import Source

_SOURCES_IN_HAND = 1024


class CountWaiting(beam.PTransform):
    """Passes `Source`s on as they are, and stages their counts by folder and manifest column."""

    def __init__(self, staging: Staging) -> None:
        super().__init__()
        self._count = _Count(staging, job=new_run_id())  # a run may start its job several times

    def expand(self, sources: Any) -> Any:
        return sources | beam.ParDo(self._count)


class _Count(beam.DoFn):
    def __init__(self, staging: Staging, job: str) -> None:
        self._staging, self._job = staging, job

    def start_bundle(self) -> None:
        self._counts, self._in_hand = BundleCounts(), list[Source]()

    def process(self, source: Source) -> Iterator[Source]:
        self._in_hand.append(source)
        if len(self._in_hand) >= _SOURCES_IN_HAND:
            self._counts.add(self._in_hand)
            self._in_hand = []
        yield source

    def finish_bundle(self) -> None:
        self._counts.add(self._in_hand)
        with telling_faults():
            self._counts.stage(self._staging, self._job)
