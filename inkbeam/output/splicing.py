"""Writes a table's file from new rows and from row groups of other files, copied as they are.

Packing posteriors takes 10 ms a page. So a change packs only the row groups that it touches.
"""

import io
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import groupby
from typing import Any, BinaryIO, TypeAlias

import pyarrow as pa
import pyarrow.compute as pc

from inkbeam.output import parquet
from inkbeam.output.footers import I64, LIST, MAGIC, STRUCT, Struct, footer_bytes, read_footer
from inkbeam.output.parquet import Where, conform, join_to_parquet, masks_of, opened
from inkbeam.storage import files

# Field numbers, as in parquet.thrift: of the footer, a row group, a column chunk and its metadata.
_SCHEMA, _ROWS, _GROUPS = 2, 3, 4
_CHUNKS, _GROUP_ROWS, _GROUP_START, _ORDINAL = 1, 3, 5, 7
_CHUNK_START, _CHUNK_METADATA = 2, 3
_SIZE, _DATA_START, _DICTIONARY_START, _BLOOM_FILTER = 7, 9, 11, 14
# A group that is under this share of a full one is packed again, together with its neighbours.
_MIN_SHARE = 1 / 128


@dataclass(frozen=True)
class StoredGroup:
    """A row group of a file. It can be read only until the next file's groups are asked for."""

    path: str
    number: int
    file: Any
    schema: pa.Schema

    def read(self) -> pa.Table:
        with parquet.naming_faults(self.path):
            return conform(self.file.read_row_group(self.number, use_threads=False), self.schema)

    @property
    def is_worth_copying(self) -> bool:
        size = self.file.metadata.row_group(self.number).total_byte_size
        return bool(size >= parquet.GROUP_BYTES * _MIN_SHARE)


Piece: TypeAlias = pa.Table | StoredGroup


def stored_groups(
    path: str, schema: pa.Schema, where: Where | None = None
) -> Iterator[tuple[StoredGroup, Any]]:
    """Yield each row group of a file, with a mask of its rows that `where` names."""
    with opened(path) as file:
        for number, mask in enumerate(masks_of(path, file, where) if file else ()):
            yield StoredGroup(path, number, file, schema), mask


def changed(
    path: str, schema: pa.Schema, where: Where, change: Callable[[pa.Table], pa.Table]
) -> Iterator[Piece]:
    """Yield a file's pieces. Row groups that have a row of `where` pass through `change`."""
    for group, mask in stored_groups(path, schema, where):
        yield change(group.read()) if mask.any() else group


def without(path: str, schema: pa.Schema, where: Where) -> Iterator[Piece]:
    """Yield a file's pieces, but for the rows of `where`."""
    column, values = where
    return changed(
        path,
        schema,
        where,
        lambda rows: rows.filter(pc.invert(parquet.among(rows[column], values))),
    )


def only(path: str, schema: pa.Schema, where: Where) -> Iterator[Piece]:
    """Yield the pieces that make up the rows of `where`."""
    for group, mask in stored_groups(path, schema, where):
        if mask.any():
            yield group if mask.all() else group.read().filter(mask)


def rows_in(piece: Piece) -> pa.Table:
    return piece.read() if isinstance(piece, StoredGroup) else piece


def splice(
    target: BinaryIO, pieces: Iterable[Piece], schema: pa.Schema, counts: Mapping[str, int] | None
) -> int:
    """Write pieces as one file, and count its rows. `counts` are as for `join_to_parquet`."""
    writer = _Writer(target, read_footer(io.BytesIO(join_to_parquet([], schema, counts)[0])))
    for is_copied, run in groupby(pieces, writer.can_copy):
        if is_copied:
            for group in run:
                writer.copy(group)
        else:
            for rows in parquet.in_groups(map(rows_in, run)):
                writer.add(join_to_parquet([rows], schema)[0])
    return writer.close()


class _Writer:
    def __init__(self, target: BinaryIO, footer: Struct) -> None:
        self._target, self._footer = target, footer
        self._groups: list[Struct] = []
        self._source: tuple[str, Struct] = "", {}  # the file of the last stored group
        target.write(MAGIC)

    def can_copy(self, piece: Piece) -> bool:
        """Tell whether a piece is a row group that is laid out as we would write it today."""
        if not (isinstance(piece, StoredGroup) and piece.is_worth_copying):
            return False
        if self._source[0] != piece.path:
            with parquet.naming_faults(piece.path), files.opened(piece.path) as file:
                self._source = piece.path, read_footer(file)
        footer = self._source[1]
        return footer[_SCHEMA] == self._footer[_SCHEMA] and all(
            chunk.keys() <= {_CHUNK_START, _CHUNK_METADATA}
            and _BLOOM_FILTER not in chunk[_CHUNK_METADATA][1]
            for chunk in _items(_items(footer, _GROUPS)[piece.number], _CHUNKS)
        )

    def copy(self, group: StoredGroup) -> None:
        fields = _items(self._source[1], _GROUPS)[group.number]
        start, end = _extent(fields)
        with parquet.naming_faults(group.path):
            data = files.read_range(group.path, start, end)
        self._append(fields, data)

    def add(self, data: bytes) -> None:
        """Append the row groups of a whole file."""
        for fields in _items(read_footer(io.BytesIO(data)), _GROUPS):
            self._append(fields, data[slice(*_extent(fields))])

    def close(self) -> int:
        rows = sum(group[_GROUP_ROWS][1] for group in self._groups)
        own = {_ROWS: (I64, rows), _GROUPS: (LIST, (STRUCT, self._groups))}
        self._target.write(footer_bytes(self._footer | own))
        return int(rows)

    def _append(self, group: Struct, data: bytes) -> None:
        shift = self._target.tell() - _extent(group)[0]
        chunks = []
        for chunk in _items(group, _CHUNKS):
            metadata = _moved(chunk[_CHUNK_METADATA][1], shift, _DATA_START, _DICTIONARY_START)
            chunks.append(
                _moved(chunk, shift, _CHUNK_START) | {_CHUNK_METADATA: (STRUCT, metadata)}
            )
        group = _moved(group, shift, _GROUP_START) | {_CHUNKS: (LIST, (STRUCT, chunks))}
        group.pop(_ORDINAL, None)
        self._groups.append(group)
        self._target.write(data)


def _items(fields: Struct, number: int) -> list[Struct]:
    items: list[Struct] = fields[number][1][1]
    return items


def _extent(group: Struct) -> tuple[int, int]:
    """Find where a row group's bytes start and end."""
    spans = []
    for chunk in _items(group, _CHUNKS):
        metadata = {number: value for number, (_, value) in chunk[_CHUNK_METADATA][1].items()}
        start = metadata.get(_DICTIONARY_START) or metadata[_DATA_START]
        spans.append((start, start + metadata[_SIZE]))
    return min(spans)[0], max(spans)[1]


def _moved(fields: Struct, shift: int, *numbers: int) -> Struct:
    """Shift these offsets. One that is 0 stands for none."""
    offsets = {number: fields[number][1] for number in numbers if number in fields}
    return fields | {number: (I64, at + shift) for number, at in offsets.items() if at}
