"""Opens a scan, whatever its format, and decodes its pages to upright 8-bit pixels."""

import errno
import io
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import BinaryIO

from PIL import ExifTags, Image, UnidentifiedImageError
from PIL.ImageFile import ImageFile
from PIL.TiffImagePlugin import TiffImageFile

from inkbeam.images import deep_colour, jpeg_repair, pixels, pyramids, tiff_pages, webp_tiff
from inkbeam.schemas.errors import BadFileError
from inkbeam.schemas.geometry import Array, PagePlace
from inkbeam.schemas.limits import USUAL_LIMITS, Limits

_FORMATS = ("JPEG", "PNG", "TIFF", "WEBP", "JPEG2000", "BMP", "GIF")
_UNKNOWN = "not a JPEG, PNG, TIFF, WebP, JPEG 2000, BMP, GIF or PDF file, or its header is damaged"
_ODD_TIFF = "a TIFF that is damaged, or whose compression or kind of pixel is not supported"
_HEAD_BYTES = 1024  # a PDF's mark may stand anywhere in these
_RESOLUTION_TAGS = (ExifTags.Base.XResolution, ExifTags.Base.YResolution)
_UNITS_AN_INCH = {1: 1, 2: 1, 3: 2.54}  # with no unit, only their ratio means anything
_OF_THE_DISK = (errno.EIO, errno.ESTALE, errno.ETIMEDOUT, errno.ENOTCONN, errno.EACCES)

# Pillow's own limit would refuse the large maps that archives hold; `Limits` replaces it.
Image.MAX_IMAGE_PIXELS = None
deep_colour.register_tiff_kinds()


