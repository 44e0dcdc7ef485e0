import signal
import socket
import subprocess
import time

import pandas as pd
import pytest
from support import EXAMPLES, KEYS, LETTER, cli, command, table
from tritonclient.grpc import InferenceServerClient

from inkbeam.models.folder import ModelFolder
from inkbeam.schemas.records import Batch, Failure, Source, short_hash
from inkbeam.schemas.settings import Settings
from inkbeam.serving.triton.protocol import served_name
from inkbeam.serving.triton.server import local_server
from inkbeam.transforms import segment

BUNDLED = ModelFolder.named("default")


def answers(server, part):
    with InferenceServerClient(server.address) as client:
        (stats,) = client.get_inference_statistics(served_name(BUNDLED, part)).model_stats
    return stats.inference_count


def kill_at_the_first_page(server, run):
    while answers(server, "segmenter") < 2 and run.poll() is None:  # the first is the check's
        time.sleep(0.02)
    server.process.send_signal(signal.SIGKILL)
    server.process.wait()


@pytest.mark.slow
def test_a_run_rides_out_a_restart_and_gives_the_embedded_rows(example_output, tmp_path):
    with local_server(BUNDLED) as first:
        flags = ["--workers", 2, "--triton", first.address]
        with subprocess.Popen(command("run", EXAMPLES, "-o", tmp_path, *flags)) as run:
            kill_at_the_first_page(first, run)
            with local_server(BUNDLED, first.port) as second:
                assert run.wait() == 0
                assert answers(second, "recognizer") > 10
    for name in KEYS:
        served, embedded = (
            table(output, name).drop(columns="processed_at", errors="ignore")
            for output in (tmp_path, example_output)
        )
        pd.testing.assert_frame_equal(served, embedded, check_exact=True)


@pytest.mark.slow
def test_a_server_lost_for_good_stops_the_run_and_marks_no_page(tmp_path):
    with local_server(BUNDLED) as server:
        flags = ["--workers", 1, "--triton", server.address, "--triton-patience", 1]
        start = command("run", EXAMPLES, "-o", tmp_path, *flags)
        with subprocess.Popen(start, stderr=subprocess.PIPE, text=True) as run:
            kill_at_the_first_page(server, run)
            said = run.communicate()[1]
    assert run.returncode == 1
    assert said.splitlines()[-1].startswith(f"inkbeam: the Triton server at {server.address} does")
    assert "Traceback" not in said
    assert table(tmp_path, "errors").empty


@pytest.mark.slow
def test_an_absent_server_is_one_sentence_and_leaves_the_output_alone(tmp_path):
    with socket.socket() as taken:
        taken.bind(("127.0.0.1", 0))
        flags = ["--triton", f"127.0.0.1:{taken.getsockname()[1]}", "--triton-patience", 0]
        done = cli("run", LETTER, "-o", tmp_path / "out", *flags)
    (said,) = done.stderr.splitlines()
    assert done.returncode == 1
    assert "does not answer (Connection refused)" in said
    assert not (tmp_path / "out").exists()


def test_reading_ahead_is_bounded_and_keeps_the_order_and_the_faults():
    made = []

    def pages():
        for number in range(30):
            made.append(number)
            yield number
        raise OSError

    ahead, group = segment._read_ahead(pages()), segment.PAGES_A_GROUP
    assert next(ahead) == 0
    deadline = time.monotonic() + 30
    while len(made) <= group and time.monotonic() < deadline:
        time.sleep(0.01)
    time.sleep(0.05)
    assert len(made) == 1 + group
    assert [next(ahead) for _ in range(29)] == list(range(1, 30))
    with pytest.raises(OSError):
        next(ahead)


def test_when_reading_ahead_a_file_is_held_only_while_it_is_cut(monkeypatch, networks):
    held = []

    def two_frames(ticket, *_, **__):
        for _ in range(2):
            yield Failure(ticket, "read", held[-1])

    def handed_over(pages):
        for page in pages:
            yield page
            assert held[-1] == ""

    monkeypatch.setattr(segment, "tell", lambda event, detail="": held.append(detail))
    monkeypatch.setattr(segment, "segment_file", two_frames)
    batch = Batch("batch", (Source("a", 1, 1), Source("b", 1, 1)))
    pages = handed_over(segment._cut_pages(batch, networks, Settings(), frozenset()))
    assert [page.reason for page in segment._read_ahead(pages)] == [*map(short_hash, "aabb")]
