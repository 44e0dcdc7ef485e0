"""The small JSON files in an output folder. Each carries the format version."""

import json
from collections.abc import Mapping
from typing import Any

from inkbeam.schemas.errors import SetupError
from inkbeam.schemas.tables import FORMAT_VERSION
from inkbeam.storage import files


class DamagedJsonError(SetupError):
    pass


def write_json(path: str, fields: Mapping[str, object]) -> None:
    files.write(path, json.dumps({"format_version": FORMAT_VERSION, **fields}).encode())


def read_json(path: str) -> dict[str, Any]:
    try:
        record = dict(json.loads(files.read(path)))
        version = int(record.pop("format_version"))
    except (ValueError, KeyError, TypeError, OverflowError) as error:
        raise DamagedJsonError(f"{path}: damaged, or not written by inkbeam") from error
    if version > FORMAT_VERSION:
        raise SetupError(f"{path}: format {version} needs a newer inkbeam; upgrade it")
    return record
