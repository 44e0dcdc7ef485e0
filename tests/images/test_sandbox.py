import multiprocessing
import os
import resource
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import psutil
import pytest
from scan_forms import frame, saved, tiff

from inkbeam.images.sandbox import IsolatedScan, stop_decoders
from inkbeam.output.lock import process_lives
from inkbeam.schemas.errors import BadFileError, SetupError
from inkbeam.schemas.limits import Limits

GREY = np.arange(6000).reshape(60, 100).astype(np.uint8)
PNG = saved(GREY, "PNG")

# In the decoder, a page 13 pixels wide crashes, and one of 17 hangs with Python's lock held.
FAULTS = """
import sys
if "inkbeam.images.decoder_process" in sys.orig_argv:
    import ctypes, pathlib, resource
    from PIL import TiffImagePlugin
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    sound = TiffImagePlugin.TiffImageFile.load
    def load(image):
        if image.width == 13:
            ctypes.string_at(0)
        if image.width == 17:
            pathlib.Path(__file__).with_name("hanging").touch()
            ctypes.PyDLL(None).sleep(100)
        return sound(image)
    TiffImagePlugin.TiffImageFile.load = load
"""


@pytest.fixture
def inject(tmp_path, monkeypatch):
    def inject(code):
        stop_decoders()
        (tmp_path / "sitecustomize.py").write_text(code)
        monkeypatch.syspath_prepend(tmp_path)

    yield inject
    stop_decoders()


def decoders(pid=None):
    children = psutil.Process(pid).children()
    return [c for c in children if process_lives(c.pid) and "decoder_process" in str(c.cmdline())]


def decode(data=PNG):
    with IsolatedScan(data, "a.png") as scan:
        return scan.grey()


def test_one_light_child_serves_file_after_file_and_its_time_is_booked(tmp_path):
    stop_decoders()
    (tmp_path / "a.png").write_bytes(PNG)
    assert np.array_equal(decode(), GREY)
    (child,) = decoders()
    with pytest.raises(BadFileError, match=r"a\.png: not a JPEG"):
        decode(b"nonsense")
    with pytest.raises(FileNotFoundError):
        decode(tmp_path / "gone.png")
    assert np.array_equal(decode(tmp_path / "a.png"), GREY)
    assert decoders() == [child] and not child.open_files()
    loaded = " ".join(part.path for part in child.memory_maps())
    assert not any(heavy in loaded for heavy in ("llvmlite", "onnxruntime", "pyarrow", "cv2"))
    before = resource.getrusage(resource.RUSAGE_CHILDREN).ru_utime
    stop_decoders()
    assert not decoders() and resource.getrusage(resource.RUSAGE_CHILDREN).ru_utime > before


@pytest.mark.parametrize(
    ("width", "cause"), [(13, "crashed.*Segmentation fault"), (17, "over the limit of 2 s")]
)
def test_a_crash_or_a_hang_costs_that_page_only(inject, width, cause):
    inject(FAULTS)
    data = tiff(frame(GREY), frame(GREY[:, :width]), frame(GREY[:9]))
    with IsolatedScan(data, "a.tif", Limits(decode_seconds=2 if width == 17 else 100)) as scan:
        assert np.array_equal(scan.grey(0), GREY)
        with pytest.raises(BadFileError, match=f"a.tif: .*{cause}"):
            scan.grey(1)
        assert np.array_equal(scan.grey(2), GREY[:9])
    assert len(decoders()) == 1


def test_a_child_that_is_killed_from_outside_costs_nothing():
    stop_decoders()
    with IsolatedScan(PNG, "a") as scan:
        decoders()[0].kill()
        assert np.array_equal(scan.grey(), GREY)
    decoders()[0].kill()
    assert np.array_equal(decode(), GREY)


def test_a_child_that_cannot_start_is_no_fault_of_the_page(inject):
    inject("import os; os._exit(5)")
    with pytest.raises(SetupError, match=r"cannot be started \(exit code 5\)"):
        decode()


def test_other_timeouts_do_not_disturb_the_child():
    stop_decoders()
    socket.setdefaulttimeout(60)
    try:
        with IsolatedScan(PNG, "a", Limits(decode_seconds=1e30)) as scan:
            assert np.array_equal(scan.grey(), GREY)
    finally:
        socket.setdefaulttimeout(None)


def test_threads_do_not_get_each_others_pages():
    with ThreadPoolExecutor(2) as pool:
        found = list(pool.map(lambda n: decode(saved(GREY + n, "PNG")), range(40)))
    stop_decoders()
    assert all(np.array_equal(grey, GREY + n) for n, grey in enumerate(found))


def decode_with_a_child_of_its_own():
    os._exit(0 if np.array_equal(decode(), GREY) and len(decoders()) == 1 else 1)


@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_forked_daemonic_worker_starts_its_own_child():
    decode()
    worker = multiprocessing.get_context("fork").Process(
        target=decode_with_a_child_of_its_own, daemon=True
    )
    worker.start()
    worker.join(100)
    assert worker.exitcode == 0 and np.array_equal(decode(), GREY)


def test_a_hanging_child_dies_with_its_parent(tmp_path):
    (tmp_path / "sitecustomize.py").write_text(FAULTS)
    (tmp_path / "a.tif").write_bytes(tiff(frame(GREY[:, :17])))
    code = (
        f"import sys; sys.path = {[str(tmp_path), *sys.path]}\n"
        "from inkbeam.images.sandbox import IsolatedScan\n"
        "IsolatedScan(open(sys.argv[1], 'rb').read(), 'a').grey()"
    )
    with subprocess.Popen([sys.executable, "-c", code, tmp_path / "a.tif"]) as parent:
        while not (tmp_path / "hanging").exists():
            assert parent.poll() is None
            time.sleep(0.05)
        (child,) = decoders(parent.pid)
        parent.kill()
    deadline = time.monotonic() + 30
    while process_lives(child.pid):
        assert time.monotonic() < deadline
        time.sleep(0.05)
