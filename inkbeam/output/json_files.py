"""Reads and writes an output's small JSON files. Each carries the format version."""

import json
from collections.abc import Mapping
from typing import Any

from inkbeam.schemas.compatibility import NewerFormatError, parse_versioned
from inkbeam.schemas.errors import BadFileError, SetupError
from inkbeam.schemas.tables import FORMAT_VERSION
from inkbeam.storage import files


class DamagedJsonError(SetupError):
    pass


def write_json(path: str, fields: Mapping[str, object]) -> None:
    files.write(path, json.dumps({"format_version": FORMAT_VERSION, **fields}).encode())


def read_json(path: str) -> dict[str, Any]:
    try:
        record = parse_versioned(
            files.read(path), path, FORMAT_VERSION, "damaged, or not written by inkbeam"
        )
    except BadFileError as error:
        kind = SetupError if isinstance(error, NewerFormatError) else DamagedJsonError
        raise kind(str(error)) from error
    del record["format_version"]
    return record
