"""Tells whether a file has changed, without reading it."""

import os
from collections.abc import Collection
from contextlib import suppress

from inkbeam.output.folder import Output
from inkbeam.storage import files, remote
from inkbeam.storage.bucket import CONNECTIONS, Listed


def listed_version(found: Listed) -> str:
    return f"{found.size}:{found.tag}"


def version_of(path: str) -> str | None:
    """Give a text that changes with a file's content; None if there is no such file."""
    with suppress(FileNotFoundError, NotADirectoryError):
        if files.is_remote(path):
            return listed_version(remote.head(path))
        status = os.stat(path)
        return f"{status.st_size}:{status.st_mtime_ns}"
    return None


def part_versions(output: Output, table: str, parts: Collection[str]) -> list[str | None]:
    """Give the version of each part's file in a table. Those of `pages` are replaced in place."""
    if files.is_remote(output.root) and len(parts) > CONNECTIONS:
        listed = {name: listed_version(own) for name, own in remote.files_below(output.path(table))}
        return list(map(listed.get, parts))
    return files.each(version_of, [output.path(table, part) for part in parts], output.root)
