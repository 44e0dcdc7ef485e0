import json
import shutil
import threading
from contextlib import contextmanager
from http.client import HTTPConnection
from pathlib import Path
from urllib.parse import urlencode

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from playwright.sync_api import expect, sync_playwright
from support import table

from inkbeam.cli.view import editor_of
from inkbeam.output.folder import Output
from inkbeam.output.lookup.inventory import forget
from inkbeam.schemas.tables import SCHEMAS
from inkbeam.viewer.server import Viewer

QUIET = ["background-networking", "component-update", "sync", "quic"]
PHONE = {"viewport": {"width": 390, "height": 760}, "has_touch": True, "is_mobile": True}
PATIENCE_MS = 90_000  # a first search compiles its kernels


class Viewed:
    """A copy of the example output that a test may change, and a viewer of it."""

    def __init__(self, root, viewer):
        self.root, self.viewer, self.output = root, viewer, Output.open(str(root))
        pages = table(root, "pages")
        names = (Path(source).stem.removeprefix("synthetic-") for source in pages.source)
        self.ids = dict(zip(names, pages.page_id, strict=True))

    def get(self, path, headers=None, **fields):
        return self.request("GET", f"{path}?{urlencode(fields)}", headers or {})

    def request(self, method, path, headers, body=None):
        connection = HTTPConnection(*self.viewer.server_address, timeout=200)
        connection.request(method, path, body, headers)
        reply = connection.getresponse()
        reply.body = reply.read()
        connection.close()
        return reply

    def ask(self, what, **fields):
        return json.loads(self.get(f"/api/{what}", **fields).body)

    def line(self, page, holding):
        """The first line of a page that has this text in it."""
        lines = self.ask("page", page=self.ids[page])["lines"]
        return next(line for line in lines if holding in line["text"])

    def change(self, name, page, **values):
        """Set columns of a page's rows. Do it before the viewer is first asked."""
        for part in self.output.parts(name):
            rows = self.output.read(name, part).to_pylist()
            rows = [row | values if row["page_id"] == self.ids[page] else row for row in rows]
            self.write(name, part, rows)

    def write(self, name, part, rows):
        forget(self.output, [part])
        pq.write_table(pa.Table.from_pylist(rows, SCHEMAS[name]), self.root / name / part)


@contextmanager
def viewing(root, port=0, edit=False):
    output = Output.open(str(root))
    with Viewer.open(output, port, editor=editor_of(output) if edit else None) as viewer:
        threading.Thread(target=viewer.serve_forever, args=[0.01], daemon=True).start()
        yield Viewed(root, viewer)
        viewer.shutdown()


@pytest.fixture(scope="session")
def view():
    return viewing


@pytest.fixture
def viewed(example_output, tmp_path):
    with viewing(shutil.copytree(example_output, tmp_path / "out")) as own:
        yield own


@pytest.fixture(scope="module")
def browser():
    if not (chromium := shutil.which("chromium")):
        pytest.skip("needs `chromium` on the PATH")
    expect.set_options(timeout=PATIENCE_MS)
    flags = ["--no-first-run", *(f"--disable-{name}" for name in QUIET)]
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=flags)


@pytest.fixture(scope="module")
def windows(browser):
    """A desktop's window and a phone's. Tests share them, since a new one takes a process."""
    opened = {}

    def window(is_phone):
        if is_phone not in opened:
            rights = ["clipboard-read", "clipboard-write"]
            context = browser.new_context(permissions=rights, **(PHONE if is_phone else {}))
            context.set_default_timeout(PATIENCE_MS)
            opened[is_phone] = context.new_page()
            opened[is_phone].on("dialog", lambda dialog: dialog.accept())
        return opened[is_phone]

    return window


def watched(tab, url):
    """Lend a tab, and fail on a script error or an outside request."""
    faults, size = [], tab.viewport_size
    listeners = {
        "pageerror": lambda error: faults.append(error),
        "request": lambda request: request.url.startswith(url) or faults.append(request.url),
        "console": lambda note: "Content Security" in note.text and faults.append(note.text),
    }
    for event, listener in listeners.items():
        tab.on(event, listener)
    tab.open = lambda **fields: tab.goto(f"{url}#{urlencode(fields)}")
    yield tab
    for event, listener in listeners.items():
        tab.remove_listener(event, listener)
    tab.unroute_all()
    if tab.url.startswith(url):
        tab.evaluate("sessionStorage.clear()")
    tab.goto(f"{url}icon.svg")  # of the same site, so the process stays
    tab.set_viewport_size(size)
    assert not faults


@pytest.fixture
def tab(windows, viewed):
    yield from watched(windows(False), viewed.viewer.url)


@pytest.fixture
def phone(windows, viewed):
    yield from watched(windows(True), viewed.viewer.url)
