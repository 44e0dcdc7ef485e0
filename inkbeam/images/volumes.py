"""Fetches a scan for decoding, and counts the pages of a volume: a PDF or TIFF of many pages."""

import hashlib
from functools import lru_cache
from pathlib import Path

from inkbeam.images import tiff_pages
from inkbeam.images.sandbox import IsolatedScan
from inkbeam.schemas.errors import BadFileError
from inkbeam.schemas.iiif import is_iiif
from inkbeam.schemas.limits import Limits
from inkbeam.schemas.records import Source
from inkbeam.storage import checksums, files

MIN_PAGES_A_PIECE = 8  # each piece opens its volume anew, and has its part rewritten
# A larger file on a mounted disk is not loaded: the decoder reads from it what a page needs.
_MAX_BYTES_LOADED = 32 * 2**20


def is_pdf(source: Source) -> bool:
    return source.path.lower().endswith(".pdf")


def may_be_volume(source: Source) -> bool:
    """Tell a file whose pages are worth counting. One on the web would be fetched twice."""
    return source.path.lower().endswith((".pdf", ".tif", ".tiff")) and not is_iiif(source.path)


def count_pages(source: Source, limits: Limits) -> int | None:
    """Count a file's pages. None if that fails; reading it will say why."""
    try:
        limits.check_bytes(source.name, files.size(source.path))
        if not is_pdf(source):
            with files.opened(source.path) as file:
                if not tiff_pages.is_tiff(file.read(4)):
                    return None
                pages = tiff_pages.list_pages(file, "", limits)
            if not pages.possible_levels:  # which only the decoder can tell from pages
                limits.check_frames(source.name, len(pages.frames))
                return len(pages.frames)
        content = files.read(source.path) if files.is_remote(source.path) else Path(source.path)
        with IsolatedScan(content, source.name, limits) as scan:
            return scan.frame_count
    except (BadFileError, OSError):
        return None


def content_of(source: Source, limits: Limits) -> tuple[bytes | Path, str]:
    """Fetch a file's bytes, or its place on this machine's disk, and its checksum."""
    limits.check_bytes(source.name, size := files.size(source.path))
    if source.frames_in_job:
        return _last_volume(source.path, size, source.mtime_us)
    _last_volume.cache_clear()
    return _fetch(source.path, size)


@lru_cache(maxsize=1)
def _last_volume(path: str, size: int, _mtime_us: int) -> tuple[bytes | Path, str]:
    """Fetch and hash a volume once for all the pieces of it that a worker gets in a row."""
    return _fetch(path, size)


def _fetch(path: str, size: int) -> tuple[bytes | Path, str]:
    if size > _MAX_BYTES_LOADED and not files.is_remote(path):
        return Path(path), checksums.sha256_of(path)
    data = files.read(path)
    return data, hashlib.sha256(data).hexdigest()
