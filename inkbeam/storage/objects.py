"""Puts S3 and Google Cloud Storage behind one small interface, with one client a process.

These are the clients that Beam's own file systems wrap. Beam's wrappers build a new client for
each call, cannot list one level, and can leave half an object under its final name.
"""

import errno
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import lru_cache
from typing import NamedTuple, Protocol

from inkbeam.schemas.errors import SetupError, UsageError

# Where a store is. These travel from a launcher to its workers; keys never do.
_PLACES = ("AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL", "AWS_REGION", "STORAGE_EMULATOR_HOST")
_KEYS = ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY", "AWS_SESSION_TOKEN", "AWS_PROFILE")
_MAX_DELETES = 1000  # in one S3 request
CONNECTIONS = 16

_launchers_places: dict[str, str] = {}


class Listed(NamedTuple):
    key: str  # ends in a slash for a folder
    size: int = 0
    mtime_us: int = 0
    tag: str = ""  # changes with the content


class Bucket(Protocol):
    """A store's client. A missing object is a `FileNotFoundError`, a forbidden one a
    `PermissionError`. Any fault of the store itself is a `SetupError`, so that no page is
    blamed."""

    def get(self, key: str, span: range | None = None) -> bytes: ...
    def head(self, key: str) -> Listed: ...
    def put(self, key: str, data: bytes) -> None: ...
    def copy(self, key: str, target: str) -> None: ...
    def delete(self, keys: Sequence[str]) -> None: ...
    def scan(self, prefix: str, one_level: bool = False) -> Iterator[Listed]: ...


class StorePlaces:
    """Carries the stores' addresses. Unpickling it tells a worker that has no settings."""

    def __getstate__(self) -> tuple[dict[str, str]]:
        return (_places(),)

    def __setstate__(self, state: tuple[dict[str, str]]) -> None:
        global _launchers_places
        _launchers_places = state[0]


def locate(url: str) -> tuple[Bucket, str]:
    """Split a URL into its bucket's client and its key."""
    scheme, _, rest = url.partition("://")
    name, _, key = rest.partition("/")
    if scheme not in ("s3", "gs") or not name:
        raise UsageError(f"{url}: give a path, s3://BUCKET/... or gs://BUCKET/...")
    keys = tuple(map(os.environ.get, _KEYS))
    return _bucket(scheme, name, tuple(_places().items()), keys), key


def _places() -> dict[str, str]:
    own = {name: os.environ[name] for name in _PLACES if os.environ.get(name)}
    return _launchers_places | own


@lru_cache(maxsize=16)
def _bucket(scheme: str, name: str, places: tuple[tuple[str, str], ...], _keys: object) -> Bucket:
    try:
        return (_S3 if scheme == "s3" else _Gcs)(name, dict(places))
    except ImportError as error:
        extra = "aws" if scheme == "s3" else "gcp"
        raise SetupError(f"{scheme}://{name}: install inkbeam with the extra [{extra}]") from error


@contextmanager
def _naming_faults(bucket: Bucket, url: str, key: str | None) -> Iterator[None]:
    """Translate a client's exceptions. `key` is None where no one object can be at fault."""
    try:
        yield
    except Exception as error:  # each client has many kinds, with no common base
        response = getattr(error, "response", None)
        if isinstance(response, dict):
            status = response.get("ResponseMetadata", {}).get("HTTPStatusCode")
        else:
            status = getattr(error, "code", None)
        if key is not None and status == 404:
            raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), url) from None
        if key is not None and status == 403:
            next(bucket.scan(key), None)  # fails in turn if it is our keys that are wrong
            raise PermissionError(errno.EACCES, os.strerror(errno.EACCES), url) from None
        cause = " ".join(str(error).split())[:300]
        raise SetupError(f"{url}: the store cannot be used ({cause})") from None


