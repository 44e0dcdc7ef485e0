"""Reads and writes every input and output file: a path, `s3://` or `gs://`."""

import errno
import glob
import io
import os
import shutil
import stat
import uuid
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from itertools import islice
from pathlib import Path
from typing import Any, BinaryIO, TypeVar

from inkbeam.schemas.errors import SetupError, UsageError
from inkbeam.schemas.iiif import is_web
from inkbeam.storage import remote
from inkbeam.storage.bucket import CONNECTIONS
from inkbeam.storage.objects import locate

Item = TypeVar("Item")
Result = TypeVar("Result")

_DRAFTS = f".{'[0-9a-f]' * 32}.part"
_SORTED_AT_ONCE = 20_000
_SYSTEM_FOLDERS = ("__MACOSX", "@eaDir", "$RECYCLE.BIN")
_LEADS_NOWHERE = (errno.ELOOP, errno.ENOTDIR, errno.ENAMETOOLONG)


def is_remote(path: str) -> bool:
    return "://" in path


def canonical(path: str | os.PathLike[str]) -> str:
    """Normalise a path or URL. A link to a file keeps its own name, which people cite."""
    text = os.fspath(path)
    if is_web(text):  # only an input can be one; all else here refuses it
        return text
    if is_remote(text):
        locate(text)
        return text.rstrip("/")
    if os.path.isdir(text) or not os.path.lexists(text):
        return os.path.realpath(text)
    return os.path.join(os.path.realpath(os.path.dirname(text)), os.path.basename(text))


def anchored(name: str) -> str:
    """Make a name or glob absolute, for a worker in another folder."""
    if is_remote(name) or os.path.lexists(name):
        return canonical(name)
    return os.path.join(glob.escape(os.getcwd()), name)


def exists(path: str) -> bool:
    """Tell whether a path exists. In an object store only files do."""
    if not is_remote(path):
        return os.path.exists(path)
    with suppress(FileNotFoundError):
        return bool(remote.head(path))
    return False


def read(path: str) -> bytes:
    if is_remote(path):
        bucket, key = locate(path)
        return bucket.get(key)
    with open(path, "rb") as file:
        return file.read()


def read_range(path: str, start: int, end: int) -> bytes:
    if is_remote(path):
        bucket, key = locate(path)
        return bucket.get(key, range(start, end))
    with open(path, "rb") as file:
        file.seek(start)
        return file.read(end - start)


def opened(path: str) -> BinaryIO:
    """Open a file that may be large, to read some of it."""
    return io.BufferedReader(remote.ObjectReader(path), 1) if is_remote(path) else open(path, "rb")


def size(path: str) -> int:
    """Return a regular file's size. Anything else is an `OSError`: a pipe would block."""
    if is_remote(path):
        return remote.head(path).size
    status = os.stat(path)
    if stat.S_ISDIR(status.st_mode):
        raise OSError(errno.EISDIR, "the folder cannot be listed")
    if not stat.S_ISREG(status.st_mode):
        raise OSError(errno.EINVAL, "not a regular file")
    return status.st_size


def changed_us(path: str) -> int:
    """Return a file's ctime: a copy may keep an old mtime, but not this."""
    return remote.head(path).mtime_us if is_remote(path) else os.stat(path).st_ctime_ns // 1000


def on_disk(path: str | os.PathLike[str]) -> str:
    """Return a local path to a file or folder, downloading it if need be."""
    text = os.fspath(path)
    return remote.cached_copy(canonical(text)) if is_remote(text) else text


def names_in(folder: str) -> list[str]:
    """List a folder, sorted, without hidden files; nothing if there is no such folder."""
    if is_remote(folder):
        names = {name.rstrip("/") for name, _ in remote.below(folder, one_level=True)}
    else:
        try:
            names = set(os.listdir(folder))
        except (FileNotFoundError, NotADirectoryError):
            return []
    return sorted(name for name in names if name and not name.startswith("."))


def check_empty(folder: Path) -> None:
    """Refuse a local output folder that holds anything."""
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise UsageError(f"{folder}: it is not an empty folder; choose another -o")


def is_hidden_folder(name: str) -> bool:
    return name.startswith(".") or name in _SYSTEM_FOLDERS


def walk(folder: str, resolve_links: bool = False, seen: set[str] | None = None) -> Iterator[str]:
    """Yield every file below a folder in sorted order, following links but skipping hidden folders.

    A folder that cannot be listed is yielded itself, with a trailing slash. With `resolve_links`,
    a linked folder goes by its real path and is visited once, and as the order then matters to no
    path, a huge folder is sorted only in runs. `seen` holds real paths to skip.
    """
    if is_remote(folder):
        for name, _ in remote.files_below(folder):
            if not any(map(is_hidden_folder, name.split("/")[:-1])):
                yield f"{folder}/{name}"
        return
    seen = set() if seen is None else seen
    if (real := os.path.realpath(folder)) in seen:
        return
    seen.add(real)
    folder = real if resolve_links else folder
    try:
        for name, path, is_folder in (sorted_in_runs if resolve_links else sorted)(
            _entries(folder)
        ):
            if not is_folder:
                yield path
            elif not is_hidden_folder(name):
                yield from walk(path, resolve_links, seen if resolve_links else set(seen))
    except OSError:
        yield f"{folder}/"


