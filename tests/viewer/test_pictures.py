import io
import threading
from concurrent.futures import ThreadPoolExecutor

from PIL import Image

from inkbeam.images.scan import Scan
from inkbeam.viewer import pictures

SLOW, QUICK = "https://images.example/slow.jpg", "https://images.example/quick.jpg"


def test_a_slow_server_delays_no_other_page_and_is_asked_once(monkeypatch):
    sink, fetched, asked, answer = io.BytesIO(), [], threading.Event(), threading.Event()
    Image.new("L", (40, 30)).save(sink, "PNG")

    def fetch(source, *_):
        fetched.append(source)
        if source == SLOW:
            asked.set()
            answer.wait(60)
        return sink.getvalue(), Scan(sink.getvalue(), source)

    def jpeg(source):
        page = {"source": source, "sha256": source, "frame": 0, "frame_count": 1}
        return shown.jpeg(page | {"width": 40, "height": 30}, None, 40, False)

    monkeypatch.setattr(pictures, "fetch_original", fetch)
    shown = pictures.Pictures()
    with ThreadPoolExecutor(2) as pool:
        waiting = [pool.submit(jpeg, SLOW) for _ in range(2)]
        asked.wait(60)
        quick, _ = jpeg(QUICK), jpeg("/scans/a.png")
        assert not any(own.done() for own in waiting)
        answer.set()
    assert [own.result() for own in waiting] == [quick, quick]
    assert fetched == [SLOW, QUICK, "/scans/a.png"]
