"""Tells a TIFF's pages from its thumbnails and masks.

Pillow takes seconds over a long list of frames, and only warns when the list is cut short, so that
pages would vanish. So the list is walked here (TIFF 6.0, section 2; and BigTIFF).
"""

import io
import struct
from collections.abc import Iterator
from itertools import islice
from typing import BinaryIO

from inkbeam.schemas.errors import BadFileError
from inkbeam.schemas.limits import Limits

_NEW_KIND, _OLD_KIND, _WIDTH, _HEIGHT, _DNG_VERSION = 254, 255, 256, 257, 50706
_REDUCED_OR_MASK, _OLD_REDUCED = 0b101, 2
_NUMBER_TYPES = {1: "B", 3: "H", 4: "I"}
_MAX_TAGS = 4096  # as in libtiff
_MAX_FRAMES_A_PAGE = 4
# Not every scanner marks its thumbnails. Nothing can be read on a page as small as this.
_THUMBNAIL_SIDE, _THUMBNAIL_REDUCTION = 320, 3

Tags = dict[int, int]


def is_tiff(head: bytes) -> bool:
    return head[:4] in (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")


def page_frames(file: BinaryIO, path: str, limits: Limits) -> list[int]:
    """List the images that are pages."""
    try:
        frames = list(islice(_frames(file), _MAX_FRAMES_A_PAGE * limits.frames + 1))
    except (struct.error, ValueError) as error:
        raise BadFileError(path, "truncated or damaged image (its list of pages)") from error
    limits.check_frames(path, -(-len(frames) // _MAX_FRAMES_A_PAGE))
    if frames and _DNG_VERSION in frames[0]:
        raise BadFileError(path, "a camera's raw file (DNG); develop it to TIFF or JPEG")
    pages = [
        place
        for place, tags in enumerate(frames)
        if not tags.get(_NEW_KIND, 0) & _REDUCED_OR_MASK
        and tags.get(_OLD_KIND) != _OLD_REDUCED
        and not any(_is_thumbnail(tags, near) for near in frames[max(0, place - 1) : place + 2])
    ]
    return pages or list(range(len(frames)))


def _is_thumbnail(tags: Tags, of: Tags) -> bool:
    width, height = tags.get(_WIDTH, 0), tags.get(_HEIGHT, 0)
    if not 0 < min(width, height) <= max(width, height) <= _THUMBNAIL_SIDE:
        return False
    across, down = of.get(_WIDTH, 0) / width, of.get(_HEIGHT, 0) / height
    return across >= _THUMBNAIL_REDUCTION and abs(down / across - 1) < 0.05


def _frames(file: BinaryIO) -> Iterator[Tags]:
    """Walk the image directories, and yield the few tags of each that are needed."""
    size = file.seek(0, io.SEEK_END)
    file.seek(0)
    head = file.read(4)
    order, is_big = "<" if head[:2] == b"II" else ">", b"+" in head
    count_form, entry_form, place_form = ("Q", "HHQ8s", "Q") if is_big else ("H", "HHI4s", "I")

    def number(form: str) -> int:
        return struct.unpack(order + form, file.read(struct.calcsize(order + form)))[0]

    file.seek(8 if is_big else 4)
    seen = {0}
    while (place := number(place_form)) not in seen:
        seen.add(place)
        file.seek(min(place, size))
        if not 0 < (count := number(count_form)) <= _MAX_TAGS:
            raise ValueError(count)
        entries = file.read(count * struct.calcsize(order + entry_form))
        yield {
            tag: struct.unpack_from(order + _NUMBER_TYPES[kind], value)[0]
            for tag, kind, _, value in struct.iter_unpack(order + entry_form, entries)
            if (tag <= _HEIGHT or tag == _DNG_VERSION) and kind in _NUMBER_TYPES
        }
