"""Stores named arrays at the end of a file, so that a few of their rows can be read alone.

    ...  each array in chunks of 4,096 rows  |  the header, a chunk of JSON  |  the header's size

The header has the format version, the file's notes, and where each array's chunks lie.
"""

import json
import struct
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, BinaryIO

import numpy as np

from inkbeam.keyword_search.chunks import (
    ChunkFile,
    blaming,
    pack,
    pack_numbers,
    unpack,
    unpack_numbers,
)
from inkbeam.schemas.compatibility import parse_versioned
from inkbeam.schemas.geometry import Array

FORMAT_VERSION = 2
ROWS = 4096
_TRAILER = struct.Struct("<Q")
_TAIL, _STORE_TAIL = 2048, 65_536  # bytes read in the hope that they hold the header


def write_columns(sink: BinaryIO, notes: Mapping[str, Any], arrays: Mapping[str, Array]) -> None:
    """End a file with arrays of whole numbers or of bytes."""
    places = {}
    for name, array in arrays.items():
        width, offsets = array.itemsize * (array.dtype.kind == "S"), [sink.tell()]
        for at in range(0, len(array), ROWS):
            rows = array[at : at + ROWS]
            offsets.append(
                offsets[-1] + sink.write(pack(rows.tobytes()) if width else pack_numbers(rows))
            )
        places[name] = len(array), width, offsets, [] if width else array[::ROWS].tolist()
    header = {"format_version": FORMAT_VERSION, "columns": places, **notes}
    sink.write(_TRAILER.pack(sink.write(pack(json.dumps(header).encode()))))


class Columns:
    """Reads a file's notes, and its arrays by name."""

    def __init__(self, file: ChunkFile) -> None:
        self.file = file
        tail = file.read(max(0, file.size - (_STORE_TAIL if file.is_remote else _TAIL)), file.size)
        with blaming(file.name):
            size = _TRAILER.unpack(tail[-_TRAILER.size :])[0] + _TRAILER.size
            if size > len(tail):
                tail = file.read(file.size - size, file.size)
            header = unpack(tail[-size : -_TRAILER.size])
            self.notes = parse_versioned(header, file.name, FORMAT_VERSION, "damaged")

    def __getitem__(self, name: str) -> "Column":
        return Column(self.file, *self.notes["columns"][name])


@dataclass(frozen=True)
class Column:
    file: ChunkFile
    rows: int
    width: int  # of a row in bytes; 0 for whole numbers
    offsets: list[int]
    firsts: list[int]  # each chunk's first number

    def whole(self) -> Array:
        return self._read(range(len(self.offsets) - 1))

    def take(self, rows: Array) -> Array:
        """Read these rows, in an array of any shape."""
        wanted = np.bincount((homes := rows // ROWS).ravel()) > 0
        found = self._read(np.flatnonzero(wanted).tolist())
        return found[(wanted.cumsum() - 1)[homes] * ROWS + rows % ROWS]

    def locate(self, values: Array) -> Array:
        """Find in a sorted column the last row that is at most each value; or else the first."""
        wanted = np.flatnonzero(np.bincount(last_at_most(np.array(self.firsts), values)))
        places = last_at_most(self._read(wanted.tolist()), values)
        return wanted[places // ROWS] * ROWS + places % ROWS

    def _read(self, numbers: Sequence[int]) -> Array:
        chunks = self.file.read_each(*([self.offsets[n + end] for n in numbers] for end in (0, 1)))
        with blaming(self.file.name):
            if self.width:
                return np.frombuffer(bytearray().join(map(unpack, chunks)), f"S{self.width}")
            return np.concatenate([np.zeros(0, np.int64), *map(unpack_numbers, chunks)])


def last_at_most(starts: Array, values: Array) -> Array:
    return np.maximum(np.searchsorted(starts, values, "right") - 1, 0)


def starts_of(sizes: Array | Sequence[int]) -> Array:
    """Add sizes up to where each thing starts, and the last one ends."""
    return np.concatenate([[0], np.cumsum(sizes, dtype=np.int64)])
