"""Keeps a run's log in its output, without secrets."""

import logging
import os
import re
import time
from collections import deque
from contextlib import suppress
from pathlib import Path

from inkbeam.output.staging import Staging
from inkbeam.schemas.errors import SetupError
from inkbeam.storage import files

log = logging.getLogger(__name__)

_MAX_LINES = 10_000  # the last ones
_MAX_LINE_LENGTH = 2000
_SECRET_NAME = re.compile("SECRET|TOKEN|PASSW|CREDENTIAL|KEY|(TRITON|IIIF)_HEADER$")
_HEADER_FILES = ("INKBEAM_TRITON_HEADER_FILE", "INKBEAM_IIIF_HEADER_FILE")
_MIN_SECRET_LENGTH = 6  # a shorter value would be met all over the text
_SECRET_FORMS = re.compile(
    r"(?i)(?<=://)[^/\s@]+(?=@)|(?<=Bearer )\S+"
    r"|(?:(?<=signature=)|(?<=credential=)|(?<=token=)|(?<=password=)|(?<=key=))[^&\s'\"]+"
)


class RunLog:
    """Gathers lines, and passes them on to Python's logging at the level DEBUG."""

    def __init__(self, staging: Staging) -> None:
        self.path = staging.output.path("_run_logs", f"{staging.run}.log")
        self._lines: deque[str] = deque(maxlen=_MAX_LINES)
        self._is_saved = False

    def write(self, text: str) -> None:
        now = time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime())
        for line in without_secrets(text).splitlines():
            log.debug("%s", line := line[:_MAX_LINE_LENGTH])
            self._lines.append(f"{now} {line}\n")
            self._is_saved = False

    def save(self) -> bool:
        """Store what is new, and tell whether the log is there. Failing at that stops no run."""
        if not self._is_saved:
            with suppress(SetupError, OSError):
                files.write(self.path, "".join(self._lines).encode(errors="backslashreplace"))
                self._is_saved = True
        return self._is_saved


def without_secrets(text: str) -> str:
    """Blank out the environment's keys and tokens, and the passwords and signatures of URLs."""
    values = [value for name, value in os.environ.items() if _SECRET_NAME.search(name.upper())]
    for path in filter(None, map(os.environ.get, _HEADER_FILES)):
        with suppress(OSError):
            values.append(Path(path).read_text(errors="replace"))
    # Of a header, `NAME: Bearer VALUE`, the value may be quoted alone.
    secrets = {own for v in values for own in (v.strip(), *re.split(r"[:\s]", v.strip())[-1:])}
    for secret in sorted(secrets, key=len, reverse=True):
        if len(secret) >= _MIN_SECRET_LENGTH:
            text = text.replace(secret, "[secret]")
    return _SECRET_FORMS.sub("[secret]", text)
