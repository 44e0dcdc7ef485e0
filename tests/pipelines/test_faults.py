import ipaddress
import os
import shutil
import signal
import subprocess
from contextlib import contextmanager

import psutil
import pytest
from servers import wait_for
from support import LETTER, assert_opens_without_doubles, cli, cli_here, command, table

from inkbeam.output.lock import process_lives

pytestmark = pytest.mark.slow
PAGES = 24
QUICK = ("--decoder", "greedy")  # so that no process loads the language models


@pytest.fixture
def scans(tmp_path):
    (tmp_path / "scans").mkdir()
    for number in range(PAGES):
        shutil.copy(LETTER, tmp_path / "scans" / f"{number:02}.jpg")
    return tmp_path / "scans"


@contextmanager
def halfway(scans, output):
    """A run with two workers that has staged a batch, and the processes below it."""
    with subprocess.Popen(
        command("run", scans, "-o", output, "--workers", 2, *QUICK),
        stdout=subprocess.PIPE,
        text=True,
    ) as run:
        try:
            wait_for(
                lambda: (
                    any(output.glob("_staging/*/*/manifest.json")) or any(output.glob("pages/2*"))
                )
            )
            yield run, psutil.Process(run.pid).children(recursive=True)
        finally:
            run.kill()


def test_a_killed_worker_costs_no_page_and_nothing_listens_beyond_loopback(scans, tmp_path):
    with halfway(scans, tmp_path / "out") as (run, children):
        sockets = [
            s for process in children for s in process.net_connections() if s.status == "LISTEN"
        ]
        addresses = [ipaddress.ip_address(s.laddr.ip.removeprefix("::ffff:")) for s in sockets]
        assert addresses and all(address.is_loopback for address in addresses)
        workers = [process for process in children if "local_worker" in process.cmdline()[-1]]
        assert len(workers) == 2
        workers[0].kill()
        report = run.communicate(timeout=300)[0]
    assert run.returncode == 0 and f"Read {PAGES} pages" in report and "died 1 time" in report
    assert len(table(tmp_path / "out", "pages")) == PAGES
    assert_opens_without_doubles(tmp_path / "out")


@pytest.mark.parametrize("stop", [signal.SIGKILL, signal.SIGTERM])
def test_a_stopped_run_leaves_no_process_and_resumes_without_duplicates(scans, tmp_path, stop):
    output = tmp_path / "out"
    with halfway(scans, output) as (run, children):
        run.send_signal(stop)
        assert run.wait(60) == (1 if stop == signal.SIGTERM else -stop)
    wait_for(lambda: not any(process_lives(child.pid) for child in children))
    assert_opens_without_doubles(output)
    again = cli_here("run", scans, "-o", output, "--workers", 1, *QUICK)
    assert again.returncode == 0 and "Skipped" in again.stdout
    assert len(table(output, "pages")) == PAGES
    assert_opens_without_doubles(output)


CRASH_ON_ONE_FILE = """
import os, sys
def crash(event, args):
    if event == "open" and str(args[0]).endswith("01.jpg"):
        os._exit(9)
sys.addaudithook(crash)
"""


@pytest.mark.parametrize("workers", [1, 2])
def test_a_page_that_kills_its_worker_becomes_an_error(scans, tmp_path, workers):
    (tmp_path / "sitecustomize.py").write_text(CRASH_ON_ONE_FILE)
    faulty = os.environ | {"PYTHONPATH": str(tmp_path)}
    done = cli(
        "run",
        scans / "0[0-2].jpg",
        "-o",
        tmp_path / "out",
        "--workers",
        workers,
        *QUICK,
        env=faulty,
    )
    assert done.returncode == 3, done.stderr
    (error,) = table(tmp_path / "out", "errors").itertuples()
    assert error.source.endswith("01.jpg") and "crashed" in error.reason
    assert len(table(tmp_path / "out", "pages")) == 2
