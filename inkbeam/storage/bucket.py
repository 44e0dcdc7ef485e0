"""Says what a store's client offers, how long it tries, and whose fault a failure is."""

import errno
import os
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime
from typing import BinaryIO, NamedTuple

from inkbeam.schemas.errors import SetupError

CONNECTIONS = 16
PAGE_KEYS = 1000  # the most that a store lists at a request
UPLOAD_BYTES = 32 * 2**20  # a larger file goes in pieces
RETRY_SECONDS = 150  # outlasts a fault of two minutes, and leaves the output's lock fresh
FIRST_PAUSE_SECONDS, MAX_PAUSE_SECONDS = 0.1, 10
# Once a request has been given up, the next wait only this share: each step of ending a run would
# otherwise wait in full.
_SHARE_WHEN_DOWN = 0.1


class Listed(NamedTuple):
    key: str  # ends in a slash for a folder
    size: int = 0
    mtime_us: int = 0  # when the content was written
    tag: str = ""  # changes with the content
    updated_us: int = 0  # when the metadata last changed, if the store tells


class Fault(NamedTuple):
    """What a client's exception means."""

    status: int | None = None  # of HTTP, if the store answered
    transient: bool = False  # and so it has been retried
    archived: bool = False


class Bucket(ABC):
    """A store's client, which retries transient faults.

    An object that cannot be had now is an `OSError`: `FileNotFoundError` if it is missing, and
    `PermissionError` if it is forbidden. A fault of the whole store, or of a write, is a
    `SetupError`, so that no page is blamed.
    """

    def __init__(self, url: str) -> None:
        self._url = url
        self._is_down = False

    @abstractmethod
    def get(self, key: str, span: range | None = None) -> bytes: ...
    @abstractmethod
    def head(self, key: str) -> Listed: ...
    @abstractmethod
    def put(self, key: str, data: bytes) -> None: ...
    @abstractmethod
    def upload(self, key: str, content: BinaryIO, media_type: str) -> None: ...
    @abstractmethod
    def copy(self, key: str, target: str) -> None: ...
    @abstractmethod
    def delete(self, keys: Sequence[str]) -> None: ...
    @abstractmethod
    def scan(
        self,
        prefix: str,
        one_level: bool = False,
        after: str | None = None,
        page_keys: int = PAGE_KEYS,
    ) -> Iterator[Listed]: ...
    @abstractmethod
    def _fault(self, error: Exception) -> Fault: ...

    @property
    def _retry_seconds(self) -> float:
        return RETRY_SECONDS * (_SHARE_WHEN_DOWN if self._is_down else 1)

    @contextmanager
    def _naming_faults(self, key: str, reads_object: bool = False) -> Iterator[None]:
        """Translate the client's exceptions. Only a read can be the fault of one object."""
        url = f"{self._url}/{key}"
        try:
            yield
        except Exception as error:  # each client has many kinds, with no common base
            fault, cause = self._fault(error), " ".join(str(error).split())[:300]
            self._is_down = fault.transient
            if not reads_object or not (fault.status or fault.transient):
                raise SetupError(f"{url}: the store cannot be used ({cause})") from None
            if fault.status == 404:
                raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), url) from None
            if fault.archived:
                raise OSError(errno.ENODATA, "archived; restore it", url) from None
            next(self.scan(key), None)  # fails in turn if the store is down, or our keys are wrong
            self._is_down = False
            if fault.status == 403:
                raise PermissionError(errno.EACCES, os.strerror(errno.EACCES), url) from None
            raise OSError(errno.EIO, f"the store does not give it: {cause}", url) from None
        self._is_down = False


def microseconds(moment: datetime) -> int:
    """Convert a time, cut to seconds: S3 tells finer ones in a listing than for one object."""
    return int(moment.timestamp()) * 1_000_000
