"""Chooses among the files that need reading, and deals them out in batches."""

import math
import time
import zlib
from collections.abc import Collection, Iterable, Iterator
from typing import Any

import apache_beam as beam

from inkbeam.schemas.records import Batch, Source, short_hash

MOST_FILES_A_BATCH = 64
_BATCHES_A_WORKER = 4  # so that workers end at about the same time
_FILES_A_GROUP = 100_000  # sorted together, in one worker's memory


class PlanBatches(beam.PTransform):
    """`Source`s in, `Batch`es out: of up to 64 files, or fewer to keep `workers` busy."""

    def __init__(self, workers: int = 1) -> None:
        super().__init__()
        if workers < 1:
            raise ValueError("PlanBatches needs at least one worker")
        self._workers = workers

    def expand(self, listed: Any) -> Any:
        sources = listed | beam.Filter(lambda record: isinstance(record, Source))
        total = beam.pvalue.AsSingleton(sources | beam.combiners.Count.Globally())
        return (
            sources
            | beam.Map(_by_group, total)
            | beam.GroupByKey()
            | beam.FlatMap(_cut_group, total, self._workers)
        )


def _by_group(source: Source, total: int) -> tuple[int, Source]:
    """The files of a stored part stay together."""
    key = source.part or source.name
    return zlib.crc32(key.encode()) % math.ceil(total / _FILES_A_GROUP), source


def _cut_group(group: tuple[int, Iterable[Source]], total: int, workers: int) -> Iterator[Batch]:
    return cut_batches(set(group[1]), total, workers)


def cut_batches(some: Collection[Source], total: int, workers: int) -> Iterator[Batch]:
    """Batches of `some` of a job's `total` files."""
    sources = sorted(some, key=lambda source: (source.part or "", source.name))
    if not sources:
        return
    size = min(MOST_FILES_A_BATCH, math.ceil(total / (workers * _BATCHES_A_WORKER)))
    # The local runner deals batches round and never moves one. So that each worker's share costs
    # the same, they are as many for each, and each takes scans from all over the listing.
    count = min(len(sources), math.ceil(len(sources) / size / workers) * workers)
    for n in range(count):
        neighbours = slice(n * len(sources) // count, (n + 1) * len(sources) // count)
        chosen = tuple(sources[neighbours] if sources[0].part else sources[n::count])
        yield Batch(short_hash("\0".join(source.name for source in chosen))[:16], chosen)


class Spread(beam.PTransform):
    """Deals batches out to the workers. Without it, a runner would read them all in one task."""

    def expand(self, batches: Any) -> Any:
        keyed = batches | beam.Map(lambda batch: (batch.id, batch))
        return keyed | beam.GroupByKey() | beam.MapTuple(lambda _, same: next(iter(same)))


class Choose(beam.PTransform):
    """Keeps the `Source`s of one of several turns, and of those at most `sample`, at random."""

    def __init__(self, turn: int, turns: int, sample: int | None) -> None:
        super().__init__()
        self._turn, self._turns, self._sample = turn, turns, sample

    def expand(self, sources: Any) -> Any:
        if self._turns > 1:
            sources |= beam.Filter(_has_turn, self._turn, self._turns)
        if self._sample is None:
            return sources
        return sources | beam.combiners.Sample.FixedSizeGlobally(self._sample) | beam.FlatMap(list)


def _has_turn(source: Source, turn: int, turns: int) -> bool:
    return int(short_hash(source.name), 16) % turns == turn


class Until(beam.PTransform):
    """Lets no batch begin after a time, in seconds since the epoch."""

    def __init__(self, deadline: float | None) -> None:
        super().__init__()
        self._deadline = math.inf if deadline is None else deadline

    def expand(self, batches: Any) -> Any:
        return batches | beam.Filter(lambda _, end: time.time() < end, self._deadline)
