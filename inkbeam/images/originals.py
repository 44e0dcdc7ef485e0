"""Fetches the very file that a page was read from, or draws its canvas again."""

import hashlib
import math
import time
from functools import lru_cache

from PIL import Image

from inkbeam.formats.iiif.documents import load_document
from inkbeam.formats.iiif.presentation import canvases_in
from inkbeam.images.canvases import open_canvas
from inkbeam.images.encoding import JPEG_QUALITY, MAX_JPEG_SIDE, encoded
from inkbeam.images.scan import Scan
from inkbeam.schemas.errors import BadFileError
from inkbeam.schemas.iiif import Canvas, CanvasName, Reach, RequestLimit, is_web
from inkbeam.schemas.limits import Limits
from inkbeam.storage import checksums, files
from inkbeam.storage.web import Web

# The same bytes were read once, under whatever limits their run had.
_NO_LIMITS = Limits(megapixels=1e5, file_megabytes=1e6, frames=10**6)
_CHANGED = "the scan has changed since it was read; run it again"
_WEB = Web(RequestLimit(), attempts=6)  # someone may be waiting
_MANIFEST_SECONDS = 300  # for which one is kept, so that a volume's pages share it


def fetch_original(source: str, sha256: str, frame_count: int | None = None) -> tuple[bytes, Scan]:
    """Fetch a scan and check its hash. Its absence, or any change, is a `BadFileError`.

    A IIIF canvas comes as an image file of the canvas's size, on which its coordinates fit.
    """
    try:
        if is_web(source) or CanvasName.parse(source):
            data = _fetch_canvas(source, sha256)
        else:
            data = _fetch_file(source, sha256)
    except OSError as error:
        cause = f"the scan was moved or cannot be read ({error.strerror or error})"
        raise BadFileError(source, cause) from error
    return data, Scan(data, source, _NO_LIMITS, frame_count)


def _fetch_file(source: str, sha256: str) -> bytes:
    path = checksums.path_named(source)
    files.size(path)  # refuses a pipe, which would never end
    data = files.read(path)
    if hashlib.sha256(data).hexdigest() != sha256:
        raise BadFileError(source, _CHANGED)
    return data


def _fetch_canvas(source: str, sha256: str) -> bytes:
    canvas = _canvas_named(source, sha256)
    # These bytes are not those that were read, so they are held to the canvas or the usual limit.
    limits = Limits(megapixels=max(Limits.megapixels, math.prod(canvas.size or ()) / 1e6))
    painter = open_canvas(canvas, source, _WEB, lambda b: Scan(b, source, limits).picture(), limits)
    if isinstance(painter, bytes):
        return painter
    picture = painter.picture(math.prod(painter.size))
    if picture.size == painter.size and (data := painter.file_of(picture)):
        return data
    picture = picture.resize(painter.size, Image.Resampling.LANCZOS)
    kind = "PNG" if max(picture.size) > MAX_JPEG_SIDE else "JPEG"
    return encoded(picture, kind, quality=JPEG_QUALITY)


def _canvas_named(source: str, sha256: str) -> Canvas:
    if not (name := CanvasName.parse(source)):
        return Canvas.at(source.partition("#")[0])
    for _ in range(2):  # the copy that is kept may be older than the page
        period = int(time.monotonic() // _MANIFEST_SECONDS)
        canvas = _canvases(name.manifest, name.is_public, period).get(name.key)
        if canvas and canvas.sha256 == sha256:
            return canvas
        _canvases.cache_clear()
    raise BadFileError(source, _CHANGED if canvas else "its manifest no longer has this canvas")


@lru_cache(maxsize=16)
def _canvases(manifest: str, is_public: bool, _period: int) -> dict[str, Canvas]:
    place = manifest if is_web(manifest) else checksums.path_named(manifest)
    document = load_document(place, Reach.PUBLIC if is_public else Reach.ANY, _WEB)
    listed = filter(None, canvases_in(document._replace(name=manifest)))
    return {CanvasName.of(manifest, own.id, is_public).key: own.canvas for own in listed}
