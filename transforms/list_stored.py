"""The stage that lists an output's files, to decode them again."""

from collections.abc import Iterator
from functools import partial

from inkbeam.inputs.sources import Piece
from inkbeam.output.folder import Output
from inkbeam.output.from_rows import stored_refs
from inkbeam.output.stored_files import has_few_parts
from inkbeam.schemas.records import Source
from inkbeam.transforms.list_sources import Listing


class ListStored(Listing):
    """Lists an output: a `Source` for each file that it holds pages or errors of."""

    def __init__(self, output: Output, workers: int = 8) -> None:
        super().__init__(partial(_pieces, output), workers)
        self._output = output

    def is_short(self) -> bool:
        return has_few_parts(self._output)


def _pieces(output: Output) -> Iterator[Piece]:
    return (partial(_sources, output, part) for part in output.all_parts())


def _sources(output: Output, part: str) -> set[Source]:
    return {ticket.source for ticket, _ in stored_refs(output, part)}
