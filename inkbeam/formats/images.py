"""Decodes JPEG, PNG, TIFF, WebP and JPEG 2000 scans to upright 8-bit grey."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from PIL import Image, ImageOps, UnidentifiedImageError

from inkbeam.schemas.faults import BadFileError
from inkbeam.schemas.geometry import Array
from inkbeam.schemas.limits import USUAL_LIMITS, Limits

_FORMATS = ("JPEG", "PNG", "TIFF", "WEBP", "JPEG2000")
_SUBFILE_TYPE_TAG = 254
_PHOTOMETRIC_TAG, _WHITE_IS_ZERO = 262, 0
_THUMBNAIL_OR_MASK = 0b101

# Pillow's own limit would refuse the large maps that archives hold; `Limits` replaces it.
Image.MAX_IMAGE_PIXELS = None


class Scan:
    """An image file in memory. Its format is told from its bytes, not from its name."""

    def __init__(self, data: bytes, path: str, limits: Limits = USUAL_LIMITS) -> None:
        self._data, self._path, self._limits = data, path, limits
        if not data:
            raise BadFileError(path, "the file is empty")
        with self._naming_faults():
            # Pillow only warns when a TIFF's list of pages is cut short, and pages would vanish.
            if data[:2] in (b"II", b"MM"):
                warnings.filterwarnings(
                    "error", "(Possibly c|C)orrupt EXIF data.*Expecting to read"
                )
            self._image = Image.open(io.BytesIO(data), formats=_FORMATS)
            self._frames = self._page_frames()

    @property
    def frame_count(self) -> int:
        """The number of pages in the file."""
        return len(self._frames)

    def grey(self, frame: int = 0) -> Array:
        """One page as (height, width) uint8, turned as its EXIF orientation says."""
        with self._naming_faults():
            return _to_grey(self._load(frame, "L"))

    def picture(self, frame: int = 0) -> Image.Image:
        """One page for people to look at, in mode L or RGB, on the same grid as `grey`."""
        with self._naming_faults():
            image = self._load(frame, None)
            if Image.getmodebase(image.mode) == "L":
                return Image.fromarray(_to_grey(image))
            paper = Image.new("RGBA", image.size, "white")
            return Image.alpha_composite(paper, image.convert("RGBA")).convert("RGB")

    def _load(self, frame: int, draft: str | None) -> Image.Image:
        image = Image.open(io.BytesIO(self._data), formats=_FORMATS)
        image.seek(self._frames[frame])
        megapixels, most = image.width * image.height / 1e6, self._limits.megapixels
        if megapixels > most:
            cause = f"{megapixels:.0f} megapixels is over the limit of {most:g}"
            raise BadFileError(self._path, f"{cause}; raise it with --max-megapixels")
        image.draft(draft, image.size)  # a colour JPEG can skip its chroma
        image.load()
        ImageOps.exif_transpose(image, in_place=True)
        return image

    def _page_frames(self) -> list[int]:
        # Further frames of the other formats are previews or animation, not pages.
        if self._image.format != "TIFF":
            return [0]
        pages = []
        for frame in range(getattr(self._image, "n_frames", 1)):
            self._image.seek(frame)
            if not self._image.getexif().get(_SUBFILE_TYPE_TAG, 0) & _THUMBNAIL_OR_MASK:
                pages.append(frame)
        return pages or [0]

    @contextmanager
    def _naming_faults(self) -> Iterator[None]:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                yield
        except BadFileError:
            raise
        except UnidentifiedImageError as error:
            cause = "not a JPEG, PNG, TIFF, WebP or JPEG 2000 image, or its header is damaged"
            raise BadFileError(self._path, cause) from error
        except Exception as error:  # Pillow's decoders raise many types on damaged input
            raise BadFileError(self._path, f"truncated or damaged image ({error})") from error


def _to_grey(image: Image.Image) -> Array:
    if image.mode.startswith(("I", "F")):
        grey = _deep_to_grey(np.asarray(image))  # Pillow sets the polarity right only up to 8 bits
        return 255 - grey if image.getexif().get(_PHOTOMETRIC_TAG) == _WHITE_IS_ZERO else grey
    if image.mode == "LAB":
        return np.asarray(image.getchannel("L"))
    if image.has_transparency_data:
        paper = Image.new("RGBA", image.size, "white")
        image = Image.alpha_composite(paper, image.convert("RGBA"))
    return np.asarray(image if image.mode == "L" else image.convert("L"))


def _deep_to_grey(pixels: Array) -> Array:
    """Keep the top eight of the bits in use: scanners often fill only 10, 12 or 14 of 16."""
    if pixels.dtype.kind == "f":
        pixels = np.rint(np.nan_to_num(pixels) * (255 if np.nanmax(pixels) <= 1 else 1))
        pixels = pixels.astype(np.int32)
    bits = max(8, int(pixels.max()).bit_length())
    return (np.maximum(pixels, 0) >> (bits + bits % 2 - 8)).astype(np.uint8)