class Scan:
    """An image or PDF file. Its format is told from its bytes; `path` only names it in errors.

    Of an open file, no more is read than a page needs. `stored_count` and `stored_size` are the
    tables' `frame_count`, `width` and `height`, which an earlier release may have seen otherwise.
    """

    def __init__(
        self,
        data: bytes | BinaryIO,
        path: str,
        limits: Limits = USUAL_LIMITS,
        stored_count: int | None = None,
    ) -> None:
        self._file = io.BytesIO(data) if isinstance(data, bytes) else data
        self._path, self._limits = path, limits
        self._frames: Sequence[int] = [0]  # most formats' further frames are previews or animation
        self._volume: ImageFile | None = None  # kept open: it knows where its frames lie
        head = self._file.read(_HEAD_BYTES)
        if not head:
            raise BadFileError(path, "the file is empty")
        self.is_pdf, self._is_tiff = False, tiff_pages.is_tiff(head)
        self._is_jpeg = jpeg_repair.is_jpeg(head)
        self._is_mended = False
        with self._naming_faults():
            if self._is_tiff:
                self._frames, levels = tiff_pages.list_pages(self._file, path, limits)
                if levels and stored_count != self.frame_count:
                    found = pyramids.find_levels(levels, self._grey_if_sound)
                    self._frames = [frame for frame in self._frames if frame not in found]
            try:
                Image.open(self._file, formats=_FORMATS)
            except UnidentifiedImageError:
                if self._is_jpeg and self._mend_jpeg():  # its height is 0
                    return
                if self._is_tiff or b"%PDF-" not in head:
                    raise
                from inkbeam.images import pdf_scans  # PDFium is loaded only when needed

                self.is_pdf, self._frames = True, range(pdf_scans.count_pages(self._file, path))
        limits.check_frames(path, self.frame_count)

    @property
    def frame_count(self) -> int:
        """The number of pages in the file."""
        return len(self._frames)

    def grey(self, frame: int = 0) -> Array:
        """Decode one page as (height, width) uint8, turned as EXIF or the PDF says."""
        with self._naming_faults():
            return pixels.to_array(self._load(frame, "L"), "L")

    def picture(self, frame: int = 0, stored_size: tuple[int, int] | None = None) -> Image.Image:
        """Decode one page for display, in mode L or RGB, on the same grid as `grey`."""
        with self._naming_faults():
            image = self._load(frame, None, stored_size)
            mode = "L" if Image.getmodebase(image.mode) == "L" else "RGB"
            return Image.fromarray(pixels.to_array(image, mode))

    def sound_jpeg(self, stored_size: tuple[int, int] | None = None) -> bytes | None:
        """Give a JPEG's bytes, mended if they need it; None if the file is no JPEG."""
        if not self._is_jpeg:
            return None
        with self._naming_faults():
            self._file.seek(0)
            if not self._is_mended:
                is_ended = self._file.read().endswith(b"\xff\xd9")
                if not (is_ended and _has_size(self._opened_at(0), stored_size)):
                    self._load(0, "L", stored_size)
            self._file.seek(0)
            return self._file.read()

    def place(self, frame: int = 0, stored_size: tuple[int, int] | None = None) -> PagePlace | None:
        """Find where a page's pixels lie on their PDF page; None if the file is no PDF."""
        if not self.is_pdf:
            return None
        from inkbeam.images import pdf_scans

        with self._naming_faults():
            return pdf_scans.place_of(self._file, frame, self._path, stored_size)

    def resolution(self, frame: int = 0) -> tuple[float, float] | None:
        """Read an image's dots an inch, across and down the upright page; None if it tells none."""
        # Pillow cannot open a PDF, and damaged headers raise many types.
        with suppress(Exception), warnings.catch_warnings(action="ignore"):
            image = self._opened_at(self._frames[frame])
            if isinstance(image, TiffImageFile):  # `info` keeps the values of earlier frames
                self._volume, tags = image, image.tag_v2
                unit = _UNITS_AN_INCH[tags.get(ExifTags.Base.ResolutionUnit, 2)]
                across, down = (unit * tags[tag] for tag in _RESOLUTION_TAGS)
            else:
                across, down = image.info["dpi"]
            is_sideways = image.getexif().get(ExifTags.Base.Orientation, 1) in range(5, 9)
            return (float(down), float(across)) if is_sideways else (float(across), float(down))
        return None

    def _load(
        self, frame: int, draft: str | None, stored_size: tuple[int, int] | None = None
    ) -> Image.Image:
        if not 0 <= frame < self.frame_count:
            raise BadFileError(self._path, f"it has no frame {frame}")
        if self.is_pdf:
            from inkbeam.images import pdf_scans

            return pdf_scans.draw_page(self._file, frame, self._path, self._limits, stored_size)
        if not self._is_jpeg or self._is_mended:
            return self._decode(self._frames[frame], draft)
        with suppress(OSError):
            image = self._decode(0, draft)
            if not jpeg_repair.ends_in_fill(image) or _has_size(image, stored_size):
                return image
        if not self._mend_jpeg():
            raise ValueError("some of its pixels are missing")
        return self._decode(0, draft)

    def _opened_at(self, index: int) -> ImageFile:
        image, self._volume = self._volume or Image.open(self._file, formats=_FORMATS), None
        image.seek(index)
        return image

    def _decode(self, index: int, draft: str | None) -> Image.Image:
        image = self._opened_at(index)
        self._limits.check_pixels(self._path, *image.size)
        image.draft(draft, image.size)  # a colour JPEG can skip its chroma
        if isinstance(image, TiffImageFile) and image.info["compression"] == "webp":
            loaded = webp_tiff.load(image, self._file)
        else:
            loaded = deep_colour.load(image, self._file, index)
        if index != self._frames[-1]:
            self._volume = image
        return loaded

    def _grey_if_sound(self, index: int) -> Array | None:
        with suppress(BadFileError), self._naming_faults():
            return pixels.to_array(self._decode(index, "L"), "L")
        return None

    def _mend_jpeg(self) -> bool:
        """Go on with a mended copy, if all the pixels are there."""
        self._file.seek(0)
        if jpeg := jpeg_repair.Jpeg.parse(self._file.read()):
            self._limits.check_pixels(self._path, jpeg.width, jpeg.height or jpeg_repair.MAX_SIDE)
            if whole := jpeg.as_far_as_it_goes():
                self._file, self._is_mended = io.BytesIO(whole.file()), True
        return self._is_mended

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
            if isinstance(error, OSError) and error.errno in _OF_THE_DISK:
                raise
            raise BadFileError(self._path, f"truncated or damaged image ({error})") from error


def _has_size(image: Image.Image, size: tuple[int, int] | None) -> bool:
    return size in (image.size, image.size[::-1])  # EXIF may turn it
