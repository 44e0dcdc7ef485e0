"""The most that a scan may ask of a worker. Past a limit, the page is a row in `errors`."""

import math
from dataclasses import dataclass, fields

from inkbeam.schemas.errors import BadFileError, UsageError


@dataclass(frozen=True, kw_only=True)
class Limits:
    """Limits on a scan, set above what archives bring. They are no part of a recipe."""

    megapixels: float = 400  # a page; an A0 map at 400 dpi has 250
    decode_seconds: float = 300  # a page; 200 megapixels of JPEG 2000 take a minute or two
    file_megabytes: float = 4096  # all that a classic TIFF can hold
    frames: int = 10_000  # pages a file
    lines: int = 5_000  # a page; a dense register has a few hundred

    def __post_init__(self) -> None:
        for limit in fields(self):
            if not 0 < getattr(self, limit.name) < math.inf:
                raise UsageError(f"the limit on {limit.name.replace('_', ' ')} must be above 0")

    def check_bytes(self, path: str, size: int) -> None:
        if size > self.file_megabytes * 2**20:
            cause = f"{size / 2**20:,.0f} MB is over the limit of {self.file_megabytes:,g} MB"
            raise BadFileError(path, f"{cause}; split or compress the file")

    def check_frames(self, path: str, count: int) -> None:
        if count > self.frames:
            raise BadFileError(path, f"it is over the limit of {self.frames:,} pages; split it")

    def check_pixels(self, path: str, width: int, height: int) -> None:
        if (megapixels := width * height / 1e6) > self.megapixels:
            cause = f"{round(megapixels, 1):g} megapixels is over the limit of {self.megapixels:g}"
            raise BadFileError(path, f"{cause}; raise it with --max-megapixels")

    def check_lines(self, path: str, count: int) -> None:
        if count > self.lines:
            cause = f"{count:,} lines is over the limit of {self.lines:,} a page"
            raise BadFileError(path, f"{cause}; cut the page into parts")


USUAL_LIMITS = Limits()
