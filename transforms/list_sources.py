"""The stage that lists the scans in a user's inputs."""

import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import apache_beam as beam

from inkbeam.inputs.listing import are_few, count_first_pages, input_pieces
from inkbeam.inputs.sources import PATHS_A_PIECE, Piece, listed
from inkbeam.output.packs import BUCKETS, Pack, Packer, unpacked
from inkbeam.output.staging import Staging
from inkbeam.schemas.events import telling_faults
from inkbeam.schemas.iiif import RequestLimit
from inkbeam.schemas.records import Source
from inkbeam.storage import files

Pieces = Callable[[], Iterable[Piece]]

_RANGES_A_WORKER = 8  # of a store's keys; they are of unequal size
_MAX_SEEDS = 32


@dataclass(frozen=True)
class PassedOver:
    """How many files of a piece of the listing were not scans."""

    count: int


class Listing(beam.PTransform, ABC):
    """Lists files: one worker cuts the listing into pieces, and all finish them."""

    def __init__(self, pieces: Pieces, workers: int, staging: Staging | None = None) -> None:
        super().__init__()
        self.pieces, self.workers = pieces, workers
        self._staging = staging

    @abstractmethod
    def is_short(self) -> bool:
        """Tell whether one worker would have done before a shuffle had begun."""

    def expand(self, begin: Any) -> Any:
        if self.workers == 1 or self.is_short():
            return seeded(begin, 1, partial(_list_alone, self.pieces))
        dealt = seeded(begin, self.workers, partial(_deal, self.pieces, self._staging))
        return dealt | beam.GroupByKey() | beam.FlatMap(_list_bucket)


class ListSources(Listing):
    """Lists files, folders, globs, manifests and URLs: a `Source` a scan, and some `PassedOver`s.

    All workers together keep to `max_requests` HTTP requests at once, by meeting in `staging`.
    Without that, each process does. A long listing is cut up for so many `workers`.
    """

    def __init__(
        self,
        inputs: Sequence[str | os.PathLike[str]],
        staging: Staging | None = None,
        max_requests: int = RequestLimit.at_once,
        workers: int = 8,
    ) -> None:
        limit = RequestLimit(max_requests, staging.path("requests") if staging else None)
        given = [os.fspath(name) for name in inputs]
        count_first_pages(given, enough=1)
        self._names = list(dict.fromkeys(map(files.anchored, given)))
        shared = min(BUCKETS, _RANGES_A_WORKER * workers) // len(self._names)
        ranges = max(2, shared) if workers > 1 and len(self._names) < BUCKETS else 1
        super().__init__(partial(_pieces, self._names, ranges, limit), workers, staging)

    def is_short(self) -> bool:
        return are_few(self._names)


def seeded(begin: Any, workers: int, make: Callable[[], Iterable[Any]]) -> Any:
    """Start from what one worker makes. Dask's shuffles have as many partitions as seeds."""
    seeds = beam.Create(list(range(min(workers, _MAX_SEEDS))), reshuffle=False)
    return begin | "Seeds" >> seeds | "Begin" >> beam.FlatMap(_first_only, make)


def _first_only(seed: int, make: Callable[[], Iterable[Any]]) -> Iterator[Any]:
    with telling_faults():
        yield from () if seed else make()


def _pieces(names: Sequence[str], ranges: int, limit: RequestLimit) -> Iterator[Piece]:
    return (piece for name in names for piece in input_pieces(name, ranges, limit))


def _deal(pieces: Pieces, staging: Staging | None) -> list[tuple[int, Pack]]:
    packer = Packer[int](staging)
    for number, piece in enumerate(pieces()):
        packer.add(0, number % BUCKETS, piece, PATHS_A_PIECE)
    return packer.close()


def _list_bucket(bucket: tuple[int, Iterable[Any]]) -> Iterator[Source | PassedOver]:
    with telling_faults():
        yield from _list_alone(partial(unpacked, list(bucket[1]), 0))


def _list_alone(pieces: Pieces) -> Iterator[Source | PassedOver]:
    passed_over = 0
    for source in listed(pieces()):
        if source is None:
            passed_over += 1
        else:
            yield source
    yield PassedOver(passed_over)
