"""Fetches the very file that a page was read from."""

import hashlib

from inkbeam.images.scan import Scan
from inkbeam.schemas.errors import BadFileError
from inkbeam.schemas.limits import Limits
from inkbeam.storage import checksums, files

# The same bytes were read once, under whatever limits their run had.
_NO_LIMITS = Limits(megapixels=1e5, file_megabytes=1e6, frames=10**6)


def fetch_original(source: str, sha256: str, frame_count: int | None = None) -> tuple[bytes, Scan]:
    """Fetch a scan and check its hash. Its absence, or any change, is a `BadFileError`."""
    try:
        path = checksums.path_named(source)
        files.size(path)  # refuses a pipe, which would never end
        data = files.read(path)
    except OSError as error:
        cause = f"the scan was moved or cannot be read ({error.strerror or error})"
        raise BadFileError(source, cause) from error
    if hashlib.sha256(data).hexdigest() != sha256:
        raise BadFileError(source, "the scan has changed since it was read; run it again")
    return data, Scan(data, source, _NO_LIMITS, frame_count)
