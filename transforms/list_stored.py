"""The stage that lists an output's files, to decode them again."""

from typing import Any

import apache_beam as beam

from inkbeam.output.folder import Output
from inkbeam.output.from_rows import stored_refs
from inkbeam.schemas.events import telling_faults
from inkbeam.schemas.records import Source


class ListStored(beam.PTransform):
    """Lists an output: a `Source` for each file that it holds pages or errors of."""

    def __init__(self, output: Output) -> None:
        super().__init__()
        self._output = output

    def expand(self, begin: Any) -> Any:
        # The empty name stands for no part: some runners cannot start from nothing.
        parts = self._output.all_parts() or [""]
        return begin | beam.Create(parts) | beam.FlatMap(_sources, self._output)


def _sources(part: str, output: Output) -> set[Source]:
    with telling_faults():
        return {ticket.source for ticket, _ in stored_refs(output, part)} if part else set()
