"""Sorts records into buckets for a join, in packs, and keeps those on file.

Beam takes far longer over an element than the join takes over a record, and its local runner holds
a whole shuffle in memory. So what is shuffled is a pack, or only the place where it lies.
"""

import pickle
import uuid
import zlib
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import accumulate, pairwise
from typing import Any, Generic, NamedTuple, TypeVar

from inkbeam.output.staging import Staging
from inkbeam.storage import files
from inkbeam.storage.bucket import CONNECTIONS

Key = TypeVar("Key")

BUCKETS = 256  # one is joined in a worker's memory: 40,000 files of ten million
RECORDS_IN_HAND = 30_000
# What a worker may leave in the shuffle itself, so that a small job writes no file.
_MAX_RECORDS_LEFT, _MAX_BYTES_FOR_ALL = 2000, 1000


class Pack(NamedTuple):
    """Records for one step of a join: their bytes, or a file and their span in it."""

    step: int
    data: bytes = b""
    path: str = ""
    span: tuple[int, int] = (0, 0)


def bucket_of(key: str) -> int:
    return zlib.crc32(key.encode()) % BUCKETS


class Packer(Generic[Key]):
    """Packs records by step and bucket. Without `staging` no pack is put on file."""

    def __init__(self, staging: Staging | None) -> None:
        self._staging = staging
        self._hand: dict[tuple[int, Key], list[object]] = defaultdict(list)
        self._in_hand = 0
        self._packs: list[tuple[Key, Pack]] = []

    def add(self, step: int, bucket: Key, record: object, weight: int = 1) -> None:
        self._hand[step, bucket].append(record)
        self._in_hand += weight
        if self._in_hand >= RECORDS_IN_HAND:
            self._pack(on_file=True)

    def add_for_all(self, step: int, buckets: Iterable[Key], record: object) -> None:
        pack = Pack(step, _packed([record]))
        if len(pack.data) > _MAX_BYTES_FOR_ALL:
            (pack,) = self._filed([pack])
        self._packs += [(bucket, pack) for bucket in buckets]

    def pass_on(self, bucket: Key, packs: Iterable[Pack]) -> None:
        self._packs += [(bucket, pack) for pack in packs]

    def close(self) -> list[tuple[Key, Pack]]:
        """Give all packs, each with its bucket."""
        self._pack(on_file=self._in_hand > _MAX_RECORDS_LEFT)
        packs, self._packs = self._packs, []
        return packs

    def _pack(self, on_file: bool) -> None:
        packs = [Pack(step, _packed(records)) for (step, _), records in self._hand.items()]
        buckets = [bucket for _, bucket in self._hand]
        self._packs += zip(buckets, self._filed(packs) if on_file else packs, strict=True)
        self._hand.clear()
        self._in_hand = 0

    def _filed(self, packs: list[Pack]) -> list[Pack]:
        if not self._staging:
            return packs
        path = self._staging.path("packs", uuid.uuid4().hex)
        files.write(path, b"".join(pack.data for pack in packs))
        spans = pairwise(accumulate((len(pack.data) for pack in packs), initial=0))
        return [Pack(pack.step, b"", path, span) for pack, span in zip(packs, spans, strict=True)]


def unpacked(packs: Sequence[Pack], step: int) -> Iterator[Any]:
    """Yield the records of one step, with few packs in memory at a time."""
    own = [pack for pack in packs if pack.step == step]
    for first in range(0, len(own), CONNECTIONS):
        some = own[first : first + CONNECTIONS]
        for data in files.each(_bytes_of, some, max(pack.path for pack in some)):
            yield from pickle.loads(zlib.decompress(data))


def by_bucket(packs: Iterable[tuple[int, Pack]]) -> dict[int, list[Pack]]:
    """Shuffle packs within one process."""
    buckets = defaultdict(list)
    for bucket, pack in packs:
        buckets[bucket].append(pack)
    return dict(buckets)


def _packed(records: list[object]) -> bytes:
    return zlib.compress(pickle.dumps(records), level=1)  # paths have much in common


def _bytes_of(pack: Pack) -> bytes:
    return files.read_range(pack.path, *pack.span) if pack.path else pack.data
