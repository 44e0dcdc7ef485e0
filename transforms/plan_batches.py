"""The stage that groups files into batches."""

import math
import zlib
from collections.abc import Collection, Iterable, Iterator
from typing import Any

import apache_beam as beam

from inkbeam.schemas.records import Batch, Source, short_hash

MAX_FILES_A_BATCH = 64
_BATCHES_A_WORKER = 4  # so that workers end at about the same time
_FILES_A_GROUP = 100_000  # sorted together, in one worker's memory


class PlanBatches(beam.PTransform):
    """Groups `Source`s into `Batch`es of up to 64 files, or fewer to keep `workers` busy."""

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
    key = _part_of(source) or source.name
    return zlib.crc32(key.encode()) % math.ceil(total / _FILES_A_GROUP), source


def _part_of(source: Source) -> str:
    """Name a file's part. Its files stay together, to be read or to be rewritten."""
    return source.part or source.held_in or ""


def _cut_group(group: tuple[int, Iterable[Source]], total: int, workers: int) -> Iterator[Batch]:
    return cut_batches(set(group[1]), total, workers)


def cut_batches(some: Collection[Source], total: int, workers: int) -> Iterator[Batch]:
    """Cut `some` of a job's `total` files into batches."""
    if not some:
        return
    size = min(MAX_FILES_A_BATCH, math.ceil(total / (workers * _BATCHES_A_WORKER)))
    # The local runner deals batches round and never moves one. So that each worker's share costs
    # the same, they are as many for each, and new scans are dealt to them by size. Dealt by name,
    # one worker would get all the rectos and another the blank versos.
    count = min(len(some), math.ceil(len(some) / size / workers) * workers)
    new = sorted(
        (source for source in some if not _part_of(source)),
        key=lambda source: (source.size, short_hash(source.name)),
    )
    ordered = [source for first in range(count) for source in new[first::count]]
    ordered += sorted(filter(_part_of, some), key=_by_place)
    for n in range(count):
        chosen = sorted(
            ordered[n * len(some) // count : (n + 1) * len(some) // count], key=_by_place
        )
        yield Batch(short_hash("\0".join(source.name for source in chosen))[:16], tuple(chosen))


def _by_place(source: Source) -> tuple[str, str]:
    return _part_of(source), source.name
