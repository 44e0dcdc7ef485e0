"""Serves the viewer on loopback, to its own page alone."""

import errno
import logging
import sys
from collections.abc import Callable
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from socketserver import ThreadingTCPServer
from urllib.parse import parse_qsl

from inkbeam.output.folder import Output
from inkbeam.schemas.errors import SetupError
from inkbeam.viewer.content_search import ContentSearch, Portal
from inkbeam.viewer.routes import Reply, Routes
from inkbeam.viewer.writing import MAX_BYTES, OWN_HOST, Editor, is_direct

# The same every time if it is free, so that a link that was noted down opens again.
USUAL_PORT = 8642
_LOOPBACK = "127.0.0.1"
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
    "X-Frame-Options": "DENY",
}
_log = logging.getLogger(__name__)


class Viewer(ThreadingTCPServer):
    """Listens from the moment it is made, and answers in `serve_forever`."""

    daemon_threads = allow_reuse_address = True
    request_queue_size = 64

    def __init__(self, routes: Routes, port: int, search: ContentSearch | None = None) -> None:
        self.routes, self.search = routes, search
        super().__init__((_LOOPBACK, port), _Handler)

    @classmethod
    def open(
        cls,
        output: Output,
        port: int | None = None,
        editor: Editor | None = None,
        portal: Portal | None = None,
    ) -> "Viewer":
        """Start listening: without a `port`, at the usual one, or else at any."""
        routes = Routes(output, editor)
        search = ContentSearch(output, portal or Portal(), routes.catalogue.follower)
        try:
            return cls(routes, USUAL_PORT if port is None else port, search)
        except OSError as error:
            if port is None and error.errno == errno.EADDRINUSE:
                return cls(routes, 0, search)
            cause = f"cannot listen at port {port or USUAL_PORT} ({error.strerror})"
            raise SetupError(f"{cause}; give another --port") from error

    @property
    def url(self) -> str:
        return f"http://{_LOOPBACK}:{self.server_address[1]}/"

    def server_close(self) -> None:
        super().server_close()
        if self.routes.editor:
            with self.routes.editor.saving:  # let a save that is under way end
                pass

    def handle_error(self, *_: object) -> None:
        if not isinstance(error := sys.exception(), ConnectionError):  # else the browser moved on
            _log.warning("A request failed: %r", error)


class _Handler(BaseHTTPRequestHandler):
    server: Viewer
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True
    timeout = 60

    def do_GET(self) -> None:
        found = self.server.search and self.server.search.answer(self.path, self.headers)
        self._send(*found or (self._guarded(self._reply), None))

    def do_POST(self) -> None:
        self._send(self._guarded(self._write))

    def _send(self, reply: Reply, headers: dict[str, str] | None = None) -> None:
        self.send_response(reply.status)
        content = {"Content-Type": reply.content_type, "Content-Length": str(len(reply.body))}
        for name, value in (_HEADERS | content | (headers or {})).items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(reply.body)

    def log_message(self, *_: object) -> None:
        pass

    def _reply(self) -> Reply:
        path, _, query = self.path.partition("?")
        if not OWN_HOST.fullmatch(self.headers.get("Host", "")):
            return Reply.refusal(HTTPStatus.FORBIDDEN, f"Open the viewer at {self.server.url}")
        # Other sites may link to the page, but not ask for data.
        if path != "/" and self.headers.get("Sec-Fetch-Site") in ("cross-site", "same-site"):
            return Reply.refusal(HTTPStatus.FORBIDDEN, "Only the viewer's own page may ask.")
        if path == "/api/token":
            editor = self.server.routes.editor
            return Reply.of({"token": editor.token if editor and is_direct(self.headers) else None})
        return self.server.routes.answer(path, dict(parse_qsl(query)))

    def _write(self) -> Reply:
        length = self.headers.get("Content-Length", "")
        if not (length.isdecimal() and len(length) < 10 and int(length) <= MAX_BYTES):
            self.close_connection = True  # its body is not read
            message = f"A request must tell its length, of at most {MAX_BYTES:,} bytes."
            return Reply.refusal(HTTPStatus.BAD_REQUEST, message)
        return self.server.routes.write(self.path, self.headers, self.rfile.read(int(length)))

    def _guarded(self, answer: Callable[[], Reply]) -> Reply:
        try:
            return answer()
        except Exception as error:  # one odd row must not end the day's work
            _log.warning("%s failed: %r", self.path.partition("?")[0], error)
            return Reply.refusal(HTTPStatus.INTERNAL_SERVER_ERROR, f"The viewer failed: {error!r}")
