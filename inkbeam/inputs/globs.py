"""Matches and expands globs."""

import glob
import os
import re
from collections.abc import Iterator
from contextlib import suppress
from fnmatch import fnmatchcase

from inkbeam.storage.files import sorted_in_runs


def fits(names: list[str], patterns: list[str]) -> bool:
    """Tell whether a path, or a folder above it, fits a glob. Both are split at their slashes."""
    if not patterns:
        return True
    if patterns[0] == "**":
        return any(fits(names[n:], patterns[1:]) for n in range(len(names)))
    return bool(names) and fnmatchcase(names[0], patterns[0]) and fits(names[1:], patterns[1:])


def expand(pattern: str) -> Iterator[tuple[str, bool]]:
    """Yield the paths on a disk that fit a glob, each with whether it is a folder."""
    return sorted_in_runs(_expand(pattern))


def _expand(pattern: str) -> Iterator[tuple[str, bool]]:
    # Python's own `**` follows links in circles, and with two it never ends.
    deep = re.search(r"(?<![^/])\*\*(/+|$)", pattern)
    if not deep:
        yield from _expand_flat(pattern)
        return
    folders, seen = glob.glob(pattern[: deep.start()] or "./"), set()
    for folder in folders:  # which grows
        if (real := os.path.realpath(folder)) not in seen:
            seen.add(real)
            yield from _expand(glob.escape(folder) + pattern[deep.end() :])
            folders += glob.glob(f"{glob.escape(folder)}*/")


def _expand_flat(pattern: str) -> Iterator[tuple[str, bool]]:
    """Do as `glob.glob` does, which would hold all the names of a folder."""
    above, last = os.path.split(pattern)
    if not glob.has_magic(last):
        yield from ((path, os.path.isdir(path)) for path in glob.iglob(pattern))
        return
    for folder in glob.iglob(os.path.join(above, "")) if above else [""]:
        with suppress(OSError), os.scandir(folder or ".") as listing:
            for entry in listing:
                if fnmatchcase(entry.name, last) and (last[0] == "." or entry.name[0] != "."):
                    path = os.path.join(folder, entry.name)
                    yield path, os.path.isdir(path) if entry.is_symlink() else entry.is_dir()
