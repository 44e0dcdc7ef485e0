"""The HTTP client, against servers on loopback. A "public" address is a relabelled one."""

import gzip
import ssl
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from datetime import UTC, datetime, timedelta
from email.utils import formatdate
from socketserver import BaseRequestHandler, TCPServer

import pytest
from faulty_proxy import Reply, hang_up, refusal
from iiif_site import Site, redirect

from inkbeam.output.run_log import without_secrets
from inkbeam.schemas.errors import BadFileError, SetupError
from inkbeam.schemas.iiif import Reach, RequestLimit
from inkbeam.storage import addresses, auth_header, turns
from inkbeam.storage.addresses import WebError
from inkbeam.storage.web import MAX_REDIRECTS, Web

pytestmark = pytest.mark.slow
SECRET = "Bearer hush-hush-hush"


def get(url, reach=Reach.ANY, megabytes=1, limit=None):
    return Web(limit or RequestLimit()).get(url, reach, megabytes).body


def in_turn(*replies):
    left = iter(replies)
    return lambda exchange: own(exchange) if callable(own := next(left)) else own


def test_faults_that_may_pass_are_retried_and_others_are_not(sites):
    site, whole = sites(), Reply(200, b"whole")
    faults = [refusal(status, "") for status in (429, 500, 503)]
    url = site.put("/a", in_turn(*faults, hang_up, Reply(200, b"cut short", is_cut=True), whole))
    assert get(url) == b"whole"
    assert all(own.headers["User-Agent"].startswith("inkbeam/0.") for own in site.requests)
    site.asked()
    with pytest.raises(WebError, match="/gone answers 404 Not Found"):
        get(f"{site.address}/gone")
    assert site.asked() == ["/gone"]


def test_a_server_that_is_down_soon_costs_two_requests_a_page_until_it_is_back(sites):
    site = sites()
    url, counts = site.put("/a", refusal(503, "")), []
    for _ in range(5):
        with pytest.raises(WebError, match="503"):
            get(url)
        counts.append(len(site.asked()))
        Web(RequestLimit()).get(site.put("/info.json", {}), Reach.ANY, 1, "application/json")
        site.asked()
    assert counts == [8, 8, 8, 2, 2]
    assert get(site.put("/b", b"back")) == b"back"
    assert get(site.put("/c", in_turn(hang_up, hang_up, Reply(200, b"c")))) == b"c"


@pytest.mark.parametrize("form", [lambda: "1", lambda: formatdate(time.time() + 2, usegmt=True)])
def test_retry_after_is_waited_out(sites, form):
    url = sites().put("/a", in_turn(Reply(429, b"", {"Retry-After": form()}), Reply(200, b"a")))
    began = time.monotonic()
    assert get(url) == b"a" and time.monotonic() - began > 0.9


def test_a_long_retry_after_keeps_every_worker_off_that_server_alone(sites, tmp_path):
    site, other, limit = sites(), sites(), RequestLimit(4, str(tmp_path))
    for url in (site.put("/a", Reply(503, b"", {"Retry-After": "3600"})), site.put("/b", b"b")):
        with pytest.raises(WebError, match="stay away for 60 minutes"):
            get(url, limit=limit)
        turns._quiet_until.clear()  # as in another process
    assert site.asked() == ["/a"] and get(other.put("/c", b"c"), limit=limit) == b"c"


def test_workers_that_share_only_a_folder_keep_to_the_limit(sites, tmp_path, monkeypatch):
    monkeypatch.setattr(turns, "_threads", lambda _: nullcontext())  # a thread plays a process
    site, limit = sites(), RequestLimit(3, str(tmp_path))
    url = site.put("/a", lambda _: time.sleep(0.1) or Reply(200, b"a"))
    with ThreadPoolExecutor(12) as pool:
        assert set(pool.map(lambda _: get(url, limit=limit), range(24))) == {b"a"}
    assert 2 <= site.most_at_once <= 3 and not list(tmp_path.iterdir())


