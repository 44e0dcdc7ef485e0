"""Stores indexes and language models as folders of named arrays with a small header.

Arrays are memory-mapped, so opening costs nothing and a machine's workers share one copy.
The header is written last, so a folder that has one is whole.
"""

import io
import json
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from tokenize import TokenError
from typing import Any

import numpy as np

from inkbeam.schemas.compatibility import parse_versioned
from inkbeam.schemas.errors import BadFileError, UsageError
from inkbeam.schemas.geometry import Array
from inkbeam.storage import files

_ALIGNMENT = 64  # numpy pads a header to this
# numpy parses an array's header as Python.
_LOAD_ERRORS = (OSError, ValueError, EOFError, UsageError, TokenError, SyntaxError, TypeError)


def frozen(array: Array) -> Array:
    """Make an array read-only like a mapped one, so that numba compiles one kernel for both."""
    array = np.ascontiguousarray(array)
    array.flags.writeable = False
    return array


@dataclass(frozen=True)
class ArrayFolder:
    path: str
    kind: str  # "index" or "lm": the header's name, and the command that writes it
    version: int

    @property
    def _header(self) -> str:
        return os.path.join(self.path, f"{self.kind}.json")

    def exists(self) -> bool:
        return files.exists(self._header)

    @contextmanager
    def replacing(self) -> Iterator["ArrayFolder"]:
        """Yield a draft, which then takes this folder's place. Other files are never removed."""
        names = files.names_in(self.path)
        if any(not name.endswith(".array") and name != f"{self.kind}.json" for name in names):
            raise UsageError(f"{self.path}: it holds other files; choose a new or empty folder")
        draft = replace(self, path=os.path.join(self.path, ".draft"))
        files.delete(draft.path)
        try:
            yield draft
            files.delete(self._header)
            for name in names:
                files.delete(os.path.join(self.path, name))
            for name in sorted(files.names_in(draft.path), key=lambda name: name.endswith(".json")):
                files.move(os.path.join(draft.path, name), os.path.join(self.path, name))
        finally:
            files.delete(draft.path)

    def write_arrays(self, group: str, arrays: Mapping[str, Array]) -> None:
        for name, array in arrays.items():
            buffer = io.BytesIO()
            np.save(buffer, array, allow_pickle=False)
            files.write(os.path.join(self.path, f"{group}.{name}.array"), buffer.getvalue())

    def write_header(self, header: Mapping[str, Any]) -> None:
        text = json.dumps({"format_version": self.version, **header}, indent=1, ensure_ascii=False)
        files.write(self._header, f"{text}\n".encode())

    def read_header(self, **kinds: type) -> dict[str, Any]:
        """Read the header, which must have fields of these names and types."""
        if not self.exists():
            raise BadFileError(self.path, f"not a folder that `inkbeam {self.kind}` has finished")
        damaged = "damaged; build it again"
        header = parse_versioned(files.read(self._header), self._header, self.version, damaged)
        if not all(isinstance(header.get(name), kind) for name, kind in kinds.items()):
            raise BadFileError(self._header, damaged)
        return header

    def map(self, group: str, name: str, dtype: str) -> Array:
        """Memory-map a vector, and check it: compiled code checks neither types nor bounds."""
        path, cause = f"{self.path}/{group}.{name}.array", "missing or damaged; build it again"
        try:
            array = np.asarray(np.load(files.on_disk(path), mmap_mode="r", allow_pickle=False))
        except _LOAD_ERRORS as error:
            raise BadFileError(path, cause) from error
        has_slipped = array.size and array.ctypes.data % _ALIGNMENT
        if array.ndim != 1 or array.dtype != dtype or has_slipped:
            raise BadFileError(path, cause)
        return array
