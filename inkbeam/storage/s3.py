"""Reaches S3, and servers like it, through boto3."""

import logging
import math
import random
import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, BinaryIO, TypeVar

import boto3
import botocore.session
import urllib3
from botocore import exceptions
from botocore.config import Config
from botocore.utils import calculate_md5, conditionally_calculate_md5

from inkbeam.storage.bucket import (
    CONNECTIONS,
    FIRST_PAUSE_SECONDS,
    MAX_PAUSE_SECONDS,
    PAGE_KEYS,
    UPLOAD_BYTES,
    Bucket,
    Fault,
    Listed,
    microseconds,
)

Answer = TypeVar("Answer")

_log = logging.getLogger(__name__)
_MAX_DELETES = 1000  # in one request
_SILENT_SECONDS = 5  # of retrying; then a user who mistyped the address must hear of it
_TRANSIENT_STATUSES = (408, 429, 500, 502, 503, 504)
_TRANSIENT_CODES = (
    *("InternalError", "ServiceUnavailable", "SlowDown", "RequestTimeout"),
    *("OperationAborted", "IncompleteBody", "BadDigest"),
)
_TRANSIENT_ERRORS = (
    exceptions.ConnectionError,
    exceptions.HTTPClientError,
    exceptions.IncompleteReadError,
    exceptions.CredentialRetrievalError,
    urllib3.exceptions.HTTPError,
)


