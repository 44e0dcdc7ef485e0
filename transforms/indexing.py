"""Builds a sharded index from word lists."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import Any

import apache_beam as beam
import numpy as np

from inkbeam.decoding.index import folder as disk
from inkbeam.decoding.index.shard import arrange, list_hits, numbers_of, to_record
from inkbeam.formats.wordlists import read_entries
from inkbeam.storage.arrays import ArrayFolder
from inkbeam.storage.events import telling_faults

_ENTRIES_A_CHUNK = 200_000  # shuffled as one string: an element an entry would be far slower


class BuildIndex(beam.PTransform):
    """Paths of word lists in; the header of the finished index out."""

    def __init__(self, folder: ArrayFolder, shards: int, recipe: disk.IndexRecipe) -> None:
        super().__init__()
        self._folder, self._shards, self._recipe = folder, shards, recipe

    def expand(self, lists: Any) -> Any:
        folder = self._folder
        counted = (
            lists
            | beam.FlatMap(_deal, self._shards)
            | beam.GroupByKey()
            | beam.Map(_write_entries, folder, self._recipe)
        )
        header = beam.pvalue.AsSingleton(
            counted
            | beam.Values()
            | "AllCounts" >> beam.combiners.ToList()
            | beam.Map(disk.make_header, self._recipe)
        )
        return (
            counted
            | "ByShard" >> beam.GroupByKey()
            | beam.Map(_write_hits, folder, header)
            | "AllShards" >> beam.combiners.ToList()
            | beam.Map(_finish, folder, header)
        )


def _deal(path: Path, shards: int) -> Iterator[tuple[int, str]]:
    with telling_faults():
        records = map(to_record, read_entries(path))
        while chunk := list(islice(records, _ENTRIES_A_CHUNK)):
            homes = numbers_of(chunk) % np.uint64(shards)
            for shard in range(shards):  # also those that get nothing, so that each is written
                yield shard, "\n".join([chunk[n] for n in np.flatnonzero(homes == shard).tolist()])


def _write_entries(
    group: tuple[int, Iterable[str]], folder: ArrayFolder, recipe: disk.IndexRecipe
) -> tuple[int, disk.ShardCounts]:
    shard, chunks = group
    entries = arrange(record for chunk in chunks if chunk for record in chunk.split("\n"))
    with telling_faults():
        disk.write_part(folder, shard, entries)
    return shard, disk.ShardCounts.of(entries, recipe)


def _write_hits(
    group: tuple[int, Iterable[disk.ShardCounts]], folder: ArrayFolder, header: dict[str, Any]
) -> int:
    shard, counts = group[0], next(iter(group[1]))
    with telling_faults():
        hits = list_hits(
            disk.map_entries(folder, shard), counts.grams, header["dropped"], header["n"]
        )
        disk.write_part(folder, shard, hits)
    return shard


def _finish(_: Sequence[int], folder: ArrayFolder, header: dict[str, Any]) -> dict[str, Any]:
    with telling_faults():
        disk.finish(folder, header)
    return header
