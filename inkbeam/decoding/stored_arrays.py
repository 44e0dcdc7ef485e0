"""Maps stored arrays for compiled code, which checks neither types nor bounds."""

from tokenize import TokenError

from inkbeam.schemas.faults import BadFileError
from inkbeam.schemas.geometry import Array
from inkbeam.storage.arrays import ArrayFolder


def map_vector(folder: ArrayFolder, group: str, name: str, dtype: str) -> Array:
    cause = f"{group}.{name}.array is damaged; build it again"
    try:
        array = folder.map(group, name)
    except (TokenError, SyntaxError, TypeError) as error:  # numpy parses its header as Python
        raise BadFileError(folder.path, cause) from error
    if array.ndim != 1 or array.dtype != dtype:
        raise BadFileError(folder.path, cause)
    return array
