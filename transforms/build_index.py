"""Builds a sharded index from word lists."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import islice, starmap
from pathlib import Path
from typing import Any

import apache_beam as beam
import numpy as np

from inkbeam.decoding.index import folder as disk
from inkbeam.decoding.index.shard import arrange, list_hits, numbers_of, to_record
from inkbeam.formats.wordlists import read_with_priors
from inkbeam.schemas.events import telling_faults
from inkbeam.storage.arrays import ArrayFolder
from inkbeam.storage.files import on_disk

_ENTRIES_A_CHUNK = 200_000  # shuffled as one string: an element an entry would be far slower


class BuildIndex(beam.PTransform):
    """Builds a lexicon index: paths of word lists in, the finished index's header out."""

    def __init__(self, folder: ArrayFolder, shards: int, recipe: disk.IndexRecipe) -> None:
        super().__init__()
        self._folder, self._shards, self._recipe = folder, shards, recipe

    def expand(self, lists: Any) -> Any:
        folder = self._folder
        # No side input: Dask would compute it anew for each partition.
        return (
            lists
            | beam.FlatMap(_deal, self._shards)
            | "ByShard" >> _ByShard(self._shards)
            | beam.Map(_write_entries, folder, self._recipe)
            | "AllCounts" >> beam.combiners.ToList()
            | beam.FlatMap(_with_header, self._recipe)
            | "ByShardAgain" >> _ByShard(self._shards)
            | beam.Map(_write_hits, folder)
            | "AllShards" >> beam.combiners.ToList()
            | beam.Map(_finish, folder)
        )


class _ByShard(beam.PTransform):
    """Groups by shard. On Dask only a `Create` makes partitions, so an empty one is joined in."""

    def __init__(self, shards: int) -> None:
        super().__init__()
        self._shards = shards

    def expand(self, keyed: Any) -> Any:
        seeds = keyed.pipeline | beam.Create([(shard, None) for shard in range(self._shards)])
        return (
            (keyed, seeds)
            | beam.Flatten()
            | beam.GroupByKey()
            | beam.MapTuple(lambda shard, values: (shard, list(filter(None, values))))
        )


def _deal(path: str, shards: int) -> Iterator[tuple[int, str]]:
    with telling_faults():
        records = starmap(to_record, read_with_priors(Path(on_disk(path))))
        while chunk := list(islice(records, _ENTRIES_A_CHUNK)):
            homes = numbers_of(chunk) % np.uint64(shards)
            for shard in range(shards):
                yield shard, "\n".join([chunk[n] for n in np.flatnonzero(homes == shard).tolist()])


def _write_entries(
    group: tuple[int, Iterable[str]], folder: ArrayFolder, recipe: disk.IndexRecipe
) -> tuple[int, disk.ShardCounts]:
    shard, chunks = group
    entries = arrange(record for chunk in chunks for record in chunk.split("\n"))
    with telling_faults():
        disk.write_part(folder, shard, entries)
    return shard, disk.ShardCounts.of(entries, recipe)


def _with_header(
    counted: list[tuple[int, disk.ShardCounts]], recipe: disk.IndexRecipe
) -> Iterator[tuple[int, Any]]:
    header = disk.make_header([counts for _, counts in counted], recipe)
    return ((shard, (counts, header)) for shard, counts in counted)


def _write_hits(group: tuple[int, list[Any]], folder: ArrayFolder) -> dict[str, Any]:
    shard, (counts, header) = group[0], group[1][0]
    with telling_faults():
        entries = disk.map_entries(folder, shard)
        disk.write_part(
            folder, shard, list_hits(entries, counts.grams, header["dropped"], header["n"])
        )
    return header


def _finish(headers: Sequence[dict[str, Any]], folder: ArrayFolder) -> dict[str, Any]:
    with telling_faults():
        disk.finish(folder, headers[0])
    return headers[0]
