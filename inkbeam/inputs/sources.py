"""Turns a file, folder or glob into page files, without opening any.

A listing is made in pieces, which any worker can finish: on a disk the names of some files, whose
sizes and times are still to be asked, and in a store a range of keys. One process follows all
links, so that each folder is met once.
"""

import glob
import os
import re
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import groupby, islice

from inkbeam.images.suffixes import PAGE_SUFFIXES
from inkbeam.inputs.globs import expand, fits
from inkbeam.schemas.errors import UsageError
from inkbeam.schemas.records import UNREACHABLE, Source
from inkbeam.storage import remote
from inkbeam.storage.bucket import Listed
from inkbeam.storage.files import canonical, is_hidden_folder, is_remote, walk
from inkbeam.storage.key_ranges import KeyRange, key_ranges

Piece = Callable[[], Iterable[Source | None]]  # it can be pickled

PATHS_A_PIECE = 1000
_SIDE_SUFFIXES = (".xml", ".txt", ".csv", ".json", ".md5", ".sha1", ".sha256", ".db", ".ini")
_SIGNATURES = (b"\xff\xd8\xff", b"\x89PNG", b"II*\0", b"MM\0*", b"%PDF-", b"\0\0\0\x0cjP")


def list_files(name: str) -> Iterator[Source | None]:
    """List the scans of a file, a folder or a glob, with None for each other file."""
    for pieces_of in (named_pieces, _matching_pieces):
        found = False
        for source in listed(pieces_of(name, 1)):
            found = True
            yield source
        if found or os.path.isdir(name):
            return
    raise UsageError(f"{name}: no such file or folder")


def file_pieces(name: str, ranges: int) -> Iterator[Piece]:
    """Cut what `list_files` lists into pieces; a store's prefix into about so many `ranges`."""
    for pieces_of in (named_pieces, _matching_pieces):
        if os.path.isdir(name) or any(True for _ in listed(pieces_of(name, 1))):
            return pieces_of(name, ranges)
    raise UsageError(f"{name}: no such file or folder")


def listed(pieces: Iterable[Piece]) -> Iterator[Source | None]:
    return (source for piece in pieces for source in piece())


def named_files(name: str) -> Iterator[Source | None]:
    """List the scans of a name that is no glob; nothing if it does not exist."""
    return listed(named_pieces(name, 1))


def named_pieces(name: str, ranges: int) -> Iterator[Piece]:
    path = name and canonical(name)
    if not is_remote(path):
        if os.path.isdir(path):
            yield from _in_pieces(_walked, walk(path, resolve_links=True))
        elif os.path.lexists(path):
            yield piece_of(_source(path))
        return
    try:
        found = remote.head(path)
    except OSError as error:
        if not isinstance(error, FileNotFoundError) and is_page(path) and not glob.has_magic(path):
            yield piece_of(Source(path, UNREACHABLE, 0))  # reading it says why
        yield from (partial(_objects, keys, ["**"]) for keys in key_ranges(path, ranges))
    else:
        yield piece_of(_object(path, found))


def piece_of(source: Source) -> Piece:
    return partial(list, [source])


def glob_matches(path: str, pattern: str) -> bool:
    """Tell whether a path, or a folder above it, fits a glob."""
    return fits(path.split("/"), pattern.split("/"))


def can_be_listed(folder: str) -> bool:
    return os.path.isdir(folder) and os.access(folder, os.R_OK | os.X_OK)


def _matching_pieces(pattern: str, ranges: int) -> Iterator[Piece]:
    if is_remote(pattern):
        if fixed := re.match(r"(\w+://[^*?[]*)/(?=[^/]*[*?[])", pattern):
            patterns = pattern[fixed.end() :].rstrip("/").split("/")
            yield from (partial(_objects, keys, patterns) for keys in key_ranges(fixed[1], ranges))
        return
    seen: set[str] = set()
    for are_folders, run in groupby(expand(pattern), lambda match: match[1]):
        paths = (path for path, _ in run)
        if are_folders:
            below = (own for path in paths for own in walk(path, resolve_links=True, seen=seen))
            yield from _in_pieces(_walked, below)
        else:
            yield from _in_pieces(partial(_matched, pattern), paths)


def _in_pieces(describe: Callable[[str], Source | None], paths: Iterator[str]) -> Iterator[Piece]:
    while some := list(islice(paths, PATHS_A_PIECE)):
        yield partial(map, describe, some)


def _walked(path: str) -> Source | None:
    if path.endswith("/"):  # reading it fails as listing it did: a row in `errors`
        return Source(path[:-1], UNREACHABLE, 0)
    return _source(path) if is_page(path) else None


def _matched(pattern: str, path: str) -> Source | None:
    path = canonical(path)
    return _source(path) if _is_wanted(path, pattern) else None


def _is_wanted(path: str, pattern: str) -> bool:
    """Tell a scan, or a saved IIIF manifest if the glob asks for nothing else."""
    return is_page(path) or all(own.lower().endswith(".json") for own in (path, pattern))


def _objects(keys: KeyRange, patterns: list[str]) -> Iterator[Source | None]:
    for relative, found in keys.files():
        names, url = relative.split("/"), f"{keys.folder}/{relative}"
        if fits(names, patterns) and not any(map(is_hidden_folder, names[:-1])):
            yield _object(url, found) if _is_wanted(url, patterns[-1]) else None


def _object(url: str, found: Listed) -> Source:
    return Source(url, found.size, found.mtime_us, updated_us=found.updated_us)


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
