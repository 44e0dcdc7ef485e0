"""Reads what `torch.save` wrote, without torch, and without running anything that the file names.

A pickle is a program. Here every class and function that it asks for is an inert stand-in, but
for those that make a tensor or an ordered dictionary, which are ours.
"""

import io
import math
import pickle
import zipfile
from collections import OrderedDict
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np

from inkbeam.schemas.errors import BadFileError
from inkbeam.schemas.geometry import Array

MAX_BYTES = 2_000_000_000
_DTYPES = {"Float": "<f4", "Double": "<f8", "Half": "<f2", "Long": "<i8", "Int": "<i4"}
_DTYPES |= {"Short": "<i2", "Char": "i1", "Byte": "u1", "Bool": "?", "BFloat16": "<u2"}
_LEGACY_MAGIC = 0x1950A86A20F9469CFC6C


class _Inert:
    """Takes whatever a pickle does to an object, and does nothing. Its class has the name."""

    def __new__(cls, *arguments: object, **_: object) -> Any:
        # PyLaia's command line wraps each number in a class of its own, such as `PositiveInt`.
        is_number = len(arguments) == 1 and isinstance(arguments[0], int | float)
        return arguments[0] if is_number else super().__new__(cls)

    def __init__(self, *_: object, **__: object) -> None:
        pass

    __setstate__ = __setitem__ = append = extend = __init__


@dataclass
class _Storage:
    kind: str
    data: bytes = b""


@dataclass
class Tensor:
    storage: _Storage
    offset: int
    shape: tuple[int, ...]
    strides: tuple[int, ...]

    def floats(self) -> Array:
        """Copy the values. numpy refuses a view that reaches outside its storage."""
        dtype, data = np.dtype(_DTYPES[self.storage.kind]), self.storage.data
        size = dtype.itemsize
        if math.prod(self.shape) * size > len(data) or dtype.kind != "f":
            raise ValueError("a tensor is larger than its data, or not of floats")
        strides = [stride * size for stride in self.strides]
        return np.ndarray(self.shape, dtype, data, self.offset * size, strides).astype(np.float32)


class _Unpickler(pickle.Unpickler):
    def __init__(self, file: IO[bytes]) -> None:
        super().__init__(file, encoding="utf-8")
        self.storages: dict[str, _Storage] = {}

    def find_class(self, module: str, name: str) -> Any:
        if (module, name) == ("collections", "OrderedDict"):
            return OrderedDict
        if (module, name) == ("torch._utils", "_rebuild_tensor_v2"):
            return lambda *parts: Tensor(*parts[:4])
        if (module, name) == ("torch._utils", "_rebuild_parameter"):
            return lambda tensor, *_: tensor
        return type(name, (_Inert,), {})

    def persistent_load(self, pid: Any) -> Any:
        if pid[0] != "storage":
            return pid[1]  # a module's class, with its source text beside it
        kind = pid[1].__name__.removesuffix("Storage")
        return self.storages.setdefault(str(pid[2]), _Storage(kind))


def read_torch_file(path: Path) -> Any:
    """Read a file of either of torch's formats. Tensors come as `Tensor`."""
    try:
        return _from_zip(path) if zipfile.is_zipfile(path) else _from_stream(path)
    except (OSError, BadFileError):
        raise
    except Exception as error:  # a damaged pickle can raise anything
        raise BadFileError(str(path), "damaged, or not saved by torch") from error


def _from_zip(path: Path) -> Any:
    with zipfile.ZipFile(path) as archive:
        if sum(entry.file_size for entry in archive.infolist()) > MAX_BYTES:
            raise BadFileError(str(path), f"it unpacks to over {MAX_BYTES:,} bytes")
        (name,) = (name for name in archive.namelist() if name.endswith("/data.pkl"))
        reader = _Unpickler(io.BytesIO(archive.read(name)))
        content = reader.load()
        for key, storage in reader.storages.items():
            storage.data = archive.read(f"{name.removesuffix('.pkl')}/{key}")
    return content


def _from_stream(path: Path) -> Any:
    file = io.BytesIO(path.read_bytes())
    magic, _version, _machine = (_Unpickler(file).load() for _ in range(3))
    if magic != _LEGACY_MAGIC:
        raise ValueError("not torch's")
    reader = _Unpickler(file)
    content = reader.load()
    for key in _Unpickler(file).load():
        storage, count = reader.storages[key], int.from_bytes(file.read(8), "little")
        storage.data = file.read(count * np.dtype(_DTYPES[storage.kind]).itemsize)
    return content
