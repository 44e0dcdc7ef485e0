"""Real Mirador in Chromium, on our IIIF export and our Content Search."""

import os
import shutil
import sys
import threading
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import cv2
import numpy as np
import pytest
from playwright.sync_api import expect, sync_playwright
from support import example

import inkbeam
from inkbeam.corrections.lines import lines_at
from inkbeam.decoding.decoders import cached_decoder
from inkbeam.decoding.page import decode_page
from inkbeam.entities.extraction import tag_page
from inkbeam.entities.tagger import load_tagger
from inkbeam.export.folder import Request, export
from inkbeam.output.folder import Output
from inkbeam.output.to_rows import tabulate
from inkbeam.schemas.records import Page, PageRef, Source
from inkbeam.storage.checksums import sha256_of
from inkbeam.viewer.content_search import Portal
from inkbeam.viewer.server import Viewer

pytestmark = pytest.mark.slow

MIRADORS = Path(os.getenv("INKBEAM_MIRADOR", Path(sys.prefix, "mirador")))  # a folder a version
NAMES = ["Bernard", "Moreau", "Durand", "Lambert", "Girard", "Fournier", "Rousseau"]
PORTAL = """<!doctype html><meta charset=utf-8><div id=portal></div>
<script src=mirador.min.js></script>
<script>Mirador.viewer({id: "portal", workspaceControlPanel: {enabled: false},
  windows: [{manifestId: "%s", sideBarOpen: true, sideBarPanel: "search"}]})</script>"""
# The extent of what is drawn on each of the viewer's canvases: the scan, and then the marks.
DRAWN = """() => {
  const extents = [...document.querySelectorAll(".openseadragon-canvas canvas")].map((canvas) => {
    const { width, height } = canvas;
    const { data } = canvas.getContext("2d").getImageData(0, 0, width, height);
    let [left, top, right, bottom] = [width, height, 0, 0];
    for (let at = 0; at < width * height; at++) {
      if (!data[4 * at + 3]) continue;
      const [x, y] = [at % width, Math.floor(at / width)];
      [left, top] = [Math.min(left, x), Math.min(top, y)];
      [right, bottom] = [Math.max(right, x + 1), Math.max(bottom, y + 1)];
    }
    return right && [left, top, right, bottom];
  });
  return extents.length === 2 && extents.every(Boolean) && extents;
}"""


@pytest.fixture(scope="module")
def misread_page(tmp_path_factory, networks):
    """Blur the example register until a name is misread. Give the output, the name and its line."""
    folder, (grey, truth) = tmp_path_factory.mktemp("misread"), example("register")
    scan = folder / "scans" / "Register" / "12.jpg"
    scan.parent.mkdir(parents=True)
    for blur in np.arange(1.5, 6, 0.25):
        blurred = cv2.GaussianBlur(grey, (0, 0), blur)
        cv2.imwrite(str(scan), blurred)
        ticket = PageRef(Source(str(scan), 1, 1), 0, 1, "batch", 1)
        page = Page(ticket, sha256_of(str(scan)), *grey.shape[::-1], ())
        page = replace(page, lines=tuple(lines_at(page, truth, networks, blurred.view)))
        page = decode_page(page, cached_decoder(inkbeam.Settings(decoder="greedy")))
        if not (misread := [name for name in NAMES if name.lower() not in page.text.lower()]):
            continue
        with inkbeam.publishing(out := folder / f"out-{blur}") as publisher:
            publisher.staging.stage(*tabulate([tag_page(page, load_tagger("default"), {})], "a-b"))
        for name in misread:
            if len(inkbeam.search(out, name)) == 1:
                return Output.open(str(out)), name, next(own for own in truth if name in own.text)
    raise AssertionError("no blur gives a misread name that the search finds")


@contextmanager
def running(server):
    with server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield f"http://127.0.0.1:{server.server_address[1]}"
        server.shutdown()


def marked_ink(site, name, hosts, picture=None):
    """Search in Mirador. Give the hit's text, and the mark's edges as shares of the page."""
    flags = ["--no-first-run", "--disable-background-networking", "--disable-component-update"]
    flags += ["--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1", "--disable-3d-apis"]
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=flags)
        tab = browser.new_page(viewport={"width": 1000, "height": 500}, ignore_https_errors=True)
        tab.set_default_timeout(120_000)
        tab.route(lambda url: not url.startswith(hosts), lambda route: route.abort())
        tab.goto(site)
        tab.get_by_label("search terms", exact=False).first.fill(name)
        tab.keyboard.press("Enter")
        hit = tab.get_by_role("listitem").filter(has_text="likely")
        expect(hit).to_have_count(1, timeout=120_000)
        page, mark = np.reshape(tab.wait_for_function(DRAWN, polling=500).json_value(), (2, 2, 2))
        if picture:
            tab.screenshot(path=picture)
        return hit.locator("strong").inner_text(), (mark - page[0]) / (page[1] - page[0])


@pytest.mark.parametrize("version", ["3.4.3", "4.0.0"])
def test_mirador_finds_a_misread_name_and_marks_its_ink(version, misread_page, tmp_path):
    bundle = MIRADORS / version / "mirador.min.js"
    if not (bundle.exists() and shutil.which("chromium")):
        pytest.skip("needs `chromium`, and Mirador, which `make test` installs if there is npm")
    output, name, line = misread_page
    (site := tmp_path / "site").mkdir()
    files = ThreadingHTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=site))
    with running(files) as portal:
        base = f"{portal}/iiif"
        with running(Viewer.open(output, 0, portal=Portal(base))) as viewer:
            request = Request(format="iiif", base_url=base, search_url=f"{viewer}/iiif/search")
            export(output, str(site / "iiif"), request)
            (manifest,) = (site / "iiif" / "manifests").iterdir()
            (site / "index.html").write_text(PORTAL % f"{base}/manifests/{manifest.name}")
            shutil.copy(bundle, site)
            hosts, picture = (f"{portal}/", f"{viewer}/"), tmp_path / "mirador.png"
            shown, shares = marked_ink(f"{portal}/", name, hosts, picture)
    assert shown and name.lower() not in shown.lower()
    (left, top), (right, bottom) = shares * example("register")[0].shape[::-1]
    (start, y), (end, _) = line.baseline[[0, -1]].tolist()
    advance = (end - start) / len(line.text)
    first = start + advance * line.text.index(name)
    assert [left, right] == pytest.approx([first, first + advance * len(name)], abs=2.5 * advance)
    assert top < y < bottom < top + 5 * advance
