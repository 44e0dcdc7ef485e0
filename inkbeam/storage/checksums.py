"""Finds the file that a table names, and hashes it."""

import hashlib
import os
import re

from inkbeam.storage import files, remote

_CHUNK_BYTES = 8 * 2**20  # a request each, in a store


def path_named(name: str) -> str:
    """Turn a name back into a path. The tables write a byte that is not UTF-8 as `\\xNN`."""
    raw = re.sub(rb"\\x([89a-f][0-9a-f])", lambda m: bytes([int(m[1], 16)]), name.encode())
    return name if raw == name.encode() or files.exists(name) else os.fsdecode(raw)


def sha256_of(path: str) -> str:
    left, digest = files.size(path), hashlib.sha256()  # refuses a pipe, which would never end
    with files.opened(path) as file:
        while chunk := file.read(min(left, _CHUNK_BYTES)):
            digest.update(chunk)
            left -= len(chunk)
    return digest.hexdigest()


def stamp_of(path: str) -> str | None:
    """Give a mark that changes with a file's content, and that a store tells without a download."""
    try:
        return (
            remote.head(path).tag
            if files.is_remote(path)
            else hashlib.sha256(files.read(path)).hexdigest()
        )
    except FileNotFoundError:
        return None
