"""Reads and writes a Parquet footer, which is a struct in Thrift's compact protocol.

pyarrow cannot move a row group from one file to another without decoding it. That takes only new
offsets in the footer, so this keeps every field as it finds it and knows none by name.
"""

import io
import struct
from typing import IO, Any

Struct = dict[int, tuple[int, Any]]  # by field number: the type and the value

_TRUE, _FALSE, _BYTE, _I16, _I32, I64, _DOUBLE, _BINARY, LIST, _SET, _MAP, STRUCT = range(1, 13)
_FIXED_SIZES = {_TRUE: 1, _FALSE: 1, _BYTE: 1, _DOUBLE: 8}
MAGIC = b"PAR1"
_TAIL = struct.Struct("<I4s")
_LONG_LIST = 15


def read_footer(file: IO[bytes]) -> Struct:
    file.seek(-_TAIL.size, io.SEEK_END)
    size, _ = _TAIL.unpack(file.read(_TAIL.size))
    file.seek(-_TAIL.size - size, io.SEEK_END)
    return _read_struct(io.BytesIO(file.read(size)))


def footer_bytes(footer: Struct) -> bytes:
    """Serialise a footer, with all that follows it in a file."""
    data = bytearray()
    _write(data, STRUCT, footer)
    return bytes(data + _TAIL.pack(len(data), MAGIC))


def _read_struct(data: io.BytesIO) -> Struct:
    fields, number = {}, 0
    while head := data.read(1)[0]:
        step, kind = divmod(head, 16)
        number = number + step if step else _read(data, _I16)
        fields[number] = kind, None if kind in (_TRUE, _FALSE) else _read(data, kind)
    return fields


def _read(data: io.BytesIO, kind: int) -> Any:
    if kind in (_I16, _I32, I64):
        zigzag = _read_varint(data)
        return (zigzag >> 1) ^ -(zigzag & 1)
    if kind == STRUCT:
        return _read_struct(data)
    if kind in (LIST, _SET):
        size, of = divmod(data.read(1)[0], 16)
        size = _read_varint(data) if size == _LONG_LIST else size
        return of, [_read(data, of) for _ in range(size)]
    return data.read(_read_varint(data) if kind == _BINARY else _FIXED_SIZES[kind])


def _read_varint(data: io.BytesIO) -> int:
    value = shift = 0
    while (byte := data.read(1)[0]) & 0x80:
        value, shift = value | (byte & 0x7F) << shift, shift + 7
    return value | byte << shift


def _write(data: bytearray, kind: int, value: Any) -> None:
    if kind in (_I16, _I32, I64):
        _write_varint(data, (value << 1) ^ (value >> 63))
    elif kind == STRUCT:
        _write_struct(data, value)
    elif kind in (LIST, _SET):
        of, items = value
        data.append(min(len(items), _LONG_LIST) << 4 | of)
        if len(items) >= _LONG_LIST:
            _write_varint(data, len(items))
        for item in items:
            _write(data, of, item)
    else:
        if kind == _BINARY:
            _write_varint(data, len(value))
        data += value


def _write_struct(data: bytearray, fields: Struct) -> None:
    last = 0
    for number, (kind, value) in sorted(fields.items()):
        if number - last < 16:
            data.append((number - last) << 4 | kind)
        else:
            data.append(kind)
            _write(data, _I16, number)
        if kind not in (_TRUE, _FALSE):
            _write(data, kind, value)
        last = number
    data.append(0)


def _write_varint(data: bytearray, value: int) -> None:
    while value > 0x7F:
        data.append(value & 0x7F | 0x80)
        value >>= 7
    data.append(value)