def sorted_in_runs(items: Iterator[Any]) -> Iterator[Any]:
    """Sort items, unless they are too many to hold; then so many at a time."""
    while run := sorted(islice(items, _SORTED_AT_ONCE)):
        yield from run


def _entries(folder: str) -> Iterator[tuple[str, str, bool]]:
    with os.scandir(folder) as listing:
        yield from ((entry.name, entry.path, _is_folder(entry)) for entry in listing)


def _is_folder(entry: os.DirEntry[str]) -> bool:
    """Tell a folder. A link into a forbidden place may be one, and is then named as unlistable."""
    try:
        return entry.is_dir()
    except OSError as error:
        return error.errno not in _LEADS_NOWHERE


def with_suffix(folder: str | os.PathLike[str], suffixes: tuple[str, ...]) -> list[str]:
    """List the visible files below a folder whose names, in lower case, end in one of these."""
    paths = (path for path in walk(os.fspath(folder)) if path.lower().endswith(suffixes))
    return [path for path in paths if not os.path.basename(path).startswith(".")]


def sizes_below(folder: str) -> dict[str, int]:
    """Map the relative path of each file below a folder to its size."""
    if is_remote(folder):
        return {name: found.size for name, found in remote.files_below(folder)}
    sizes = {}
    for path in with_suffix(folder, ("",)):
        with suppress(OSError):  # it has gone meanwhile, or is a folder that cannot be listed
            sizes[path[len(folder) + 1 :]] = size(path)
    return sizes


def write(path: str, data: bytes) -> None:
    """Write a file that appears whole or not at all, and is stored when this returns."""
    if is_remote(path):
        bucket, key = locate(path)
        bucket.put(key, data)
    else:
        write_from(path, io.BytesIO(data))


def write_from(path: str, content: BinaryIO, media_type: str = "application/octet-stream") -> None:
    """Write as `write` does, from a file that may be larger than the memory."""
    content.seek(0)
    if is_remote(path):
        bucket, key = locate(path)
        bucket.upload(key, content, media_type)
        return
    folder = os.path.dirname(path)
    # Hidden and without its suffix, so that no table reader takes it up.
    draft = os.path.join(folder, f".{uuid.uuid4().hex}.part")
    with changing(path):
        _make_folder(folder)
        try:
            with open(draft, "wb") as file:
                shutil.copyfileobj(content, file)
                file.flush()
                os.fsync(file.fileno())
            os.replace(draft, path)
            _sync_folder(folder)
        finally:
            with suppress(FileNotFoundError):
                os.remove(draft)


def sweep_drafts(folder: str, before: float) -> None:
    """Remove what killed writers left in a folder before a time, in seconds since the epoch."""
    for draft in [] if is_remote(folder) else glob.glob(f"{glob.escape(folder)}/{_DRAFTS}"):
        with suppress(OSError):
            if os.stat(draft).st_mtime < before:
                os.remove(draft)


def duplicate(source: str, target: str) -> None:
    """Copy a file that never changes, within a disk or bucket; as a second name if it can be."""
    if is_remote(target):
        bucket, key = locate(source)
        bucket.copy(key, locate(target)[1])
        return
    with changing(target):
        _make_folder(folder := os.path.dirname(target))
        try:
            os.link(source, target)
        except OSError:  # FAT and many network disks have no links
            write(target, read(source))
        _sync_folder(folder)


def move(source: str, target: str) -> None:
    """Move a file within a disk or bucket. It appears whole; for a moment both may exist."""
    if is_remote(target):
        bucket, key = locate(source)
        bucket.copy(key, locate(target)[1])
        bucket.delete([key])
        return
    with changing(target):
        _make_folder(folder := os.path.dirname(target))
        os.replace(source, target)
        _sync_folder(folder)


def delete(path: str) -> None:
    """Remove a file or a whole folder, if it is there."""
    if is_remote(path):
        bucket, key = locate(path)
        listed = (found.key for found in bucket.scan(key))
        bucket.delete([name for name in listed if f"{name}/".startswith(f"{key}/")])
        return
    with changing(path), suppress(FileNotFoundError, NotADirectoryError):
        if not os.path.isdir(path):
            os.remove(path)
            return
        try:
            shutil.rmtree(path)
        except OSError as error:
            if error.errno != errno.ENOTEMPTY:  # else a late worker wrote there; it goes next time
                raise


def each(work: Callable[[Item], Result], items: Iterable[Item], near: str) -> list[Result]:
    """Map `work` over items; in threads if `near` is in a store, where each call waits."""
    return at_once(work, items) if is_remote(near) else [work(item) for item in items]


def at_once(work: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """Map `work` over items in threads."""
    pool = ThreadPoolExecutor(CONNECTIONS)
    try:
        return list(pool.map(work, items))
    finally:
        pool.shutdown(cancel_futures=True)


def _make_folder(folder: str) -> None:
    if folder and not os.path.isdir(folder):
        _make_folder(above := os.path.dirname(folder))
        os.makedirs(folder, exist_ok=True)
        _sync_folder(above)


def _sync_folder(folder: str) -> None:
    """Flush a folder, or after a power cut a commit's deletes might be there and not its adds."""
    with suppress(OSError):  # some network disks cannot
        handle = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(handle)
        finally:
            os.close(handle)


@contextmanager
def changing(path: str) -> Iterator[None]:
    """Turn a disk's fault into a `SetupError` that names the place."""
    try:
        yield
    except OSError as error:
        raise SetupError(f"{path}: cannot be written ({error.strerror})") from error
