"""Reports a local worker's state to its launcher: which file it holds, and any fault."""

import json
import os
import traceback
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


def tell_traceback(error: BaseException) -> None:
    for line in "".join(traceback.format_exception(error)).splitlines():
        tell("log", line)


def tell_fault(error: InkbeamError) -> None:
    tell_traceback(error)
    tell("fault" if isinstance(error, SetupError) else "usage", str(error))


def tell_unexpected(error: Exception) -> None:
    tell_traceback(error)
    lines = f"{type(error).__name__}: {error}".strip().splitlines()
    # Beam gives a worker's whole traceback as its message.
    tell("error", lines[-1 if "Traceback (most" in str(error) else 0])


@contextmanager
def telling_faults() -> Iterator[None]:
    """Report a fault at once. Beam would let the other workers finish their share first."""
    try:
        yield
    except InkbeamError as error:
        tell_fault(error)
        raise
    except Exception as error:
        tell_unexpected(error)
        raise
