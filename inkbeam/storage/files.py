"""Every read and write of an input or output goes through here."""

import errno
import os
import shutil
import stat
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from inkbeam.schemas.faults import SetupError, UsageError


def canonical(path: str | os.PathLike[str]) -> str:
    """One spelling for a place. A link to a file keeps its own name: that is what people cite."""
    text = os.fspath(path)
    if "://" in text:
        raise UsageError(f"{text}: only paths on a mounted disk are supported")
    if os.path.isdir(text) or not os.path.lexists(text):
        return os.path.realpath(text)
    return os.path.join(os.path.realpath(os.path.dirname(text)), os.path.basename(text))


def exists(path: str) -> bool:
    return os.path.exists(path)


def read(path: str) -> bytes:
    with open(path, "rb") as file:
        return file.read()


def size(path: str) -> int:
    """Of a regular file. Anything else is an `OSError`: opening a pipe would wait for ever."""
    status = os.stat(path)
    if stat.S_ISDIR(status.st_mode):
        raise OSError(errno.EISDIR, "the folder cannot be listed")
    if not stat.S_ISREG(status.st_mode):
        raise OSError(errno.EINVAL, "not a regular file")
    return status.st_size


def on_disk(path: str) -> str:
    """Where a file or folder can be opened and mapped on this machine."""
    return path


def names_in(folder: str) -> list[str]:
    """What a folder holds, sorted, hidden files aside; nothing if there is no such folder."""
    try:
        return sorted(name for name in os.listdir(folder) if not name.startswith("."))
    except (FileNotFoundError, NotADirectoryError):
        return []


def write(path: str, data: bytes) -> None:
    """Write a file that appears whole or not at all, and is on the disk when this returns."""
    folder = os.path.dirname(path)
    # Hidden and without its suffix, so that no table reader takes it up.
    draft = os.path.join(folder, f".{uuid.uuid4().hex}.part")
    with _changing(path):
        os.makedirs(folder, exist_ok=True)
        try:
            with open(draft, "wb") as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
            os.replace(draft, path)
        finally:
            with suppress(FileNotFoundError):
                os.remove(draft)


def move(source: str, target: str) -> None:
    with _changing(target):
        os.replace(source, target)


def delete(path: str) -> None:
    """Remove a file or a whole folder, if it is there."""
    with _changing(path), suppress(FileNotFoundError, NotADirectoryError):
        (shutil.rmtree if os.path.isdir(path) else os.remove)(path)


@contextmanager
def _changing(path: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise SetupError(f"{path}: cannot be written ({error.strerror})") from error
