"""An HTTP proxy on loopback that stands before a real store and spoils the requests it is told to.

A fault is a function of an `Exchange` that gives the reply, or None to hang up.
"""

import http.client
import re
import threading
from collections import Counter
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, field, replace
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


@dataclass
class Reply:
    status: int
    body: bytes
    headers: dict = field(default_factory=dict)
    is_cut: bool = False


@dataclass
class Exchange:
    method: str
    path: str
    headers: http.client.HTTPMessage
    body: bytes
    server: str

    def forward(self):
        with closing(http.client.HTTPConnection(self.server)) as connection:
            headers = {name: value for name, value in self.headers.items() if name != "Expect"}
            connection.request(self.method, self.path, self.body, headers)
            answer = connection.getresponse()
            return Reply(answer.status, answer.read(), dict(answer.getheaders()))


def refusal(status, code):
    def fault(_):
        return Reply(status, f"<Error><Code>{code}</Code><Message>no</Message></Error>".encode())

    fault.__name__ = str(status)
    return fault


def hang_up(_):
    return None


def lose_reply(exchange):
    """The store does the work, and the client never hears of it."""
    exchange.forward()


def cut_reply(exchange):
    reply = exchange.forward()
    return replace(reply, is_cut=True) if reply.body else None


def fail_inside(exchange, code="InternalError"):
    """S3 says 200, and in the body that a delete's keys or a copy failed. Others get a 500."""
    if "?delete" in exchange.path:
        keys = re.findall(r"<Key>.*?</Key>", exchange.body.decode())
        errors = "".join(f"<Error>{key}<Code>{code}</Code></Error>" for key in keys)
        return Reply(200, f"<DeleteResult>{errors}</DeleteResult>".encode())
    return refusal(200 if "x-amz-copy-source" in exchange.headers else 500, code)(exchange)


TRANSIENT = (
    *(refusal(429, "TooManyRequests"), refusal(502, "BadGateway"), refusal(503, "SlowDown")),
    *(hang_up, lose_reply, cut_reply, fail_inside),
)


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def handle(self):
        with suppress(ConnectionResetError):  # a client drops a connection that gave an error
            super().handle()

    def relay(self):
        proxy, body = self.server, self.rfile.read(int(self.headers.get("Content-Length", 0)))
        exchange = Exchange(self.command, self.path, self.headers, body, proxy.store)
        with proxy.lock:
            fault = proxy.choose(exchange) or Exchange.forward
            proxy.counts[fault.__name__] += 1
        reply = fault(exchange)
        self.close_connection = reply is None or reply.is_cut
        if reply is None:
            return
        headers = {name.lower(): value for name, value in reply.headers.items()}
        headers.pop("transfer-encoding", None)
        headers.pop("connection", None)
        if self.command != "HEAD":
            headers["content-length"] = len(reply.body)
        self.send_response_only(reply.status)
        for header in headers.items():
            self.send_header(*header)
        self.end_headers()
        if self.command != "HEAD":
            self.wfile.write(reply.body[: len(reply.body) // 2] if reply.is_cut else reply.body)

    do_GET = do_HEAD = do_PUT = do_POST = do_DELETE = relay


class FaultyProxy(ThreadingHTTPServer):
    request_queue_size = 64

    def __init__(self, store):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.address = f"http://127.0.0.1:{self.server_port}"
        self.store, self.lock = store.removeprefix("http://"), threading.Lock()
        self.choose, self.counts = lambda _: None, Counter()

    @contextmanager
    def serving(self):
        threading.Thread(target=self.serve_forever, daemon=True).start()
        with self:
            try:
                yield self
            finally:
                self.shutdown()

    @contextmanager
    def injecting(self, choose):
        """Have `choose` give each exchange's fault, or None. Gives the count of each."""
        calm, self.choose, self.counts = self.choose, choose, Counter()
        try:
            yield self.counts
        finally:
            self.choose, self.counts = calm, Counter()
