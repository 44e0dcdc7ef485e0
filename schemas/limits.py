"""The most that a scan may ask of a worker. Past a limit, the page is a row in `errors`."""

import math
from dataclasses import dataclass, fields

from inkbeam.schemas.faults import UsageError


@dataclass(frozen=True, kw_only=True)
class Limits:
    """Set above what archives bring. They shape no text, so they are no part of a recipe."""

    megapixels: float = 400  # a page; an A0 map at 400 dpi has 250
    decode_seconds: float = 300  # a page; 200 megapixels of JPEG 2000 take a minute or two
    file_megabytes: float = 4096  # all that a classic TIFF can hold
    frames: int = 10_000  # pages a file
    lines: int = 10_000  # a page; a dense register has a few hundred

    def __post_init__(self) -> None:
        for limit in fields(self):
            if not 0 < getattr(self, limit.name) < math.inf:
                raise UsageError(f"the limit on {limit.name.replace('_', ' ')} must be above 0")


USUAL_LIMITS = Limits()
