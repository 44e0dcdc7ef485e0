"""Turns a file, folder or glob into page files, without opening any."""

import glob
import os
import re
from collections.abc import Iterator
from fnmatch import fnmatchcase

from inkbeam.images.suffixes import PAGE_SUFFIXES
from inkbeam.schemas.errors import UsageError
from inkbeam.schemas.records import UNREACHABLE, Source
from inkbeam.storage import remote
from inkbeam.storage.bucket import Listed
from inkbeam.storage.files import canonical, is_hidden_folder, is_remote, walk

_SIDE_SUFFIXES = (".xml", ".txt", ".csv", ".json", ".md5", ".sha1", ".sha256", ".db", ".ini")
_SIGNATURES = (b"\xff\xd8\xff", b"\x89PNG", b"II*\0", b"MM\0*", b"%PDF-", b"\0\0\0\x0cjP")


def list_files(name: str) -> Iterator[Source | None]:
    """List the scans of a file, a folder or a glob, with None for each other file."""
    found = False
    for source in named_files(name):
        found = True
        yield source
    if not found and not os.path.isdir(name):
        for source in _matches(name):
            found = True
            yield source
        if not found:
            raise UsageError(f"{name}: no such file or folder")


def named_files(name: str) -> Iterator[Source | None]:
    """List the scans of a name that is no glob; nothing if it does not exist."""
    path = name and canonical(name)
    if not is_remote(path):
        if os.path.isdir(path):
            yield from _pages_below(path, set())
        elif os.path.lexists(path):
            yield _source(path)
        return
    try:
        found = remote.head(path)
    except OSError as error:
        if not isinstance(error, FileNotFoundError) and is_page(path) and not glob.has_magic(path):
            yield Source(path, UNREACHABLE, 0)  # reading it says why
        yield from _objects(path, ["**"])
    else:
        yield _object(path, found)


def glob_matches(path: str, pattern: str) -> bool:
    """Tell whether a path, or a folder above it, fits a glob."""
    return _fits(path.split("/"), pattern.split("/"))


def can_be_listed(folder: str) -> bool:
    return os.path.isdir(folder) and os.access(folder, os.R_OK | os.X_OK)


def _matches(pattern: str) -> Iterator[Source | None]:
    if is_remote(pattern):
        if fixed := re.match(r"(\w+://[^*?[]*)/(?=[^/]*[*?[])", pattern):
            yield from _objects(fixed[1], pattern[fixed.end() :].rstrip("/").split("/"))
        return
    seen: set[str] = set()
    for path in map(canonical, sorted(_expand(pattern))):
        if os.path.isdir(path):
            yield from _pages_below(path, seen)
        else:
            yield _source(path) if _is_wanted(path, pattern) else None


def _is_wanted(path: str, pattern: str) -> bool:
    """Tell a scan, or a saved IIIF manifest if the glob asks for nothing else."""
    return is_page(path) or all(own.lower().endswith(".json") for own in (path, pattern))


def _expand(pattern: str) -> Iterator[str]:
    """Expand a glob. Python's own `**` follows links in circles, and with two it never ends."""
    deep = re.search(r"(?<![^/])\*\*(/+|$)", pattern)
    if not deep:
        yield from glob.glob(pattern)
        return
    folders, seen = glob.glob(pattern[: deep.start()] or "./"), set()
    for folder in folders:  # which grows
        if (real := os.path.realpath(folder)) not in seen:
            seen.add(real)
            yield from _expand(glob.escape(folder) + pattern[deep.end() :])
            folders += glob.glob(f"{glob.escape(folder)}*/")


def _fits(names: list[str], patterns: list[str]) -> bool:
    if not patterns:
        return True
    if patterns[0] == "**":
        return any(_fits(names[n:], patterns[1:]) for n in range(len(names)))
    return bool(names) and fnmatchcase(names[0], patterns[0]) and _fits(names[1:], patterns[1:])


def _objects(folder: str, patterns: list[str]) -> Iterator[Source | None]:
    for relative, found in remote.files_below(folder):
        names, url = relative.split("/"), f"{folder}/{relative}"
        if _fits(names, patterns) and not any(map(is_hidden_folder, names[:-1])):
            yield _object(url, found) if _is_wanted(url, patterns[-1]) else None


def _object(url: str, found: Listed) -> Source:
    return Source(url, found.size, found.mtime_us, updated_us=found.updated_us)


def _pages_below(folder: str, seen: set[str]) -> Iterator[Source | None]:
    for path in walk(folder, resolve_links=True, seen=seen):
        if path.endswith("/"):  # reading it fails as listing it did: a row in `errors`
            yield Source(path[:-1], UNREACHABLE, 0)
        else:
            yield _source(path) if is_page(path) else None


def is_page(path: str) -> bool:
    """Tell a scan by its suffix; or on a disk, for `0001` and `deed.001`, by its first bytes."""
    name = path.rpartition("/")[2].lower()
    if name.endswith(PAGE_SUFFIXES):
        return not name.startswith("._")
    suffix = os.path.splitext(name)[1]
    if name.startswith(".") or suffix[1:].isalpha() or suffix in _SIDE_SUFFIXES:
        return False
    try:
        if os.path.isfile(path):
            with open(path, "rb") as file:
                return file.read(8).startswith(_SIGNATURES)
    except OSError:
        pass
    return False


def _source(path: str) -> Source:
    try:
        status = os.stat(path)
    except OSError:
        return Source(path, UNREACHABLE, 0)
    return Source(path, status.st_size, status.st_mtime_ns // 1000)
