"""The stage that lists the scans in a user's inputs."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import apache_beam as beam

from inkbeam.inputs.listing import count_first_pages, list_input
from inkbeam.output.staging import Staging
from inkbeam.schemas.events import telling_faults
from inkbeam.schemas.iiif import RequestLimit
from inkbeam.schemas.records import Source
from inkbeam.storage import files


@dataclass(frozen=True)
class PassedOver:
    """How many files of one input were not scans."""

    count: int


class ListSources(beam.PTransform):
    """Lists files, folders, globs, manifests and URLs: a `Source` a scan, a `PassedOver` an input.

    All workers together keep to `max_requests` HTTP requests at once, by meeting in `staging`.
    Without that, each process does.
    """

    def __init__(
        self,
        inputs: Sequence[str | os.PathLike[str]],
        staging: Staging | None = None,
        max_requests: int = RequestLimit.at_once,
    ) -> None:
        super().__init__()
        self._limit = RequestLimit(max_requests, staging.path("requests") if staging else None)
        self._inputs = [os.fspath(name) for name in inputs]
        count_first_pages(self._inputs, enough=1)

    def expand(self, begin: Any) -> Any:
        # As bytes, because Beam cannot encode a name that is not UTF-8.
        names = dict.fromkeys(os.fsencode(files.anchored(name)) for name in self._inputs)
        return begin | beam.Create(list(names), reshuffle=False) | beam.FlatMap(_list, self._limit)


def _list(name: bytes, limit: RequestLimit) -> Iterator[Source | PassedOver]:
    passed_over = 0
    with telling_faults():
        for source in list_input(os.fsdecode(name), limit):
            if source is None:
                passed_over += 1
            else:
                yield source
    yield PassedOver(passed_over)
