"""Fetches a page's scan again, and keeps a JPEG's own bytes where it can."""

import io
import warnings
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from PIL import ExifTags, Image

from inkbeam.images.originals import fetch_original
from inkbeam.schemas.geometry import Array

# Below this, thin strokes start to ring; above it, files only grow.
_JPEG_QUALITY = 92
_MAX_JPEG_SIDE = 65500
# Cameras and editors write 72 or 96 when they do not know.
_TRUE_DPI = (100, 2400)


@dataclass(frozen=True, eq=False)
class Picture:
    """A page as a JPEG file, or else as pixels that deserve a lossless format."""

    jpeg: bytes | None
    image: Image.Image  # of a JPEG, perhaps only its header has been read
    orientation: int = 1  # the EXIF orientation that a JPEG still needs

    def file(self) -> tuple[str, bytes]:
        """Encode the page as an image file, and return its suffix and bytes."""
        return (".jpg", self.jpeg) if self.jpeg else (".png", _saved(self.image, "PNG"))


class StoredScan:
    """The very file that was read. Its absence, or any change, is a `BadFileError`."""

    def __init__(self, source: str, sha256: str) -> None:
        self.source = source
        self._data, self._scan = fetch_original(source, sha256)
        self._jpeg: Picture | None = None
        self.dpi: float | None = None
        # Pillow cannot open a PDF, and damaged EXIF raises many types.
        with suppress(Exception), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            header = Image.open(io.BytesIO(self._data), formats=("JPEG", "PNG", "TIFF"))
            if _TRUE_DPI[0] <= (dpi := float(header.info.get("dpi", (0,))[0])) <= _TRUE_DPI[1]:
                self.dpi = dpi
            # Viewers disagree on CMYK, and on RGB that only an Adobe marker tells of.
            plain = header.mode == "L" or (header.mode == "RGB" and "adobe" not in header.info)
            if header.format in ("JPEG", "MPO") and (plain or header.info["adobe_transform"] == 1):
                orientation = header.getexif().get(ExifTags.Base.Orientation, 1)
                self._jpeg = Picture(self._data, header, orientation)

    def picture(self, frame: int, size: tuple[int, int], may_turn: bool = False) -> Picture:
        """Fetch a page at the tables' `size`; with `may_turn`, a JPEG may still need its turn."""
        if self._jpeg and self._jpeg.orientation in (range(1, 9) if may_turn else [1]):
            return self._jpeg
        image = self._pixels(frame, size)
        image.info.clear()
        if image.getcolors(2) or max(size) > _MAX_JPEG_SIDE:
            return Picture(None, image)
        return Picture(_saved(image, "JPEG", quality=_JPEG_QUALITY), image)

    def grey(self, frame: int, size: tuple[int, int]) -> Array:
        return np.asarray(self._pixels(frame, size).convert("L"))

    def _pixels(self, frame: int, size: tuple[int, int]) -> Image.Image:
        image = self._scan.picture(frame)
        # A PDF may have been drawn at another resolution.
        return image if image.size == size else image.resize(size, Image.Resampling.LANCZOS)


def _saved(image: Image.Image, kind: str, **options: int) -> bytes:
    sink = io.BytesIO()
    image.save(sink, kind, **options)
    return sink.getvalue()
