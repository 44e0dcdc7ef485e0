"""Takes corrections from the viewer's own page, and from nowhere else."""

import json
import re
import secrets
import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from email.message import Message
from typing import Any, TypeVar

from inkbeam.schemas.errors import InkbeamError, UsageError

# A site elsewhere can point its own name at loopback. Any port will do, for an SSH tunnel's sake.
OWN_HOST = re.compile(r"(127\.0\.0\.1|localhost|\[::1\])(:\d+)?", re.IGNORECASE)
PATHS = ("/api/correct", "/api/check")
MAX_BYTES = 8_000_000  # a check sends the page's text
# A proxy may put our own name in `Host`, but most leave one of these.
_OF_A_PROXY = re.compile("forwarded|x-forwarded-.*|x-real-ip|via", re.IGNORECASE)

Value = TypeVar("Value")


class ForbiddenError(InkbeamError):
    """The request did not come from the viewer's own page."""


def is_direct(headers: Message) -> bool:
    """Tell whether a request names this machine, and has passed no proxy."""
    is_own = OWN_HOST.fullmatch(headers.get("Host", ""))
    return bool(is_own) and not any(map(_OF_A_PROXY.fullmatch, headers))


@dataclass(frozen=True)
class Editor:
    """The two changes that a person can make to one output, and the token that allows them."""

    correct_line: Callable[[str, int, str, str], object]  # page id, line, text, expected text
    mark_checked: Callable[[str, str], object]  # page id, expected text
    token: str = field(default_factory=secrets.token_urlsafe, repr=False)
    saving: threading.Lock = field(default_factory=threading.Lock, repr=False)

    def write(self, path: str, headers: Message, body: bytes) -> None:
        self._admit(headers)
        try:
            given = json.loads(body)
        except (ValueError, RecursionError) as error:
            raise UsageError("the request is not JSON") from error
        page, expected = _field(given, "page", str), _field(given, "expected", str)
        with self.saving:
            if path == "/api/check":
                self.mark_checked(page, expected)
            else:
                line, text = _field(given, "line", int), _field(given, "text", str)
                self.correct_line(page, line, text, expected)

    def _admit(self, headers: Message) -> None:
        is_own_page = (
            is_direct(headers)
            and headers.get("Origin", "").lower() == f"http://{headers['Host']}".lower()
            and headers.get("Sec-Fetch-Site", "same-origin") == "same-origin"
        )
        token = str(headers.get("X-Inkbeam-Token", "")).encode(errors="replace")
        if not (is_own_page and secrets.compare_digest(token, self.token.encode())):
            raise ForbiddenError("Only the viewer's own page, opened on this machine, may write.")


def _field(given: Any, name: str, kind: type[Value]) -> Value:
    value = given.get(name) if isinstance(given, dict) else None
    if type(value) is not kind:
        raise UsageError(f"`{name}` must be {'text' if kind is str else 'a whole number'}")
    return value
