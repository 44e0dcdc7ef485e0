"""Finds the client for a URL of S3 or Google Cloud Storage, and keeps one a process.

These are the clients that Beam's own file systems wrap. Beam's wrappers build a new client for
each call, cannot list one level, and can leave half an object under its final name.
"""

import os
from functools import lru_cache

from inkbeam.schemas.errors import SetupError, UsageError
from inkbeam.storage.bucket import Bucket

# Where a store is. These travel from a launcher to its workers; keys never do.
_PLACES = ("AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL", "AWS_REGION", "STORAGE_EMULATOR_HOST")
_KEYS = ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY", "AWS_SESSION_TOKEN", "AWS_PROFILE")

_launchers_places: dict[str, str] = {}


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
        if scheme == "s3":
            from inkbeam.storage.s3 import S3Bucket

            return S3Bucket(name, dict(places))
        from inkbeam.storage.gcs import GcsBucket

        return GcsBucket(name, dict(places))
    except ImportError as error:
        extra = "aws" if scheme == "s3" else "gcp"
        raise SetupError(f"{scheme}://{name}: install inkbeam with the extra [{extra}]") from error
