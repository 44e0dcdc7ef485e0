"""Fetches web addresses politely: in turn, with retries, and only where a request may reach."""

import random
import time
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
from http.client import responses
from typing import NamedTuple
from urllib.parse import urljoin

from urllib3.exceptions import InvalidHeader
from urllib3.util import Retry

import inkbeam
from inkbeam.schemas.errors import BadFileError
from inkbeam.schemas.iiif import Reach, RequestLimit
from inkbeam.storage import addresses, auth_header, turns
from inkbeam.storage.addresses import Origin, WebError
from inkbeam.storage.exchange import Answer, Request, exchange

MAX_REDIRECTS = 5
FIRST_PAUSE_SECONDS = 0.25  # doubled each time
_RETRY_SECONDS = 150  # after which no new attempt is begun, unless the server has named a time
# A server that has failed so many requests in a row is down. Each further one is tried only twice,
# or a night would go by in pauses.
_FAILURES_WHEN_DOWN, _ATTEMPTS_WHEN_DOWN = 3, 2
_REDIRECTS = (301, 302, 303, 307, 308)

# By origin and kind of request: a server's images may fail while its JSON does not.
_failures: Counter[tuple[Origin, str]] = Counter()


class Reply(NamedTuple):
    url: str  # after redirects
    body: bytes
    media_type: str
    reach: Reach  # of the addresses that it holds


@dataclass(frozen=True)
class Web:
    """A client. What cannot be had is a `WebError`, and what is too large a `BadFileError`."""

    limit: RequestLimit
    attempts: int = 8  # about half a minute of pauses

    def get(self, url: str, reach: Reach, megabytes: float, accept: str = "*/*") -> Reply:
        return self._follow("GET", url, reach, megabytes, accept)

    def head(self, url: str, reach: Reach, stop_at: str) -> Reply:
        """Ask what an address holds. A redirect to one that ends in `stop_at` is not followed."""
        return self._follow("HEAD", url, reach, 0, "*/*", stop_at)

    def _follow(
        self, method: str, url: str, reach: Reach, megabytes: float, accept: str, stop_at: str = ""
    ) -> Reply:
        asked, agent = url, f"inkbeam/{inkbeam.__version__} (text recognition for archives)"
        headers = {"User-Agent": agent, "Accept": accept, "Accept-Encoding": "gzip"}
        for _ in range(MAX_REDIRECTS + 1):
            origin, target = addresses.split(url)
            request = Request(method, origin, target, headers, megabytes * 2**20)
            answer = self._insist(request, reach, asked)
            reach = min(reach, addresses.reach_of(answer.address))
            if answer.status < 300:
                if answer.body is None:
                    raise BadFileError(asked, f"it is over the limit of {megabytes:,g} MB")
                media_type = answer.headers.get("Content-Type", "").partition(";")[0]
                return Reply(url, answer.body, media_type.strip().lower(), reach)
            if answer.status not in _REDIRECTS or not answer.headers.get("Location"):
                raise _refusal(asked, answer.status)
            try:
                # Headers are read as Latin-1, but servers write UTF-8.
                location = answer.headers["Location"].encode("latin-1").decode(errors="replace")
                url = urljoin(url, location)
            except ValueError:
                raise WebError(f"{asked} redirects to what is no address") from None
            if stop_at and url.endswith(stop_at):
                return Reply(url, b"", "", reach)
        raise WebError(f"{asked} redirects more than {MAX_REDIRECTS} times")

    def _insist(self, request: Request, reach: Reach, asked: str) -> Answer:
        """Repeat a request while it fails in a way that may pass."""
        kind, spent, attempt = (request.origin, request.headers["Accept"]), 0.0, 0
        while True:
            attempt, began = attempt + 1, time.monotonic()
            try:
                answer = self._attempt(request, reach)
                if not _may_pass(answer.status):
                    _failures.pop(kind, None)
                    return answer
                if _retry_after(answer):  # the next turn waits for it
                    began = time.monotonic()
                raise _refusal(asked, answer.status)
            except WebError as error:
                if not error.transient:
                    raise
                spent += time.monotonic() - began
                is_down = _failures[kind] >= _FAILURES_WHEN_DOWN
                most = _ATTEMPTS_WHEN_DOWN if is_down else self.attempts
                if attempt >= most or spent > _RETRY_SECONDS:
                    _failures[kind] += 1
                    raise
            time.sleep(FIRST_PAUSE_SECONDS * 2 ** (attempt - 1) * random.uniform(0.5, 1.5))

    def _attempt(self, request: Request, reach: Reach) -> Answer:
        found = addresses.permitted(request.origin, reach)
        with turns.turn(self.limit, request.origin):
            secret = auth_header.headers_by_origin().get(request.origin, {})
            answer = exchange(request._replace(headers={**request.headers, **secret}), found)
            if _may_pass(answer.status) and (seconds := _retry_after(answer)):
                turns.keep_away(self.limit, request.origin, seconds)
        return answer


def _may_pass(status: int) -> bool:
    return status in (408, 425, 429) or (status >= 500 and status != 501)


def _retry_after(answer: Answer) -> float:
    with suppress(InvalidHeader, ValueError, OverflowError):
        return Retry().parse_retry_after(answer.headers.get("Retry-After", "0"))
    return 0


def _refusal(url: str, status: int) -> WebError:
    cause = f"{url} answers {status} {responses.get(status, '')}".rstrip()
    if status == 401:
        cause += f"; see {auth_header.HEADER} and {auth_header.HOST}"
    return WebError(cause, status, _may_pass(status))
