import signal
import socket
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest
from support import command

from inkbeam.models.folder import ModelFolder
from inkbeam.schemas.errors import SetupError
from inkbeam.schemas.triton import Triton
from inkbeam.serving.triton import install as triton_install
from inkbeam.serving.triton.client import check_server
from inkbeam.serving.triton.server import local_server

BUNDLED = ModelFolder.named("default")


def lives(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@pytest.mark.slow
@pytest.mark.parametrize(
    ("stop", "code"), [(signal.SIGINT, 0), (signal.SIGTERM, 0), (signal.SIGKILL, -9)]
)
def test_serve_listens_on_loopback_and_leaves_no_process(stop, code, tmp_path, monkeypatch):
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    with subprocess.Popen(command("triton", "serve", "--port", 0), stdout=subprocess.PIPE) as serve:
        try:
            check_server(Triton(serve.stdout.readline().decode().split()[-1]), BUNDLED)
            children = psutil.Process(serve.pid).children(recursive=True)
            sockets = [found for child in children for found in child.net_connections()]
            hosts = [found.laddr.ip for found in sockets if found.status == psutil.CONN_LISTEN]
            assert [host.removeprefix("::ffff:") for host in hosts] == ["127.0.0.1"]
        finally:
            serve.send_signal(stop)
    assert serve.returncode == code
    deadline = time.monotonic() + 30
    while any(map(lives, children)) and time.monotonic() < deadline:
        time.sleep(0.1)
    assert not any(map(lives, children))
    assert stop == signal.SIGKILL or not list(tmp_path.glob("inkbeam-*"))


@pytest.mark.slow
def test_a_server_that_cannot_start_says_why():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        with pytest.raises(SetupError, match="already in use"), local_server(BUNDLED, port):
            pass
    with pytest.raises(SetupError, match="did not start"), local_server(BUNDLED, flags=["--what"]):
        pass


def test_an_interrupted_install_is_made_anew_and_only_once(tmp_path, monkeypatch):
    attempts = []

    def install(wanted, lock):
        attempts.append(wanted)
        (wanted.home / "bin").mkdir(parents=True)  # fails on what an earlier attempt left
        (wanted.home / "bin" / "python").touch()
        if len(attempts) == 1:
            raise KeyboardInterrupt
        time.sleep(0.1)

    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setattr(triton_install, "_install", install)
    with pytest.raises(KeyboardInterrupt):
        triton_install.installation()
    with ThreadPoolExecutor(4) as pool:
        found = set(pool.map(lambda _: triton_install.installation(), range(4)))
    assert attempts == [*found] * 2
