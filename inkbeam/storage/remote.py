"""Presents objects as files and folders, and caches those that must be memory-mapped."""

import errno
import io
import os
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from inkbeam.schemas.errors import SetupError, UsageError
from inkbeam.schemas.records import short_hash
from inkbeam.storage.bucket import Bucket, Listed
from inkbeam.storage.objects import locate

_WHOLE_BYTES = 2**20  # up to here one request is cheaper than several
_CHUNK_BYTES = 32 * 2**20


def head(url: str) -> Listed:
    bucket, key = locate(url)
    if not key:
        raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), url)
    return bucket.head(key)


def located(folder: str) -> tuple[Bucket, str]:
    """Give a folder's bucket, and the prefix of its keys."""
    bucket, key = locate(folder)
    return bucket, f"{key}/" if key else ""


def below(folder: str, one_level: bool = False) -> Iterator[tuple[str, Listed]]:
    """List what lies under a prefix, with its relative name."""
    bucket, prefix = located(folder)
    return ((found.key[len(prefix) :], found) for found in bucket.scan(prefix, one_level))


def files_below(folder: str) -> Iterator[tuple[str, Listed]]:
    """List the objects under a prefix, without the empty ones that stand for folders."""
    return (pair for pair in below(folder) if not pair[1].key.endswith("/"))


class ObjectReader(io.RawIOBase):
    """Fetches only the bytes that are read."""

    def __init__(self, url: str) -> None:
        self._bucket, self._key = locate(url)
        self._size, self._place = head(url).size, 0
        self._whole = self._bucket.get(self._key) if self._size <= _WHOLE_BYTES else None
        if self._whole is not None:  # it may have been replaced since its size was asked
            self._size = len(self._whole)

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = 0) -> int:
        self._place = (0, self._place, self._size)[whence] + offset
        return self._place

    def readinto(self, buffer: Any) -> int:
        span = range(self._place, min(self._size, self._place + len(buffer)))
        if self._whole is None and span:
            data = self._bucket.get(self._key, span)
        else:
            data = (self._whole or b"")[span.start : span.stop]
        buffer[: len(data)] = data
        self._place += len(data)
        return len(data)


def cached_copy(url: str) -> str:
    """Download a file or folder, once for all the workers of a machine.

    It is known by its content, so a changed model is fetched again and a moved one is not.
    """
    name = url.rpartition("/")[2]
    objects = {f"{name}/{relative}": found for relative, found in files_below(url)}
    try:
        objects = objects or {name: head(url)}
    except FileNotFoundError as error:
        raise UsageError(f"{url}: no such file or folder") from error
    except OSError as error:
        raise SetupError(f"{url}: cannot be read ({error.strerror})") from error
    if any(part in ("", ".", "..") for path in objects for part in path.split("/")):
        raise UsageError(f"{url}: it holds a name that no folder on a disk can have")
    content = sorted((path, found.size, found.tag) for path, found in objects.items())
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "inkbeam", "remote")
    home = cache / short_hash(repr(content))
    try:
        if not home.exists():
            _fetch(url, objects, home)
    except OSError as error:
        if not home.exists():  # else another worker was first
            raise SetupError(f"{url}: cannot be copied to {cache} ({error.strerror})") from error
    return str(home / name)


def _fetch(url: str, objects: dict[str, Listed], home: Path) -> None:
    bucket = locate(url)[0]
    home.parent.mkdir(parents=True, exist_ok=True)
    draft = Path(tempfile.mkdtemp(prefix=".", dir=home.parent))
    try:
        for path, found in objects.items():
            (draft / path).parent.mkdir(parents=True, exist_ok=True)
            with (draft / path).open("wb") as file:
                for start in range(0, found.size, _CHUNK_BYTES):
                    span = range(start, min(found.size, start + _CHUNK_BYTES))
                    file.write(bucket.get(found.key, span))
        draft.rename(home)
    finally:
        shutil.rmtree(draft, ignore_errors=True)