class _S3:
    def __init__(self, name: str, places: dict[str, str]) -> None:
        import boto3
        from botocore.config import Config

        self._name = name
        config = Config(
            connect_timeout=5,
            retries={"mode": "standard", "max_attempts": 4},
            max_pool_connections=CONNECTIONS,
        )
        with _naming_faults(self, f"s3://{name}", None):
            self._client = boto3.session.Session().client(
                "s3",
                endpoint_url=places.get("AWS_ENDPOINT_URL_S3") or places.get("AWS_ENDPOINT_URL"),
                region_name=places.get("AWS_REGION"),
                config=config,
            )

    def get(self, key: str, span: range | None = None) -> bytes:
        part = {"Range": f"bytes={span.start}-{span.stop - 1}"} if span else {}
        with _naming_faults(self, self._url(key), key):
            return self._client.get_object(Bucket=self._name, Key=key, **part)["Body"].read()

    def head(self, key: str) -> Listed:
        with _naming_faults(self, self._url(key), key):
            found = self._client.head_object(Bucket=self._name, Key=key)
        return _listed(
            key, found["ContentLength"], found["LastModified"].timestamp(), found["ETag"]
        )

    def put(self, key: str, data: bytes) -> None:
        with _naming_faults(self, self._url(key), None):
            self._client.put_object(Bucket=self._name, Key=key, Body=data)

    def copy(self, key: str, target: str) -> None:
        source = {"Bucket": self._name, "Key": key}
        with _naming_faults(self, self._url(target), None):
            self._client.copy_object(Bucket=self._name, Key=target, CopySource=source)

    def delete(self, keys: Sequence[str]) -> None:
        for first in range(0, len(keys), _MAX_DELETES):
            doomed = {"Objects": [{"Key": key} for key in keys[first : first + _MAX_DELETES]]}
            with _naming_faults(self, self._url(keys[first]), None):
                answer = self._client.delete_objects(Bucket=self._name, Delete=doomed)
                if refused := answer.get("Errors"):
                    raise OSError(refused[0].get("Message"))

    def scan(self, prefix: str, one_level: bool = False) -> Iterator[Listed]:
        level = {"Delimiter": "/"} if one_level else {}
        lister = self._client.get_paginator("list_objects_v2")
        with _naming_faults(self, self._url(prefix), None):
            for page in lister.paginate(Bucket=self._name, Prefix=prefix, **level):
                yield from (Listed(folder["Prefix"]) for folder in page.get("CommonPrefixes", ()))
                for item in page.get("Contents", ()):
                    changed = item["LastModified"].timestamp()
                    yield _listed(item["Key"], item["Size"], changed, item["ETag"])

    def _url(self, key: str) -> str:
        return f"s3://{self._name}/{key}"


class _Gcs:
    def __init__(self, name: str, places: dict[str, str]) -> None:
        from google.cloud.storage import Client

        self._name = name
        with _naming_faults(self, f"gs://{name}", None):
            if emulator := places.get("STORAGE_EMULATOR_HOST"):
                from google.auth.credentials import AnonymousCredentials

                where = {"api_endpoint": emulator}
                client = Client("none", AnonymousCredentials(), client_options=where)
            else:
                client = Client()
        self._bucket = client.bucket(name)

    def get(self, key: str, span: range | None = None) -> bytes:
        part = {"start": span.start, "end": span.stop - 1} if span else {}
        with _naming_faults(self, self._url(key), key):
            return self._bucket.blob(key).download_as_bytes(**part)

    def head(self, key: str) -> Listed:
        blob = self._bucket.blob(key)
        with _naming_faults(self, self._url(key), key):
            blob.reload()
        return _listed(key, blob.size, blob.updated.timestamp(), blob.crc32c)

    def put(self, key: str, data: bytes) -> None:
        with _naming_faults(self, self._url(key), None):
            self._bucket.blob(key).upload_from_string(data, "application/octet-stream")

    def copy(self, key: str, target: str) -> None:
        with _naming_faults(self, self._url(target), None):
            self._bucket.copy_blob(self._bucket.blob(key), self._bucket, target)

    def delete(self, keys: Sequence[str]) -> None:
        with _naming_faults(self, self._url(""), None):
            self._bucket.delete_blobs(list(keys), on_error=lambda _missing: None)

    def scan(self, prefix: str, one_level: bool = False) -> Iterator[Listed]:
        with _naming_faults(self, self._url(prefix), None):
            listing = self._bucket.list_blobs(prefix=prefix, delimiter="/" if one_level else None)
            for page in listing.pages:
                yield from map(Listed, page.prefixes)
                for blob in page:
                    yield _listed(blob.name, blob.size, blob.updated.timestamp(), blob.crc32c)

    def _url(self, key: str) -> str:
        return f"gs://{self._name}/{key}"


def _listed(key: str, size: int, changed: float, tag: str) -> Listed:
    # In whole seconds, because S3 tells finer times when it lists than when asked for one object.
    return Listed(key, size, int(changed) * 1_000_000, tag)
