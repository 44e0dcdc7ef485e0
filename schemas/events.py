"""Reports a local worker's state to its launcher: which file it holds, and any fault."""

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager

from inkbeam.schemas.errors import InkbeamError, SetupError

# Set by the launcher, which reads the standard output that all its workers share.
SUPERVISED = "INKBEAM_SUPERVISED"
PREFIX = b"inkbeam-event "
_LONGEST_DETAIL = 600  # escaped, this stays under the size up to which pipe writes do not mingle


def tell(event: str, detail: str = "") -> None:
    if os.environ.get(SUPERVISED):
        message = json.dumps([event, os.getpid(), detail[:_LONGEST_DETAIL]])
        os.write(1, b"\n" + PREFIX + message.encode() + b"\n")


def tell_fault(error: InkbeamError) -> None:
    tell("fault" if isinstance(error, SetupError) else "usage", str(error))


@contextmanager
def telling_faults() -> Iterator[None]:
    """Report a fault at once. Beam would let the other workers finish their share first."""
    try:
        yield
    except InkbeamError as error:
        tell_fault(error)
        raise
