"""Whole jobs on the example pages, from a real IIIF image server that we did not write."""

import math
import time
from difflib import SequenceMatcher
from itertools import count

import numpy as np
import pytest
from faulty_proxy import TRANSIENT, Reply
from iiif_site import canvas, manifest, publish, real_site, reference_server, served
from PIL import Image
from support import EXAMPLES, LETTER, cli, table

from inkbeam.evaluation.report import evaluate
from inkbeam.export.pictures import StoredScan
from inkbeam.inputs.listing import list_input
from inkbeam.layout.canvases import open_iiif
from inkbeam.layout.scans import segment_file
from inkbeam.output.folder import Output
from inkbeam.schemas.limits import Limits
from inkbeam.schemas.records import PageRef, Source

pytestmark = pytest.mark.slow
SECRET = "hush-hush-hush"


@pytest.mark.skipif(
    not reference_server(), reason="needs PyPI's `iiif`, which `make test` installs"
)
def test_both_versions_read_as_the_files_do_though_requests_fail(
    example_output, tmp_path, monkeypatch
):
    out, (first, *others) = tmp_path / "out", sorted(EXAMPLES.glob("*.jpg"))
    with real_site(EXAMPLES, tmp_path) as site:
        monkeypatch.setenv("INKBEAM_IIIF_HEADER", f"X-Key: {SECRET}")
        monkeypatch.setenv("INKBEAM_IIIF_HOST", site.address)
        numbers = count()

        def fault(exchange):
            if exchange.headers["X-Key"] != SECRET:
                return lambda _: Reply(401, b"")
            if (number := next(numbers)) % 3 == 0:
                return TRANSIENT[number // 3 % len(TRANSIENT)]
            return lambda exchange: time.sleep(0.2) or site._reply(exchange)

        site.fault = fault
        urls = publish(site, [first], 2), publish(site, others, 3, canvas_scale=2)
        done = cli("run", *urls, "-o", out, "--workers", 2, "--max-requests", 1, "--verbose")
        assert done.returncode == 0, done.stderr
        assert site.most_at_once == 1 and site.counts.total() >= 12
        assert site.image_pixels == sum(math.prod(Image.open(s).size) for s in [first, *others])
        pages, files = (table(own, "pages").sort_values("source") for own in (out, example_output))
        shown = StoredScan(*pages.iloc[0][["source", "sha256"]]).scan.picture()
    assert shown.size == tuple(pages.iloc[0][["width", "height"]])
    assert evaluate(Output.open(str(out)), [EXAMPLES])["mean"]["pages"] == 3
    for page, file in zip(pages.itertuples(), files.itertuples(), strict=True):
        scale = page.width / file.width
        assert scale == (1 if first.stem in page.source_id else 2)
        words, true = (
            table(own, "words").query("page_id == @page_id")[["x", "y", "width", "height"]]
            for own, page_id in ((out, page.page_id), (example_output, file.page_id))
        )
        to_nearest = np.abs(words.to_numpy()[:, None] / scale - true.to_numpy()).max(2).min(1)
        assert np.percentile(to_nearest, 75) <= 8  # half a character
        # The server encodes each scan anew, which may tip a few letters under any weights.
        assert SequenceMatcher(None, page.text, file.text, autojunk=False).ratio() > 0.96
    stored = b"".join(path.read_bytes() for path in out.rglob("*") if path.is_file())
    assert SECRET not in done.stdout + done.stderr and SECRET.encode() not in stored
    assert not list(out.glob("_staging/*"))


def read(source, networks, lines_from_xml=False):
    (outcome,) = segment_file(PageRef(source, 0, 1, "", 1), networks, lines_from_xml)
    return outcome


@pytest.mark.parametrize("turn", [0, 90])
def test_a_large_image_is_fetched_at_the_size_of_its_writing(sites, networks, turn):
    site, letter = sites(), Image.open(LETTER).convert("L")
    master = letter.resize((4 * letter.width, 4 * letter.height)).rotate(turn, expand=True)
    size = master.width // 2, master.height // 3  # a canvas of another shape, too
    body = served(site.put_service("/a", master))
    (source,) = list_input(site.put("/manifest", manifest(canvas(1, size, body))))
    page, file = read(source, networks), read(Source(str(LETTER), 0, 0), networks)
    assert site.image_pixels < 0.3 * math.prod(master.size)
    assert (page.width, page.height, page.rotation) == (*size, turn)
    for line, true in zip(page.lines, file.lines, strict=True):
        x, y = line.shape.baseline[0] / size
        start = np.multiply((1 - y, x) if turn else (x, y), letter.size)
        assert math.dist(start, true.shape.baseline[0]) < 8
        assert line.shape.height == pytest.approx(true.shape.height * (2 if turn else 4 / 3), 0.15)


def test_a_preview_adds_little_to_a_page_that_has_no_pixels_to_spare(sites, networks):
    site, letter = sites(), Image.open(LETTER).convert("L")
    sheet = Image.new("L", (2100, 2000), int(np.median(letter)))
    sheet.paste(letter)
    (source,) = list_input(f"{site.put_service('/a', sheet)}/info.json")
    with open_iiif(source, source.canvas, networks.heat_maps, Limits()) as scan:
        assert scan.grey().shape == (2000, 2100)
    assert site.image_pixels < 1.06 * math.prod(sheet.size)


def test_whose_fault_a_canvas_is(sites, networks):
    site = sites()
    (source,) = list_input(site.put("/a.jpg", LETTER.read_bytes()[:5000]))
    assert read(source, networks).reason.startswith("truncated or damaged")
    assert "needs files" in read(source, networks, lines_from_xml=True).reason
    (source,) = list_input(f"{site.address}/gone.jpg")
    assert read(source, networks).reason == f"cannot be read ({source.name} answers 404 Not Found)"
