"""Maps stored arrays for compiled code, which checks neither types nor bounds."""

from tokenize import TokenError
from typing import Any

from inkbeam.schemas.errors import BadFileError
from inkbeam.schemas.geometry import Array
from inkbeam.storage.arrays import ArrayFolder

_ALIGNMENT = 64  # numpy pads a header to this; an array that starts elsewhere has slipped


def header_of(folder: ArrayFolder, **kinds: type) -> dict[str, Any]:
    try:
        return folder.read_header(**kinds)
    except RecursionError as error:
        raise BadFileError(folder.path, "its header is damaged; build it again") from error


def map_vector(folder: ArrayFolder, group: str, name: str, dtype: str) -> Array:
    cause = f"{group}.{name}.array is damaged; build it again"
    try:
        array = folder.map(group, name)
    except (TokenError, SyntaxError, TypeError) as error:  # numpy parses its header as Python
        raise BadFileError(folder.path, cause) from error
    if array.ndim != 1 or array.dtype != dtype or (array.size and array.ctypes.data % _ALIGNMENT):
        raise BadFileError(folder.path, cause)
    return array
