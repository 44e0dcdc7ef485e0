"""Renders pages and snippets as JPEG, which every browser shows, whatever the scan's format."""

import io
import threading
from collections import OrderedDict
from typing import NamedTuple
from weakref import WeakValueDictionary

import numpy as np
from PIL import Image

from inkbeam.images.originals import fetch_original
from inkbeam.images.scan import Scan
from inkbeam.output.to_rows import Row
from inkbeam.schemas.errors import UsageError
from inkbeam.schemas.iiif import is_iiif
from inkbeam.schemas.records import Box

LONGEST_SIDE = 4096
# Zooming asks for the same page again and again. The last page is kept whatever its size.
_KEPT_PIXELS = 100_000_000
_QUALITY = 88
# A pixel's longer side by its shorter. Less is rounding, and more is nonsense: no fax has it.
_MIN_STRETCH, _MAX_STRETCH = 1.05, 4.5


class Decoded(NamedTuple):
    image: Image.Image
    stretch: float  # a pixel's height by its width, on the paper


class Pictures:
    def __init__(self) -> None:
        self._lock = threading.Lock()  # over the fields
        self._decoding = threading.Lock()  # one page at a time, since scans may be huge
        self._fetching = WeakValueDictionary[str, threading.Lock]()
        self._last: tuple[tuple[str, str, int], Scan] | None = None  # a volume is fetched once
        self._kept: OrderedDict[tuple[object, ...], Decoded] = OrderedDict()

    def jpeg(self, page: Row, box: Box | None, side: int, upright: bool) -> bytes:
        """Render the `box` of a row of `pages`, or all of it, no longer than `side` pixels.

        With `upright` it is turned as its writing asks, and has the paper's proportions.
        """
        x, y, width, height = box or (0, 0, page["width"], page["height"])
        edges = max(x, 0), max(y, 0), min(x + width, page["width"]), min(y + height, page["height"])
        width, height = edges[2] - edges[0], edges[3] - edges[1]
        if min(width, height, side) < 1:
            raise UsageError("that box holds nothing of the page")
        image, stretch = self._decoded(page)
        height *= stretch if upright else 1
        scale = min(1, min(side, LONGEST_SIDE) / max(width, height))
        size = max(1, round(width * scale)), max(1, round(height * scale))
        picture = image.resize(size, Image.Resampling.BILINEAR, edges, reducing_gap=2)
        if upright and page["rotation"]:
            picture = picture.rotate(-page["rotation"], expand=True)
        sink = io.BytesIO()
        picture.save(sink, "JPEG", quality=_QUALITY)
        return sink.getvalue()

    def stretch(self, page: Row) -> float:
        """Tell how many times higher than wide a page's pixels are. A fax's are not square."""
        return self._decoded(page).stretch

    def _decoded(self, page: Row) -> Decoded:
        size, source = (page["width"], page["height"]), page["source"]
        key = page["sha256"], page["frame"], page["frame_count"], size
        if found := self._look_up(key):
            return found
        # Files take turns. A canvas waits only for itself, so a slow server delays no other page.
        with self._lock:
            turn = self._fetching.setdefault(source if is_iiif(source) else "", threading.Lock())
        with turn:
            if found := self._look_up(key):
                return found
            scan = self._scan((source, page["sha256"], page["frame_count"]))
            with self._decoding:
                picture = scan.picture(page["frame"], size)
                picture = picture if picture.size == size else picture.resize(size)
                found = Decoded(picture, _stretch_of(scan, page["frame"], size))
            with self._lock:
                self._kept[key] = found
                while len(self._kept) > 1 and self._kept_pixels() > _KEPT_PIXELS:
                    self._kept.popitem(last=False)
            return found

    def _look_up(self, key: tuple[object, ...]) -> Decoded | None:
        with self._lock:
            if key in self._kept:
                self._kept.move_to_end(key)
            return self._kept.get(key)

    def _scan(self, file: tuple[str, str, int]) -> Scan:
        if not (last := self._last) or last[0] != file:
            self._last = last = None  # so that two volumes are not held at once
            self._last = last = file, fetch_original(*file)[1]
        return last[1]

    def _kept_pixels(self) -> int:
        return sum(image.width * image.height for image, _ in self._kept.values())


def _stretch_of(scan: Scan, frame: int, size: tuple[int, int]) -> float:
    if place := scan.place(frame, size):
        width, height = np.hypot(*place.to_points[:2].T).tolist()
    else:
        height, width = scan.resolution(frame) or (1, 1)  # dots an inch are the sides' inverses
    short, long = sorted((width, height))
    return float(height / width) if 0 < _MIN_STRETCH * short <= long <= _MAX_STRETCH * short else 1
