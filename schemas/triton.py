"""How to reach a Triton server. It holds no secret, so it may be logged and pickled."""

import math
import os
import re
from dataclasses import dataclass

from inkbeam.schemas.errors import UsageError

_ADDRESS = re.compile(r"(?:[A-Za-z0-9_.-]+|\[[0-9A-Fa-f:.]+\]):([0-9]{1,5})")


@dataclass(frozen=True)
class Triton:
    """A Triton server's address and options. Each field is the `--triton...` flag of that name."""

    address: str  # HOST:PORT of its gRPC service
    tls: bool = False
    ca_file: str | None = None  # trusted in place of the public authorities; implies `tls`
    segmenter: bool = True  # whether it runs the segmenter as well as the recogniser
    patience: float = 120.0  # seconds that it may be away during a run: time for a restart

    def __post_init__(self) -> None:
        found = _ADDRESS.fullmatch(self.address)
        if not found or not 0 < int(found[1]) < 1 << 16:
            # The address is not repeated, because a URL may hold a password.
            raise UsageError("--triton takes HOST:PORT, such as localhost:8001")
        if not 0 <= self.patience < math.inf:
            raise UsageError("--triton-patience takes a number of seconds, 0 or more")
        if self.ca_file is not None:
            object.__setattr__(self, "ca_file", os.fspath(self.ca_file))
            object.__setattr__(self, "tls", True)

    @classmethod
    def of(cls, given: "Triton | str | None") -> "Triton | None":
        return cls(given) if isinstance(given, str) else given
