"""Packs the index's chunks, and reads them by ranges.

Every chunk is compressed and has a checksum, so a query reads little and notices any damage in it.
"""

import struct
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from inkbeam.schemas.compatibility import NewerFormatError
from inkbeam.schemas.errors import BadFileError, UsageError
from inkbeam.schemas.geometry import Array
from inkbeam.storage import files
from inkbeam.storage.bucket import CONNECTIONS

_HEAD = struct.Struct("<II")  # checksum of the rest, and the size unpacked
_ZSTD = pa.Codec("zstd")
_STORE_GAP = 65_536  # bytes that a store sends sooner than it answers another request


class UnusableSegmentError(Exception):
    """A file of the index is damaged, gone or of another format. The tables hold all it did."""

    def __init__(self, name: str, cause: str = "is damaged") -> None:
        super().__init__(name, cause)
        self.name, self.cause = name, cause


@contextmanager
def blaming(name: str) -> Iterator[None]:
    """Turn what reading a file of the index may raise into an `UnusableSegmentError`."""
    try:
        yield
    except NewerFormatError as error:
        raise UnusableSegmentError(name, "needs a newer inkbeam") from error
    except (BadFileError, UsageError, OSError, ValueError, KeyError, struct.error) as error:
        raise UnusableSegmentError(name) from error


def pack(data: bytes) -> bytes:
    body = _ZSTD.compress(data, asbytes=True)
    return _HEAD.pack(zlib.crc32(body, len(data)), len(data)) + body


def check(chunk: bytes) -> int:
    """Check a chunk, and give its size unpacked."""
    checksum, size = _HEAD.unpack_from(chunk)
    if zlib.crc32(chunk[_HEAD.size :], size) != checksum:
        raise ValueError("wrong checksum")
    return int(size)


def unpack(chunk: bytes) -> bytes:
    return _ZSTD.decompress(chunk[_HEAD.size :], check(chunk), asbytes=True)


def pack_numbers(numbers: Array) -> bytes:
    """Pack differences, byte by byte, so that the many high bytes that are zero lie together."""
    steps = numbers.astype("<i8")
    steps[1:] -= numbers[:-1]
    return pack(steps.view(np.uint8).reshape(-1, 8).T.tobytes())


def unpack_numbers(chunk: bytes) -> Array:
    planes = np.frombuffer(unpack(chunk), np.uint8).reshape(8, -1)
    steps = np.empty(planes.shape[::-1], np.uint8)
    for byte, plane in enumerate(planes):  # several times as fast as a transposed copy
        steps[:, byte] = plane
    return steps.view("<i8").ravel().cumsum()


@dataclass(frozen=True)
class ChunkFile:
    """A file of the index. It is never kept open, so a writer may remove it at any time."""

    name: str  # in the index's folder
    source: str | bytes  # its path, or else itself
    size: int

    @property
    def is_remote(self) -> bool:
        return isinstance(self.source, str) and files.is_remote(self.source)

    def read(self, start: int, end: int) -> bytes:
        if isinstance(self.source, bytes):
            return self.source[start:end]
        with blaming(self.name):
            if not 0 <= start <= end <= self.size:
                raise ValueError("out of range")
            data = files.read_range(self.source, start, end) if end > start else b""
            if len(data) != end - start:
                raise ValueError("cut short")
        return data

    def read_each(self, starts: list[int], ends: list[int]) -> list[bytes]:
        """Read ranges, which are in order. Neighbours are read together."""
        gap = _STORE_GAP * self.is_remote
        cuts = [n for n, start in enumerate(starts) if not n or start - ends[n - 1] > gap]

        def read_run(run: range) -> list[bytes]:
            data = self.read(first := starts[run[0]], ends[run[-1]])
            return [data[starts[n] - first : ends[n] - first] for n in run]

        runs = list(map(range, cuts, [*cuts[1:], len(starts)]))
        # A query has a thread for each segment already, and only a few runs in each.
        each = files.at_once if self.is_remote and len(runs) > CONNECTIONS else map
        return [chunk for run in each(read_run, runs) for chunk in run]
