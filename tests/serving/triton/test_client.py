"""Against a real Triton, which the first run installs."""

import datetime
import ipaddress
import pickle
import shutil
import signal
import socket
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import asdict, replace

import numpy as np
import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from support import EXAMPLES

from inkbeam.layout.scans import segment_file
from inkbeam.models.folder import ModelFolder
from inkbeam.schemas.errors import SetupError, UsageError
from inkbeam.schemas.records import Failure, Line, Page, PageRef, Source
from inkbeam.schemas.triton import Triton
from inkbeam.serving.networks import strips_of, with_posteriors
from inkbeam.serving.triton.client import TritonClient, check_server
from inkbeam.serving.triton.connection import HEADER, HEADER_FILE, auth_header
from inkbeam.serving.triton.server import local_server
from inkbeam.transforms.triton_handler import TritonHandler

pytestmark = pytest.mark.slow
BUNDLED = ModelFolder.named("default")
SECRET = "open-sesame"


@pytest.fixture(scope="module")
def server():
    with local_server(BUNDLED) as server:
        yield server


@pytest.fixture(scope="module")
def strips(networks):
    noise = np.random.default_rng(0)
    return [noise.integers(0, 256, (networks.strip_height, n), np.uint8) for n in (20, 64, 100)]


def connected(server, folder=BUNDLED, **options):
    return closing(TritonClient(Triton(server.address, **options), folder))


def ticket(path):
    return PageRef(Source(str(path), 1, 1), 0, 1, "batch", 1)


def plain(posteriors):
    return [vars(line) for line in posteriors]


@pytest.mark.parametrize("name", ["register", "double-page"])
def test_served_lines_and_posteriors_equal_embedded_ones(server, networks, name):
    own = ticket(EXAMPLES / f"synthetic-{name}.jpg")
    embedded = networks.recognize(*segment_file(own, networks, False))
    with connected(server) as client:
        (page,) = segment_file(own, client.networks, False)
        served = with_posteriors(page, client.posteriors(strips_of(page)))
    assert len(served.lines) > 10
    np.testing.assert_equal(*([asdict(line) for line in p.lines] for p in (served, embedded)))


def test_large_maps_and_many_lines_of_one_width_pass(server, networks, strips):
    ink = np.random.default_rng(0).integers(0, 256, (1024, 1056), np.uint8)  # maps of over 4 MiB
    with connected(server) as client:
        assert np.array_equal(client.networks.heat_maps(ink), networks.heat_maps(ink))
        alone = plain(client.posteriors(strips[:1]))
        np.testing.assert_equal(plain(client.posteriors(strips[:1] * 200)), alone * 200)


@pytest.mark.parametrize("change", ["alphabet", "recognizer", "segmenter"])
def test_another_model_is_refused(server, tmp_path, change):
    folder = ModelFolder(tmp_path)
    for file in BUNDLED.path.glob("[rs]*.*"):
        shutil.copy(file, tmp_path)
    part = "segmenter" if change == "segmenter" else "recognizer"
    network, description = folder.read(part, ".onnx"), folder.description(part)
    if change == "alphabet":
        description["alphabet"] = description["alphabet"][::-1]
    else:
        network = network.replace(b"pytorch", b"another", 1)
    folder.write(part, network, description)
    with pytest.raises(SetupError, match=f"does not hold the {part} of {tmp_path}"):
        check_server(Triton(server.address), folder)
    if change == "segmenter":
        check_server(Triton(server.address, segmenter=False), folder)


def test_a_server_that_is_absent_or_silent_is_a_fault_of_the_set_up():
    with socket.socket() as taken:
        taken.bind(("127.0.0.1", 0))
        triton = Triton(f"127.0.0.1:{taken.getsockname()[1]}", patience=0.1)
        with pytest.raises(SetupError, match=r"does not answer \(Connection refused\)"):
            check_server(triton, BUNDLED)
        taken.listen()
        with pytest.raises(SetupError, match="does not answer"):
            check_server(triton, BUNDLED)


@pytest.mark.parametrize("stop", [signal.SIGTERM, signal.SIGKILL])
def test_requests_ride_out_a_restart(strips, stop):
    with local_server(BUNDLED) as first, connected(first) as client, ThreadPoolExecutor() as pool:
        expected = plain(client.posteriors(strips))
        back = []

        def keep_asking():
            while not back:
                np.testing.assert_equal(plain(client.posteriors(strips)), expected)
                time.sleep(0.02)

        asking = pool.submit(keep_asking)
        try:
            first.process.send_signal(stop)
            first.process.wait()
            with local_server(BUNDLED, first.port):
                back.append(True)
                asking.result()
        finally:
            back.append(True)


def test_a_server_that_stays_away_or_returns_with_another_model_stops_the_job(strips, toy_model):
    with local_server(BUNDLED) as first, connected(first) as client:
        client.posteriors(strips)
        first.process.kill()
        first.process.wait()
        with (
            connected(first, patience=0.3) as hasty,
            pytest.raises(SetupError, match="does not answer"),
        ):
            next(segment_file(ticket(EXAMPLES / "synthetic-letter.jpg"), hasty.networks, False))
        page = Page(ticket("a"), "", 1, 1, (Line(None, strips[0]),))
        with (
            local_server(toy_model(np.zeros((4, 3), np.float32)), first.port),
            pytest.raises(SetupError, match="does not hold the recognizer"),
        ):
            TritonHandler(Triton(first.address), "default", 8).run_inference([page], client)