class S3Bucket(Bucket):
    def __init__(self, name: str, places: dict[str, str]) -> None:
        super().__init__(f"s3://{name}")
        self._name, self._warned_at = name, -math.inf
        config = Config(
            connect_timeout=5,
            retries={"mode": "standard", "total_max_attempts": 2},
            max_pool_connections=CONNECTIONS,
        )
        # Since 1.36 boto3 sends CRC32 checksums, some as trailers. Older servers know only MD5.
        session = botocore.session.get_session()
        session.set_config_variable("request_checksum_calculation", "when_required")
        session.register("before-call.s3.PutObject", conditionally_calculate_md5)
        session.register("before-call.s3.UploadPart", conditionally_calculate_md5)
        session.register("before-call.s3.DeleteObjects", _add_md5)
        with self._naming_faults(""):
            self._client = boto3.session.Session(botocore_session=session).client(
                "s3",
                endpoint_url=places.get("AWS_ENDPOINT_URL_S3") or places.get("AWS_ENDPOINT_URL"),
                region_name=places.get("AWS_REGION"),
                config=config,
            )

    def get(self, key: str, span: range | None = None) -> bytes:
        part = {"Range": f"bytes={span.start}-{span.stop - 1}"} if span else {}
        request = partial(self._client.get_object, Bucket=self._name, Key=key, **part)
        with self._naming_faults(key, reads_object=True):
            return self._retried(lambda: request()["Body"].read())

    def head(self, key: str) -> Listed:
        with self._naming_faults(key, reads_object=True):
            found = self._retried(self._client.head_object, Bucket=self._name, Key=key)
        written = microseconds(found["LastModified"])
        return Listed(key, found["ContentLength"], written, found["ETag"])

    def put(self, key: str, data: bytes) -> None:
        with self._naming_faults(key):
            self._retried(self._client.put_object, Bucket=self._name, Key=key, Body=data)

    def upload(self, key: str, content: BinaryIO, media_type: str) -> None:
        client, send = self._client, partial(self._retried, Bucket=self._name, Key=key)
        piece = content.read(UPLOAD_BYTES)
        with self._naming_faults(key):
            if len(piece) < UPLOAD_BYTES:
                send(client.put_object, Body=piece, ContentType=media_type)
                return
            begun: Any = send(client.create_multipart_upload, ContentType=media_type)
            send, parts = partial(send, UploadId=begun["UploadId"]), list[object]()
            try:
                while piece:
                    sent: Any = send(client.upload_part, Body=piece, PartNumber=len(parts) + 1)
                    parts.append({"ETag": sent["ETag"], "PartNumber": len(parts) + 1})
                    piece = content.read(UPLOAD_BYTES)
                send(client.complete_multipart_upload, MultipartUpload={"Parts": parts})
            except BaseException:  # the pieces would be paid for
                client.abort_multipart_upload(
                    Bucket=self._name, Key=key, UploadId=begun["UploadId"]
                )
                raise

    def copy(self, key: str, target: str) -> None:
        source = {"Bucket": self._name, "Key": key}
        with self._naming_faults(target):
            self._retried(
                self._client.copy_object, Bucket=self._name, Key=target, CopySource=source
            )

    def delete(self, keys: Sequence[str]) -> None:
        for first in range(0, len(keys), _MAX_DELETES):
            with self._naming_faults(keys[first]):
                self._retried(self._delete_some, left=list(keys[first : first + _MAX_DELETES]))

    def _delete_some(self, left: list[str]) -> None:
        """Delete objects, leaving in `left` those that failed: each has a result of its own."""
        doomed = {"Objects": [{"Key": key} for key in left]}
        answer = self._client.delete_objects(Bucket=self._name, Delete=doomed)
        if failed := [one for one in answer.get("Errors", ()) if one.get("Code") != "NoSuchKey"]:
            left[:] = [one["Key"] for one in failed]
            worst = min(failed, key=lambda one: one.get("Code") in _TRANSIENT_CODES)
            raise exceptions.ClientError({"Error": worst}, "DeleteObjects")

    def scan(
        self,
        prefix: str,
        one_level: bool = False,
        after: str | None = None,
        page_keys: int = PAGE_KEYS,
    ) -> Iterator[Listed]:
        query = {"Bucket": self._name, "Prefix": prefix, "MaxKeys": page_keys}
        query |= {"Delimiter": "/"} if one_level else {}
        query |= {"StartAfter": after} if after else {}
        while True:  # boto3's paginator cannot go on after a fault
            with self._naming_faults(prefix):
                page = self._retried(self._client.list_objects_v2, **query)
                if page.get("IsTruncated"):
                    query["ContinuationToken"] = page["NextContinuationToken"]
                    query.pop("StartAfter", None)
            yield from (Listed(folder["Prefix"]) for folder in page.get("CommonPrefixes", ()))
            for item in page.get("Contents", ()):
                written = microseconds(item["LastModified"])
                yield Listed(item["Key"], item["Size"], written, item["ETag"])
            if not page.get("IsTruncated"):
                return

    def _fault(self, error: Exception) -> Fault:
        if not isinstance(error, exceptions.ClientError):
            return Fault(transient=isinstance(error, _TRANSIENT_ERRORS))
        status = error.response.get("ResponseMetadata", {}).get("HTTPStatusCode")
        code = error.response.get("Error", {}).get("Code")
        transient = status in _TRANSIENT_STATUSES or code in _TRANSIENT_CODES
        return Fault(status, transient, archived=code == "InvalidObjectState")

    def _retried(self, request: Callable[..., Answer], **arguments: object) -> Answer:
        """Make a request, and again for a while after its first transient fault.

        boto3's own retries go by count, share a quota that an outage drains, and cover neither a
        download that is cut nor one key of a delete.
        """
        seconds, failed_at, pause = self._retry_seconds, math.inf, FIRST_PAUSE_SECONDS
        while True:
            try:
                return request(**arguments)
            except Exception as error:
                failed_at = min(failed_at, now := time.monotonic())
                if not self._fault(error).transient or now - failed_at >= seconds:
                    raise
                if now - failed_at > _SILENT_SECONDS and now - self._warned_at > seconds:
                    self._warned_at = now
                    _log.warning("%s: trying again for up to %g s (%s)", self._url, seconds, error)
            time.sleep(random.uniform(pause / 2, pause))  # so that workers do not come back as one
            pause = min(2 * pause, MAX_PAUSE_SECONDS)


def _add_md5(params: dict[str, Any], **_: object) -> None:
    params["headers"]["Content-MD5"] = calculate_md5(params["body"])
