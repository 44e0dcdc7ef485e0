"""Serves the viewer on loopback, to its own page alone."""

import errno
import logging
import re
import sys
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from socketserver import ThreadingTCPServer
from urllib.parse import parse_qsl

from inkbeam.output.folder import Output
from inkbeam.schemas.errors import SetupError
from inkbeam.viewer.routes import Reply, Routes

# The same every time if it is free, so that a link that was noted down opens again.
USUAL_PORT = 8642
_LOOPBACK = "127.0.0.1"
# A site elsewhere can point its own name at loopback. Any port will do, for an SSH tunnel's sake.
_OWN_HOST = re.compile(r"(127\.0\.0\.1|localhost|\[::1\])(:\d+)?", re.IGNORECASE)
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self';"
        " connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none';"
        " require-trusted-types-for 'script'"
    ),
    "Cache-Control": "no-store",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
}
_log = logging.getLogger(__name__)


class Viewer(ThreadingTCPServer):
    """Listens from the moment it is made, and answers in `serve_forever`."""

    daemon_threads = allow_reuse_address = True
    request_queue_size = 64

    def __init__(self, routes: Routes, port: int) -> None:
        self.routes = routes
        super().__init__((_LOOPBACK, port), _Handler)

    @classmethod
    def open(cls, output: Output, port: int | None = None) -> "Viewer":
        """Start listening: without a `port`, at the usual one, or else at any."""
        routes = Routes(output)
        try:
            return cls(routes, USUAL_PORT if port is None else port)
        except OSError as error:
            if port is None and error.errno == errno.EADDRINUSE:
                return cls(routes, 0)
            cause = f"cannot listen at port {port or USUAL_PORT} ({error.strerror})"
            raise SetupError(f"{cause}; give another --port") from error

    @property
    def url(self) -> str:
        return f"http://{_LOOPBACK}:{self.server_address[1]}/"

    def handle_error(self, *_: object) -> None:
        if not isinstance(error := sys.exception(), ConnectionError):  # else the browser moved on
            _log.warning("A request failed: %r", error)


class _Handler(BaseHTTPRequestHandler):
    server: Viewer
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True
    timeout = 60

    def do_GET(self) -> None:
        reply = self._reply()
        self.send_response(reply.status)
        content = {"Content-Type": reply.content_type, "Content-Length": str(len(reply.body))}
        for name, value in (_HEADERS | content).items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(reply.body)

    def log_message(self, *_: object) -> None:
        pass

    def _reply(self) -> Reply:
        path, _, query = self.path.partition("?")
        if not _OWN_HOST.fullmatch(self.headers.get("Host", "")):
            return Reply.refusal(HTTPStatus.FORBIDDEN, f"Open the viewer at {self.server.url}")
        # Other sites may link to the page, but not ask for data.
        if path != "/" and self.headers.get("Sec-Fetch-Site") in ("cross-site", "same-site"):
            return Reply.refusal(HTTPStatus.FORBIDDEN, "Only the viewer's own page may ask.")
        try:
            return self.server.routes.answer(path, dict(parse_qsl(query)))
        except Exception as error:  # one odd row must not end the day's work
            _log.warning("%s failed: %r", path, error)
            return Reply.refusal(HTTPStatus.INTERNAL_SERVER_ERROR, f"The viewer failed: {error!r}")
