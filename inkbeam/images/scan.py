"""Opens a scan, whatever its format, and decodes its pages to upright 8-bit pixels."""

import io
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import BinaryIO

from PIL import Image, UnidentifiedImageError
from PIL.ImageFile import ImageFile

from inkbeam.images import deep_colour, pixels, tiff_pages
from inkbeam.schemas.errors import BadFileError
from inkbeam.schemas.geometry import Array
from inkbeam.schemas.limits import USUAL_LIMITS, Limits

_FORMATS = ("JPEG", "PNG", "TIFF", "WEBP", "JPEG2000", "BMP", "GIF")
_UNKNOWN = "not a JPEG, PNG, TIFF, WebP, JPEG 2000, BMP, GIF or PDF file, or its header is damaged"
_ODD_TIFF = "a TIFF that is damaged, or whose compression or kind of pixel is not supported"
_HEAD_BYTES = 1024  # a PDF's mark may stand anywhere in these

# Pillow's own limit would refuse the large maps that archives hold; `Limits` replaces it.
Image.MAX_IMAGE_PIXELS = None
deep_colour.register_tiff_kinds()


class Scan:
    """An image or PDF file. Its format is told from its bytes; `path` only names it in errors.

    Of an open file, no more is read than a page needs.
    """

    def __init__(self, data: bytes | BinaryIO, path: str, limits: Limits = USUAL_LIMITS) -> None:
        self._file = io.BytesIO(data) if isinstance(data, bytes) else data
        self._path, self._limits = path, limits
        self._frames: Sequence[int] = [0]  # most formats' further frames are previews or animation
        self._volume: ImageFile | None = None  # kept open: it knows where its frames lie
        head = self._file.read(_HEAD_BYTES)
        if not head:
            raise BadFileError(path, "the file is empty")
        self._is_pdf, self._is_tiff = False, tiff_pages.is_tiff(head)
        with self._naming_faults():
            if self._is_tiff:
                self._frames = tiff_pages.page_frames(self._file, path, limits)
            try:
                Image.open(self._file, formats=_FORMATS)
            except UnidentifiedImageError:
                if self._is_tiff or b"%PDF-" not in head:
                    raise
                from inkbeam.images import pdf_scans  # PDFium is loaded only when needed

                self._is_pdf, self._frames = True, range(pdf_scans.count_pages(self._file, path))
        limits.check_frames(path, self.frame_count)

    @property
    def frame_count(self) -> int:
        """The number of pages in the file."""
        return len(self._frames)

    def grey(self, frame: int = 0) -> Array:
        """Decode one page as (height, width) uint8, turned as EXIF or the PDF says."""
        with self._naming_faults():
            return pixels.to_array(self._load(frame, "L"), "L")

    def picture(self, frame: int = 0) -> Image.Image:
        """Decode one page for display, in mode L or RGB, on the same grid as `grey`."""
        with self._naming_faults():
            image = self._load(frame, None)
            mode = "L" if Image.getmodebase(image.mode) == "L" else "RGB"
            return Image.fromarray(pixels.to_array(image, mode))

    def _load(self, frame: int, draft: str | None) -> Image.Image:
        if not 0 <= frame < self.frame_count:
            raise BadFileError(self._path, f"it has no frame {frame}")
        if self._is_pdf:
            from inkbeam.images import pdf_scans

            return pdf_scans.draw_page(self._file, frame, self._path, self._limits)
        image, self._volume = self._volume or Image.open(self._file, formats=_FORMATS), None
        image.seek(self._frames[frame])
        self._limits.check_pixels(self._path, *image.size)
        image.draft(draft, image.size)  # a colour JPEG can skip its chroma
        loaded = deep_colour.load(image, self._file, self._frames[frame])
        if frame + 1 < self.frame_count:
            self._volume = image
        return loaded

    @contextmanager
    def _naming_faults(self) -> Iterator[None]:
        try:
            with warnings.catch_warnings(action="ignore"):
                yield
        except BadFileError:
            raise
        except UnidentifiedImageError as error:
            raise BadFileError(self._path, _ODD_TIFF if self._is_tiff else _UNKNOWN) from error
        except MemoryError as error:
            raise BadFileError(self._path, "there is too little memory to decode it") from error
        except Exception as error:  # decoders raise many types on damaged input
            raise BadFileError(self._path, f"truncated or damaged image ({error})") from error