def test_an_input_that_the_server_fails_on_is_that_pages_error_alone(toy_model):
    folder = toy_model(np.log(np.array([[0.9, 0.1], [0.1, 0.9]], np.float32)))
    good, bad = (
        Page(ticket(name), "", 1, 1, (Line(None, np.full((8, 32), pixel, np.uint8)),))
        for name, pixel in (("good", 1), ("bad", 2))
    )
    earlier, empty = Failure(ticket("earlier"), "read", "unreadable"), replace(good, lines=())
    with local_server(folder) as server, connected(server, folder) as client:
        handler = TritonHandler(Triton(server.address), str(folder.path), 8)
        found = handler.run_inference([good, earlier, bad, empty, good], client)
    assert [type(outcome) for outcome in found] == [Page, Failure, Failure, Page, Page]
    assert found[1] is earlier
    assert (found[2].ticket, found[2].stage) == (bad.ticket, "recognize")
    assert found[0].posteriors[0].greedy_text() == folder.alphabet()
    assert [stage for stage, _ in found[0].seconds] == ["recognize"]


def self_signed(folder):
    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.datetime.now(datetime.UTC)
    name, day = x509.Name.from_rfc4514_string("CN=triton"), datetime.timedelta(days=1)
    host = x509.SubjectAlternativeName([x509.IPAddress(ipaddress.ip_address("127.0.0.1"))])
    draft = x509.CertificateBuilder(name, name, key.public_key(), 1, now - day, now + day)
    pem = serialization.Encoding.PEM
    (folder / "cert.pem").write_bytes(
        draft.add_extension(host, False).sign(key, hashes.SHA256()).public_bytes(pem)
    )
    (folder / "key.pem").write_bytes(
        key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    )
    return folder / "cert.pem", folder / "key.pem"


def test_tls_and_an_auth_header(tmp_path, monkeypatch, capfd, strips):
    certificate, key = self_signed(tmp_path)
    flags = [
        "--grpc-use-ssl=true",
        f"--grpc-server-cert={certificate}",
        f"--grpc-server-key={key}",
        f"--grpc-restricted-protocol=health,inference:key={SECRET}",
    ]
    with local_server(BUNDLED, flags=flags) as server:
        triton = Triton(server.address, ca_file=certificate)
        for header, wrong, cause in [
            ("", triton, "refuses access"),
            (f"triton-grpc-protocol-key: not-{SECRET}", triton, "refuses access"),
            (SECRET, triton, "NAME: VALUE"),
            (f"key: {SECRET}\né", triton, "NAME: VALUE"),
            (f"key: {SECRET}", Triton(server.address, tls=True), "TLS handshake"),
            (f"key: {SECRET}", Triton(server.address, patience=0), "--triton-tls"),
            (f"key: {SECRET}", Triton(server.address, ca_file=key), "not a certificate"),
        ]:
            monkeypatch.setenv(HEADER, header)
            with pytest.raises(SetupError, match=cause) as fault:
                check_server(wrong, BUNDLED)
            assert SECRET not in str(fault.value)

        monkeypatch.setenv(HEADER, f"Triton-GRPC-Protocol-Key: {SECRET}")
        check_server(triton, BUNDLED)
        assert SECRET.encode() not in pickle.dumps(TritonHandler(triton, "default", 8))

        monkeypatch.delenv(HEADER)
        monkeypatch.setenv(HEADER_FILE, str(tmp_path / "header"))
        (tmp_path / "header").write_text(f"triton-grpc-protocol-key: {SECRET}\r\n")
        with connected(server, ca_file=certificate) as client:
            assert len(client.posteriors(strips)) == len(strips)
            (tmp_path / "header").write_text("triton-grpc-protocol-key: expired")
            with pytest.raises(SetupError, match="refuses access"):
                client.posteriors(strips)
    assert SECRET not in "".join(capfd.readouterr())


def test_the_last_header_serves_while_its_file_is_written_anew(tmp_path, monkeypatch):
    monkeypatch.setenv(HEADER_FILE, str(file := tmp_path / "header"))
    with pytest.raises(SetupError, match="cannot read its file"):
        auth_header()
    file.write_text("key: old")
    assert auth_header() == {"key": "old"}
    file.write_text("")
    assert auth_header() == {"key": "old"}
    file.unlink()
    assert auth_header() == {"key": "old"}
    file.write_text("key: new")
    assert auth_header() == {"key": "new"}


def test_tls_to_a_server_without_it_fails_at_once(server):
    with pytest.raises(SetupError, match="TLS handshake"):
        check_server(Triton(server.address, tls=True), BUNDLED)


@pytest.mark.parametrize("address", ["", "gpu", "gpu:0", "gpu:70000", f"https://me:{SECRET}@gpu:1"])
def test_a_wrong_address_is_wrong_usage(address):
    with pytest.raises(UsageError, match="HOST:PORT") as fault:
        Triton(address)
    assert SECRET not in str(fault.value)
