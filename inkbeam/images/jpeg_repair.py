"""Mends a JPEG that has all its pixels, but a wrong height or no end marker (ITU T.81, annex B).

Sheet-fed scanners write the header before they know the height. libjpeg fills in grey for what is
missing and Pillow does not pass its warning on. So the data is decoded twice, once with noise
after it: a pixel that changes was not in the file.
"""

import io
import random
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from PIL import Image

from inkbeam.schemas.geometry import Array

_SEQUENTIAL, _PROGRESSIVE = (0xC0, 0xC1, 0xC9), (0xC2, 0xCA)
_FIRST_RESTART, _END, _SCAN, _LINE_COUNT = 0xD0, 0xD9, 0xDA, 0xDC
_MARKER = re.compile(rb"\xff[\xc0-\xcf\xd9-\xfe]")
_RESTART = re.compile(rb"\xff[\xd0-\xd7]")
_END_MARKER = bytes([0xFF, _END])
_NOISE = random.Random(0).randbytes(512).replace(b"\xff", b"\0")
_BLOCK, _FILL = 8, 128
MAX_SIDE = 65500  # libjpeg's


@dataclass(frozen=True)
class Jpeg:
    """A JPEG's data without its end marker, and what its headers say."""

    body: bytes
    has_end: bool
    has_all_scans: bool
    width: int
    height: int  # a count of lines after the data overrides the header's
    _frame: int  # where the frame header's fields begin
    _last_scan: int

    @classmethod
    def parse(cls, data: bytes) -> "Jpeg | None":
        """Walk the markers; None if they do not lead to any pixels."""
        frame = scan = lines = end = 0
        sent: set[tuple[int, int]] = set()  # components and coefficients, down to the last bit
        for marker, start, fields in _segments(data):
            if marker in (*_SEQUENTIAL, *_PROGRESSIVE) and not frame:
                frame, header, is_progressive = start, fields, marker in _PROGRESSIVE
            elif marker == _SCAN and frame and len(fields) >= 6:
                scan, (first, last, bits) = start, fields[-3:] if is_progressive else (0, 63, 0)
                if not bits & 0xF:
                    sent.update(product(fields[1:-3:2], range(first, last + 1)))
            elif marker == _LINE_COUNT:
                lines = int.from_bytes(fields[:2])
            elif marker == _END:
                end = start
        if not scan or len(header) < 9:
            return None
        body = (data[:end] if end else data).rstrip(b"\xff")
        has_all_scans = sent >= set(product(header[6::3], range(64)))
        width, height = int.from_bytes(header[3:5]), lines or int.from_bytes(header[1:3])
        return cls(body, bool(end), has_all_scans, width, height, frame, scan)

    def file(self, tail: bytes = b"") -> bytes:
        at = self._frame + 1
        return b"".join(
            [self.body[:at], self.height.to_bytes(2), self.body[at + 2 :], tail, _END_MARKER]
        )

    def is_whole(self) -> bool:
        return self.has_all_scans and 0 < self.height <= MAX_SIDE and not self._gaps(None).any()

    def as_far_as_it_goes(self) -> "Jpeg | None":
        """Give it the height that its data has; None if that was cut short."""
        if self.is_whole():
            return self
        if not (self.has_end and self.has_all_scans):
            return None
        gaps = replace(self, height=min(self.height or MAX_SIDE, MAX_SIDE))._gaps("L")
        sampling = self.body[self._frame + 7] if self.body[self._frame + 5] > 1 else 0x11
        across, down = _BLOCK * (sampling >> 4), _BLOCK * (sampling & 0xF)
        top = int(gaps.any(axis=1).argmax()) // down * down
        # Data that was ended on purpose ends with a row of blocks.
        return replace(self, height=top) if top and gaps[top : top + down, :across].any() else None

    def _gaps(self, mode: str | None) -> Array:
        """Mask the pixels in which the data ends."""
        restarts = len(_RESTART.findall(self.body, self._last_scan))
        tail = _NOISE + bytes([0xFF, _FIRST_RESTART + restarts % 8]) + _NOISE
        return _decoded(self.file(), mode) != _decoded(self.file(tail), mode)


def is_jpeg(head: bytes) -> bool:
    return head.startswith(b"\xff\xd8\xff")


def ends_in_fill(image: Image.Image) -> bool:
    """Tell whether the last pixel is the grey that libjpeg gives for missing data."""
    corner = np.asarray(image.crop((image.width - 1, image.height - 1, *image.size)))
    return bool(np.isin(corner, (_FILL, 255 - _FILL)).all())  # CMYK is inverted


def _segments(data: bytes) -> Iterator[tuple[int, int, bytes]]:
    """Yield each marker with the place of its fields, and those; the end with its own place."""
    place = 0
    while found := _MARKER.search(data, place):
        if (marker := found[0][1]) == _END:
            yield marker, found.start(), b""
            return
        start = found.end() + 2
        place = found.end() + int.from_bytes(data[found.end() : start])
        yield marker, start, data[start:place]


def _decoded(data: bytes, mode: str | None) -> Array:
    image = Image.open(io.BytesIO(data), formats=["JPEG"])
    image.draft(mode, image.size)
    return np.asarray(image)
