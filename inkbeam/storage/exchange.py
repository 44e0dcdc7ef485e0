"""Makes one HTTP request, to an IP address that was checked, within limits of time and size."""

import os
import socket
import ssl
import threading
from collections.abc import Mapping, Sequence
from contextlib import closing, suppress
from functools import cache
from http.client import HTTPException
from typing import NamedTuple

from urllib3.connection import HTTPConnection, HTTPSConnection
from urllib3.exceptions import HTTPError

from inkbeam.storage import turns
from inkbeam.storage.addresses import Origin, WebError

_CONNECT_SECONDS = 10
_SILENT_SECONDS = 90  # a server may first have to fetch and decode a large master
_MAX_ADDRESSES = 4
_CHUNK_BYTES = 2**18


class Request(NamedTuple):
    method: str
    origin: Origin
    target: str
    headers: Mapping[str, str]
    max_bytes: float


class Answer(NamedTuple):
    status: int
    headers: Mapping[str, str]
    body: bytes | None  # None if it is over the limit; that of a refusal is not read
    address: str  # the one that answered


def exchange(request: Request, addresses: Sequence[str]) -> Answer:
    """Ask the first address that takes a connection. No message quotes what a server sent."""
    origin, tried = request.origin, addresses[:_MAX_ADDRESSES]
    for count, address in enumerate(tried):
        with closing(_connection(origin, address)) as connection:
            try:
                connection.connect()
            except ssl.SSLCertVerificationError as error:
                cause = f"the certificate of {origin} is not trusted: {error.verify_message}"
                raise WebError(cause) from None
            except (OSError, HTTPError):
                continue
            seconds = turns.TURN_SECONDS - count * _CONNECT_SECONDS
            return _ask_in_time(connection, request, address, seconds)
    raise WebError(f"{origin} takes no connection", transient=True)


@cache
def _tls(_certificates: str | None) -> ssl.SSLContext:
    return ssl.create_default_context()


def _connection(origin: Origin, address: str) -> HTTPConnection:
    if origin.scheme == "http":
        return HTTPConnection(address, origin.port, timeout=_CONNECT_SECONDS)
    context, name = _tls(os.environ.get("SSL_CERT_FILE")), origin.host.strip("[]")
    return HTTPSConnection(
        address, origin.port, timeout=_CONNECT_SECONDS, ssl_context=context, server_hostname=name
    )


def _ask_in_time(
    connection: HTTPConnection, request: Request, address: str, seconds: float
) -> Answer:
    """Cut the connection at a deadline. A timeout would not stop a server that drips bytes."""
    assert connection.sock
    is_late = threading.Event()
    with socket.socket(fileno=os.dup(connection.sock.fileno())) as line:

        def cut() -> None:
            is_late.set()
            with suppress(OSError):
                line.shutdown(socket.SHUT_RDWR)

        timer = threading.Timer(seconds, cut)
        timer.daemon = True
        timer.start()
        try:
            answer = _ask(connection, request, address)
        except (OSError, HTTPError, HTTPException):
            answer = None
        finally:
            timer.cancel()
    if is_late.is_set():
        raise WebError(f"{request.origin} took over the limit of {turns.TURN_SECONDS} s to answer")
    if not answer:
        raise WebError(f"{request.origin} broke off or fell silent", transient=True)
    return answer


def _ask(connection: HTTPConnection, request: Request, address: str) -> Answer:
    scheme, host, port = request.origin
    is_usual = (scheme, port) in (("http", 80), ("https", 443))
    headers = {"Host": host if is_usual else f"{host}:{port}", "Connection": "close"}
    connection.timeout = _SILENT_SECONDS
    connection.request(
        request.method,
        request.target,
        headers={**headers, **request.headers},
        preload_content=False,
    )
    with closing(connection.getresponse()) as response:
        body, too_long = bytearray(), (response.length_remaining or 0) > request.max_bytes
        if response.status < 300 and not too_long:
            for chunk in response.stream(_CHUNK_BYTES, decode_content=True):
                body += chunk
                if too_long := len(body) > request.max_bytes:
                    break
        return Answer(response.status, response.headers, None if too_long else bytes(body), address)
