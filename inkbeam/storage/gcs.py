"""Reaches Google Cloud Storage through Google's client."""

import io
from collections.abc import Iterator, Sequence
from typing import Any, BinaryIO

from google.api_core.exceptions import GoogleAPICallError, RetryError
from google.auth.credentials import AnonymousCredentials
from google.cloud.storage import Blob, Client
from google.cloud.storage.retry import DEFAULT_RETRY

from inkbeam.storage.bucket import (
    FIRST_PAUSE_SECONDS,
    MAX_PAUSE_SECONDS,
    PAGE_KEYS,
    UPLOAD_BYTES,
    Bucket,
    Fault,
    Listed,
    microseconds,
)

_RETRY = DEFAULT_RETRY.with_delay(initial=FIRST_PAUSE_SECONDS, maximum=MAX_PAUSE_SECONDS)


class GcsBucket(Bucket):
    def __init__(self, name: str, places: dict[str, str]) -> None:
        super().__init__(f"gs://{name}")
        where: dict[str, object] = {}
        if emulator := places.get("STORAGE_EMULATOR_HOST"):
            where["credentials"] = AnonymousCredentials()
            where["client_options"] = {"api_endpoint": emulator}
        with self._naming_faults(""):
            # Objects need no project, and without this argument the client insists on one.
            self._bucket = Client(project=None, **where).bucket(name)

    def get(self, key: str, span: range | None = None) -> bytes:
        part = {"start": span.start, "end": span.stop - 1} if span else {}
        with self._naming_faults(key, reads_object=True):
            return self._bucket.blob(key).download_as_bytes(**part, retry=self._retry)

    def head(self, key: str) -> Listed:
        blob = self._bucket.blob(key)
        with self._naming_faults(key, reads_object=True):
            blob.reload(retry=self._retry)
        return _listed(blob)

    def put(self, key: str, data: bytes) -> None:
        blob = self._bucket.blob(key)
        with self._naming_faults(key):
            blob.upload_from_string(data, "application/octet-stream", retry=self._retry)

    def upload(self, key: str, content: BinaryIO, media_type: str) -> None:
        blob, size = self._bucket.blob(key, UPLOAD_BYTES), content.seek(0, io.SEEK_END)
        with self._naming_faults(key):
            blob.upload_from_file(content, True, size, media_type, retry=self._retry)

    def copy(self, key: str, target: str) -> None:
        with self._naming_faults(target):
            self._bucket.copy_blob(self._bucket.blob(key), self._bucket, target, retry=self._retry)

    def delete(self, keys: Sequence[str]) -> None:
        for key in keys:
            with self._naming_faults(key):
                self._bucket.delete_blobs([key], on_error=lambda _missing: None, retry=self._retry)

    def scan(
        self,
        prefix: str,
        one_level: bool = False,
        after: str | None = None,
        page_keys: int = PAGE_KEYS,
    ) -> Iterator[Listed]:
        query = {"prefix": prefix, "delimiter": "/" if one_level else None, "start_offset": after}
        with self._naming_faults(prefix):
            listing = self._bucket.list_blobs(**query, page_size=page_keys, retry=self._retry)
            for page in listing.pages:
                yield from map(Listed, page.prefixes)
                yield from (_listed(blob) for blob in page if blob.name != after)

    def _fault(self, error: Exception) -> Fault:
        status = error.code if isinstance(error, GoogleAPICallError) else None
        return Fault(status, transient=isinstance(error, RetryError))

    @property
    def _retry(self) -> Any:
        return _RETRY.with_timeout(self._retry_seconds)


def _listed(blob: Blob) -> Listed:
    # `updated` also moves with the storage class. New content always has a new time of creation.
    written, updated = microseconds(blob.time_created), microseconds(blob.updated)
    return Listed(blob.name, blob.size, written, blob.crc32c, updated)
