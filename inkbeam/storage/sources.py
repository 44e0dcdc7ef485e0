"""Turns the inputs that a user names into files, without opening any."""

import glob
import os
from collections.abc import Iterator, Sequence
from itertools import islice

from inkbeam.schemas.faults import UsageError
from inkbeam.schemas.records import UNREACHABLE, Source
from inkbeam.storage.files import canonical

IMAGE_SUFFIXES = (".jpg", ".jpeg", ".jpe", ".png", ".tif", ".tiff", ".webp", ".jp2")
# Scans that we cannot decode are listed too, so that they end in `errors` and not in a gap.
_PAGE_SUFFIXES = (
    *IMAGE_SUFFIXES,
    ".pdf",
    ".bmp",
    ".gif",
    ".heic",
    ".avif",
    ".jxl",
    ".djvu",
    ".dng",
)
_SYSTEM_FOLDERS = ("__MACOSX", "@eaDir", "$RECYCLE.BIN")


def list_input(name: str) -> Iterator[Source | None]:
    """The page files of a file, a folder or a glob; None for each file that is passed over."""
    if name and os.path.lexists(canonical(name)):
        paths, named = [name], True
    else:
        paths, named = sorted(glob.glob(name, recursive=True)), False
        if not paths:
            raise UsageError(f"{name}: no such file or folder")
    seen: set[str] = set()
    for path in map(canonical, paths):
        if os.path.isdir(path):
            yield from _walk(path, seen)
        else:
            yield _source(path) if named or _is_page(os.path.basename(path)) else None


def count_first_pages(inputs: Sequence[str], enough: int) -> int:
    """Check that every input has a page, and count files until there are `enough`."""
    if not inputs:
        raise UsageError("no input was given; name a scan or a folder of scans")
    total = 0
    for name in inputs:
        count = len(list(islice(filter(None, list_input(name)), enough)))
        if not count:
            raise UsageError(f"{name}: it holds no JPEG, PNG, TIFF, WebP or JPEG 2000 file")
        total += count
    return min(total, enough)


def _walk(folder: str, seen: set[str]) -> Iterator[Source | None]:
    if folder in seen:  # a link that leads back up
        return
    seen.add(folder)
    try:
        with os.scandir(folder) as listing:
            entries = sorted((entry.name, entry.is_dir()) for entry in listing)
    except OSError:
        yield _source(folder)  # reading it fails in turn, and that is a row in `errors`
        return
    for name, is_folder in entries:
        path = os.path.join(folder, name)
        if not is_folder:
            yield _source(path) if _is_page(name) else None
        elif not name.startswith(".") and name not in _SYSTEM_FOLDERS:
            yield from _walk(canonical(path), seen)


def _is_page(name: str) -> bool:
    return name.lower().endswith(_PAGE_SUFFIXES) and not name.startswith("._")


def _source(path: str) -> Source:
    try:
        status = os.stat(path)
    except OSError:
        return Source(path, UNREACHABLE, 0)
    return Source(path, status.st_size, status.st_mtime_ns // 1000)