def test_a_dead_workers_claim_lapses(sites, tmp_path, monkeypatch):
    url, limit = sites().put("/a", b"a"), RequestLimit(1, str(tmp_path))
    with subprocess.Popen([sys.executable, "-S", "-c", ""]) as dead:
        (tmp_path / f"claim-{turns._host()}-{dead.pid}-0").touch()
    assert get(url, limit=limit) == b"a"
    monkeypatch.setattr(turns, "_STALE_SECONDS", 0.3)
    (tmp_path / "claim-elsewhere-1-0").touch()
    began = time.monotonic()
    assert get(url, limit=limit) == b"a" and time.monotonic() - began > 0.3


def test_the_header_goes_to_the_named_origin_alone(sites, monkeypatch):
    named, other = sites(), sites()
    monkeypatch.setenv(auth_header.HEADER, f"Authorization: {SECRET}")
    monkeypatch.setenv(auth_header.HOST, named.address)
    named.put("/c", b"c")
    named.put("/b", redirect(other.put("/port", b"")))
    get(named.put("/a", redirect("/b")))
    get(f"http://localhost:{named.server_port}/c")
    monkeypatch.setenv(auth_header.HOST, named.address.replace("http", "https"))
    get(f"{named.address}/c")
    sent = [(own.path, own.headers["Authorization"]) for own in named.requests + other.requests]
    assert sent == [("/a", SECRET), ("/b", SECRET), ("/c", None), ("/c", None), ("/port", None)]
    assert "hush" not in without_secrets(f"it sent {SECRET.split()[1]}")


def test_a_slip_in_the_header_is_named_and_not_quoted(monkeypatch, tmp_path):
    monkeypatch.setenv(auth_header.HEADER, f"Authorization: {SECRET}")
    with pytest.raises(SetupError, match="needs INKBEAM_IIIF_HOST"):
        auth_header.headers_by_origin()
    monkeypatch.setenv(auth_header.HOST, "images.example, http://b.example:81")
    monkeypatch.setenv(auth_header.HEADER_FILE, str(file := tmp_path / "header"))
    file.write_bytes(b"\xef\xbb\xbfX-Key: from a file\r\n")
    assert {str(origin): own for origin, own in auth_header.headers_by_origin().items()} == {
        own: {"X-Key": "from a file"}
        for own in ("https://images.example:443", "http://b.example:81")
    }
    file.write_text(f"A: {SECRET}\nB: more")
    with pytest.raises(SetupError, match="one line") as raised:
        auth_header.headers_by_origin()
    assert "hush" not in str(raised.value)


@pytest.mark.parametrize(
    ("reach", "listed"),
    [
        (Reach.PUBLIC, "8.8.8.8 2a00:1450::1 ::ffff:8.8.8.8 64:ff9b::808:808"),
        (Reach.PRIVATE, "127.0.0.1 0.0.0.0 10.1.2.3 172.16.0.1 192.168.1.1 100.64.0.1 ::1 ::"),
        (Reach.PRIVATE, "fc00::1 fec0::1 ::ffff:127.0.0.1 64:ff9b::a00:1 2002:a00:1:: ::10.0.0.1"),
        (Reach.ANY, "169.254.169.254 fe80::1 ::ffff:169.254.0.1 fd00:ec2::254 224.0.0.1"),
    ],
)
def test_addresses_are_classed(reach, listed):  # no connection is made
    assert set(map(addresses.reach_of, listed.split())) == {reach}


def test_no_spelling_of_a_private_address_is_within_public_reach(sites):
    site = sites()
    for host in ("127.0.0.1", "localhost", "2130706433", "0x7f.1", "[::ffff:127.0.0.1]"):
        with pytest.raises(WebError, match="is a private address"):
            get(f"http://{host}:{site.server_port}/a", Reach.PUBLIC)
    assert not site.requests


