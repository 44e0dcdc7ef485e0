"""The stage that groups files, and pieces of volumes, into batches."""

import math
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import apache_beam as beam
from apache_beam.transforms.window import GlobalWindows

from inkbeam.images.volumes import MIN_PAGES_A_PIECE
from inkbeam.output.packs import Pack, Packer, bucket_of, unpacked
from inkbeam.output.staging import Staging
from inkbeam.schemas.events import telling_faults
from inkbeam.schemas.records import Batch, Source, short_hash

MAX_FILES_A_BATCH = 64  # and pages, of the files whose length is known
_BATCHES_A_WORKER = 4  # so that workers end at about the same time
_FILES_A_GROUP = 30_000  # sorted together, in one worker's memory


class PlanBatches(beam.PTransform):
    """Groups `Source`s into `Batch`es of up to 64 pages, or fewer to keep `workers` busy.

    Many sources wait in `staging`, if that is given, and not in a worker's memory.
    """

    def __init__(self, workers: int = 1, staging: Staging | None = None) -> None:
        super().__init__()
        if workers < 1:
            raise ValueError("PlanBatches needs at least one worker")
        self._workers, self._staging = workers, staging

    def expand(self, listed: Any) -> Any:
        packed = listed | beam.ParDo(PackSources(self._staging))
        return packed | beam.GroupByKey() | beam.FlatMap(_cut_all, self._workers)


class _Packed(NamedTuple):
    files: int
    packs: list[tuple[int, Pack]]


class PackSources(beam.DoFn):
    """Packs and counts a bundle's `Source`s for `in_groups`, as one element with the key 0."""

    def __init__(self, staging: Staging | None) -> None:
        self._staging = staging

    def start_bundle(self) -> None:
        self._packer, self._count = Packer[int](self._staging), 0

    def process(self, record: object) -> Iterator[tuple[int, Any]]:
        if isinstance(record, Source):
            self._count += 1
            with telling_faults():
                self._packer.add(0, bucket_of(_part_of(record) or record.name), record)
        yield from ()

    def finish_bundle(self) -> Iterator[Any]:
        if self._count:
            with telling_faults():
                yield GlobalWindows.windowed_value((0, _Packed(self._count, self._packer.close())))


def in_groups(packed: Sequence[_Packed]) -> Iterator[tuple[set[Source], int]]:
    """Unpack a job's sources, one group at a time, each with the number of them all."""
    total = sum(own.files for own in packed)
    groups: list[list[Pack]] = [[] for _ in range(math.ceil(total / _FILES_A_GROUP))]
    for bucket, pack in (pair for own in packed for pair in own.packs):
        groups[bucket % len(groups)].append(pack)
    return ((set(unpacked(packs, 0)), total) for packs in groups)


def _part_of(source: Source) -> str:
    """Name a file's part. Its files stay together, to be read or to be rewritten."""
    return source.part or source.held_in or ""


def _cut_all(group: tuple[int, Iterable[Any]], workers: int) -> Iterator[Batch]:
    with telling_faults():
        for some, total in in_groups(list(group[1])):
            yield from cut_batches(some, total, workers)


def cut_batches(some: Collection[Source], total: int, workers: int) -> Iterator[Batch]:
    """Cut `some` of a job's `total` files into batches."""
    volumes = {source for source in some if len(_frames(source)) > 1 and not source.part}
    yield from _cut_volumes(sorted(volumes, key=_by_place), workers)
    yield from _cut_files(set(some) - volumes, total - len(volumes), workers)


def _frames(source: Source) -> Sequence[int]:
    return source.frames or range(source.frame_count or 1)


def _cut_volumes(volumes: Sequence[Source], workers: int) -> Iterator[Batch]:
    """Fill batches with the volumes' pages, in order. A short volume is not divided."""
    pages = sum(len(_frames(source)) for source in volumes)
    size = math.ceil(pages / (workers * _BATCHES_A_WORKER))
    size = min(MAX_FILES_A_BATCH, max(MIN_PAGES_A_PIECE, size))
    chosen: list[Source] = []
    room = size
    for source in volumes:
        frames = _frames(source)
        for first in range(0, len(frames), size):
            piece = tuple(frames[first : first + size])
            if len(piece) > room:
                yield _batch(chosen)
                chosen, room = [], size
            is_whole = len(piece) == len(frames)
            chosen += [
                source if is_whole else replace(source, frames=piece, frames_in_job=len(frames))
            ]
            room -= len(piece)
    if chosen:
        yield _batch(chosen)


def _batch(sources: Sequence[Source]) -> Batch:
    names = (f"{s.name}\0{s.frames}" if s.frames and not s.part else s.name for s in sources)
    return Batch(short_hash("\0".join(names))[:16], tuple(sources))


def _cut_files(some: Collection[Source], total: int, workers: int) -> Iterator[Batch]:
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
        yield _batch(chosen)


def _by_place(source: Source) -> tuple[str, str]:
    return _part_of(source), source.name
