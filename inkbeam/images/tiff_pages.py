"""Tells a TIFF's pages from its thumbnails and masks.

Pillow takes seconds over a long list of frames, and only warns when the list is cut short, so that
pages would vanish. So the list is walked here (TIFF 6.0, section 2; and BigTIFF).
"""

import io
import struct
from collections.abc import Iterator
from itertools import islice, pairwise
from typing import BinaryIO, NamedTuple

from inkbeam.schemas.errors import BadFileError
from inkbeam.schemas.limits import Limits

_NEW_KIND, _OLD_KIND, _WIDTH, _HEIGHT, _DNG_VERSION = 254, 255, 256, 257, 50706
_SAMPLES = 277
_TAGS = (_NEW_KIND, _OLD_KIND, _WIDTH, _HEIGHT, _SAMPLES, _DNG_VERSION)
_REDUCED_OR_MASK, _OLD_REDUCED = 0b101, 2
_NUMBER_TYPES = {1: "B", 3: "H", 4: "I"}
_MAX_TAGS = 4096  # as in libtiff
_MAX_FRAMES_A_PAGE = 4
# Not every scanner marks its thumbnails. Nothing can be read on a page as small as this.
_THUMBNAIL_SIDE, _THUMBNAIL_REDUCTION = 320, 3
_MIN_LEVEL_REDUCTION = 1.3

Tags = dict[int, int]


class TiffPages(NamedTuple):
    frames: list[int]  # the images that are neither masks nor thumbnails
    # Each may be an unmarked level of a pyramid, given with the larger frame beside it.
    possible_levels: list[tuple[int, int]]


def is_tiff(head: bytes) -> bool:
    return head[:4] in (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")


def list_pages(file: BinaryIO, path: str, limits: Limits) -> TiffPages:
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
    neighbours = (pair for one, other in pairwise(pages) for pair in [(one, other), (other, one)])
    levels = [(own, near) for own, near in neighbours if _is_reduced(frames[own], frames[near])]
    return TiffPages(pages or list(range(len(frames))), levels)


def _is_reduced(tags: Tags, of: Tags) -> bool:
    """Tell whether a frame is smaller than another, and of its very shape."""
    width, height = tags.get(_WIDTH, 0), tags.get(_HEIGHT, 0)
    if not width or not height or tags.get(_SAMPLES, 1) != of.get(_SAMPLES, 1):
        return False
    across, down = of.get(_WIDTH, 0) / width, of.get(_HEIGHT, 0) / height
    return across >= _MIN_LEVEL_REDUCTION and abs(down / across - 1) <= 1 / width + 1 / height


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
            if tag in _TAGS and kind in _NUMBER_TYPES
        }