def test_a_redirect_or_a_second_look_up_leads_no_further_than_the_first(sites, monkeypatch):
    site, inner = sites(), sites()
    looked_up = []

    def resolve(host):  # 127.0.0.1 plays a public address, and ::ffff:127.0.0.1 a private one
        looked_up.append(host)
        return ["127.0.0.1"] if len(looked_up) == 1 else ["::ffff:127.0.0.1"]

    monkeypatch.setattr(addresses, "resolve", resolve)
    monkeypatch.setattr(addresses, "reach_of", lambda address: Reach(":" in address))
    site.put("/a", redirect(f"http://rebound.invalid:{inner.server_port}/b"))
    with pytest.raises(WebError, match="is a private address"):
        get(f"http://rebound.invalid:{site.server_port}/a")
    assert site.requests[0].headers["Host"] == f"rebound.invalid:{site.server_port}"
    assert len(looked_up) == 2 and not inner.requests


def test_redirects_have_a_limit_and_stay_on_the_web(sites, tmp_path):
    site = sites()
    with pytest.raises(WebError, match="redirects more than"):
        get(site.put("/a", redirect("a")))
    assert len(site.asked()) == MAX_REDIRECTS + 1
    (tmp_path / "own").write_text("local")
    for target in ((tmp_path / "own").as_uri(), "s3://archive/key", "http://["):
        with pytest.raises(WebError, match=r"no address|redirects"):
            get(site.put("/b", redirect(target)))
    with pytest.raises(WebError, match="holds a password") as raised:
        get(site.address.replace("//", "//me:hush@"))
    assert "hush" not in str(raised.value)


def test_size_is_limited_after_unpacking(sites):
    site, packed = sites(), {"Content-Encoding": "gzip"}
    assert get(site.put("/a", Reply(200, gzip.compress(b"text"), packed))) == b"text"
    for content in (bytes(2**20 + 1), Reply(200, gzip.compress(bytes(2**23), 1), packed)):
        with pytest.raises(BadFileError, match="over the limit of 1 MB"):
            get(site.put("/b", content))


@pytest.mark.parametrize("start", [b"HTTP/1.1 200 OK\r\nX: ", b"HTTP/1.1 200 OK\r\n\r\n"])
def test_a_server_that_drips_is_cut_off(monkeypatch, start):
    class Drip(BaseRequestHandler):
        def handle(self):
            self.request.sendall(start)
            while self.request.send(b"x"):
                time.sleep(0.02)

    monkeypatch.setattr(turns, "TURN_SECONDS", 0.3)
    with TCPServer(("127.0.0.1", 0), Drip) as server:
        server.handle_error = lambda *_: None
        threading.Thread(target=server.handle_request, daemon=True).start()
        with pytest.raises(WebError, match=r"over the limit of 0\.3 s"):
            get(f"http://127.0.0.1:{server.server_address[1]}/")


def test_tls_checks_the_name_that_was_asked_for(tmp_path, monkeypatch):
    from cryptography import x509
    from cryptography.hazmat.primitives import hashes, serialization
    from cryptography.hazmat.primitives.asymmetric import ec

    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.now(UTC)
    name, day = x509.Name.from_rfc4514_string("CN=localhost"), timedelta(1)
    builder = x509.CertificateBuilder(name, name, key.public_key(), 1, now - day, now + day)
    names, pem = (
        x509.SubjectAlternativeName([x509.DNSName("localhost")]),
        serialization.Encoding.PEM,
    )
    (file := tmp_path / "both.pem").write_bytes(
        builder.add_extension(names, False).sign(key, hashes.SHA256()).public_bytes(pem)
        + key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    )
    context, site = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER), Site()
    context.load_cert_chain(file)
    site.socket = context.wrap_socket(site.socket, server_side=True)
    site.put("/a", b"a")
    monkeypatch.setenv("SSL_CERT_FILE", str(file))
    with site.serving():
        assert get(f"https://localhost:{site.server_port}/a") == b"a"
        with pytest.raises(WebError, match="is not trusted"):
            get(f"https://127.0.0.1:{site.server_port}/a")
