"""Fetches a page's scan again, and keeps a JPEG's own bytes where it can."""

import io
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from PIL import ExifTags, Image

from inkbeam.export.document import Document
from inkbeam.images.encoding import JPEG_QUALITY, MAX_JPEG_SIDE, encoded
from inkbeam.images.originals import fetch_original
from inkbeam.schemas.errors import BadFileError
from inkbeam.schemas.geometry import Array

Resolution = tuple[float, float]  # dots an inch, across and down


@dataclass(frozen=True, eq=False)
class Picture:
    """A page as a JPEG file, or else as pixels that deserve a lossless format."""

    jpeg: bytes | None
    image: Image.Image  # of a JPEG, perhaps only its header has been read
    orientation: int = 1  # the EXIF orientation that a JPEG still needs

    def file(self) -> tuple[str, bytes]:
        """Encode the page as an image file, and return its suffix and bytes."""
        return (".jpg", self.jpeg) if self.jpeg else (".png", encoded(self.image, "PNG"))


class StoredScan:
    """The very file that was read. Its absence, or any change, is a `BadFileError`."""

    def __init__(self, source: str, sha256: str, frame_count: int | None = None) -> None:
        self.source = source
        self.data, self.scan = fetch_original(source, sha256, frame_count)

    def picture(self, frame: int, size: tuple[int, int], may_turn: bool = False) -> Picture:
        """Fetch a page at the tables' `size`; with `may_turn`, a JPEG may still need its turn."""
        jpeg = _as_it_is(self.scan.sound_jpeg(size))
        if jpeg and jpeg.orientation in (range(1, 9) if may_turn else [1]):
            return jpeg
        image = self._pixels(frame, size)
        image.info.clear()
        if image.getcolors(2) or max(size) > MAX_JPEG_SIDE:
            return Picture(None, image)
        return Picture(encoded(image, "JPEG", quality=JPEG_QUALITY), image)

    def grey(self, frame: int, size: tuple[int, int]) -> Array:
        return np.asarray(self._pixels(frame, size).convert("L"))

    def _pixels(self, frame: int, size: tuple[int, int]) -> Image.Image:
        image = self.scan.picture(frame, size)
        return image if image.size == size else image.resize(size, Image.Resampling.LANCZOS)


class ScanPictures:
    """Gives the pictures of one source's pages, or a notice. The scan is fetched at first use."""

    def __init__(self, notify: Callable[[str], None]) -> None:
        self._notify, self._is_tried = notify, False
        self._scan: StoredScan | None = None

    def scan(self, page: Document) -> StoredScan | None:
        if not self._is_tried:
            self._is_tried = True
            try:
                self._scan = StoredScan(page.source, page.sha256, page.frame_count)
            except BadFileError as error:
                self._notify(f"{error}; its text is exported without it")
        return self._scan

    def of(self, page: Document, may_turn: bool = False) -> Picture | None:
        scan, size = self.scan(page), (page.width, page.height)
        try:
            return scan.picture(page.frame, size, may_turn) if scan else None
        except BadFileError as error:
            self._notify(f"{error}; the text of page {page.frame + 1} is exported without it")
            return None


def _as_it_is(jpeg: bytes | None) -> Picture | None:
    with suppress(Exception), warnings.catch_warnings(action="ignore"):  # EXIF raises many types
        header = Image.open(io.BytesIO(jpeg or b""), formats=["JPEG"])
        # Viewers disagree on CMYK, and on RGB that only an Adobe marker tells of.
        plain = header.mode == "L" or (header.mode == "RGB" and "adobe" not in header.info)
        if plain or header.info["adobe_transform"] == 1:
            return Picture(jpeg, header, header.getexif().get(ExifTags.Base.Orientation, 1))
    return None
