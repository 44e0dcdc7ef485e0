import hashlib
import io
import json
import os
import shutil
import signal
import subprocess
import threading
from collections import Counter
from urllib.request import ProxyHandler, build_opener

import numpy as np
import pyarrow as pa
import pytest
from PIL import Image
from support import LETTER, command, table

from inkbeam.output.folder import Output
from inkbeam.output.lookup import following
from inkbeam.schemas.errors import SetupError
from inkbeam.schemas.tables import SCHEMAS
from inkbeam.viewer import names, server
from inkbeam.viewer.server import Viewer


def pixels(reply):
    assert reply.status == 200, reply.body
    return np.asarray(Image.open(io.BytesIO(reply.body)).convert("L"), float)


def point_at(viewed, scan, **more):
    sha256 = hashlib.sha256(scan.read_bytes()).hexdigest()
    name = os.fsencode(scan).decode(errors="backslashreplace")
    viewed.change("pages", "letter", source=name, sha256=sha256, **more)


def test_a_page_comes_with_the_tables_lines_words_and_neighbours(viewed):
    page = viewed.ask("page", page=viewed.ids["letter"])
    lines = table(viewed.root, "lines").query("page_id == @page['page_id']")
    assert [line["text"] for line in page["lines"]] == lines.text.tolist()
    assert all(" ".join(w["text"] for w in ln["words"]) == ln["text"] for ln in page["lines"])
    assert (page["previous"], page["next"]) == (viewed.ids["double-page"], viewed.ids["register"])


def test_it_listens_on_loopback_and_answers_only_its_own_page(viewed):
    assert viewed.viewer.server_address[0] == "127.0.0.1"
    for host in ("archive.example", "localhost.archive.example", "127.0.0.1.example:80", ""):
        assert viewed.get("/api/pages", {"Host": host}).status == 403
    assert viewed.get("/api/pages", {"Host": "localhost:9000"}).status == 200
    assert viewed.get("/api/pages", {"Sec-Fetch-Site": "cross-site"}).status == 403
    home = viewed.get("/", {"Sec-Fetch-Site": "cross-site"})
    assert home.status == 200
    assert home.headers["Content-Security-Policy"].startswith("default-src 'none'")


def test_no_file_is_served_by_its_path(viewed):
    for path in (str(LETTER), "/../site.py", "/%2e%2e/site.py", "/_inkbeam.json"):
        assert viewed.get(path).status == 404
    assert viewed.get("/scan", page=str(LETTER)).status == 404


@pytest.mark.parametrize(
    ("path", "fields", "cause"),
    [
        ("/api/pages", {"offset": "many"}, "whole number"),
        ("/api/pages", {"offset": "9" * 30}, "whole number"),
        ("/api/search", {"q": "?!"}, "no letter or digit"),
        ("/api/search", {"q": "a", "from": 1900, "to": 1800}, "backwards"),
        ("/scan", {"x": 10**6, "width": 5, "height": 5}, "nothing of the page"),
    ],
)
def test_a_wrong_request_is_told_why(viewed, path, fields, cause):
    reply = viewed.get(path, page=viewed.ids["letter"], **fields)
    assert reply.status == 400 and cause in json.loads(reply.body)["error"]


def test_a_snippet_is_that_part_of_that_frame_turned_upright(viewed, tmp_path):
    letter, scan = Image.open(LETTER).convert("L"), tmp_path / os.fsdecode(b"r\xe9g <1>.tif")
    Image.new("L", (50, 50)).save(scan, save_all=True, append_images=[letter])
    point_at(viewed, scan, frame=1, rotation=90)
    box = {"page": viewed.ids["letter"], "x": -20, "y": 100, "width": 420, "height": 150}
    wanted = np.asarray(letter)[100:250, :400]
    assert np.abs(pixels(viewed.get("/scan", **box)) - wanted).mean() < 3
    assert np.abs(pixels(viewed.get("/scan", **box, upright=1)) - np.rot90(wanted, -1)).mean() < 3
    assert max(pixels(viewed.get("/scan", page=box["page"], side=300)).shape) == 300


@pytest.mark.parametrize(
    ("name", "dpi", "stretch"),
    [
        ("fax.tif", (204, 98), 204 / 98),
        ("fax.pdf", (204, 98), 204 / 98),
        ("wide.png", (100, 200), 0.5),
        ("rounded.jpg", (300, 299), 1),
        ("nonsense.tif", (300, 1), 1),
    ],
)
def test_a_snippet_has_the_papers_proportions(viewed, tmp_path, name, dpi, stretch):
    Image.open(LETTER).convert("L").resize((400, 200)).save(scan := tmp_path / name, dpi=dpi)
    point_at(viewed, scan, width=400, height=200)
    page = viewed.ids["letter"]
    assert viewed.ask("stretch", page=page)["stretch"] == pytest.approx(stretch, rel=0.01)
    height, width = pixels(viewed.get("/scan", page=page, upright=1)).shape
    assert height / width == pytest.approx(stretch / 2, rel=0.01)


@pytest.mark.parametrize(
    ("mishap", "cause"),
    [(os.remove, "moved"), (lambda scan: scan.write_bytes(b"another"), "changed")],
)
def test_a_lost_scan_is_named_and_its_text_stays(viewed, tmp_path, mishap, cause):
    point_at(viewed, scan := shutil.copy(LETTER, tmp_path / "letter.jpg"))
    mishap(scan)
    reply = viewed.get("/scan", page=viewed.ids["letter"])
    error = json.loads(reply.body)["error"]
    assert reply.status == 410 and str(scan) in error and cause in error
    assert viewed.ask("page", page=viewed.ids["letter"])["lines"]
    shutil.copy(LETTER, scan)
    assert viewed.get("/scan", page=viewed.ids["letter"]).status == 200


def test_pages_are_in_natural_order_and_filtered_by_shelf_mark(viewed):
    viewed.change("pages", "letter", source="/v/10.jpg", metadata=[("cote", "Étude (XI)")])
    viewed.change("pages", "register", source="/v/9.jpg")
    viewed.change("pages", "double-page", source="/v/100.jpg")
    assert [row["source"][3:-4] for row in viewed.ask("pages")["rows"]] == ["9", "10", "100"]
    assert [r["source"] for r in viewed.ask("pages", filter="(xi ETUDE")["rows"]] == ["/v/10.jpg"]
    assert viewed.ask("pages", offset=7) == {"total": 3, "rows": []}


def test_canvases_are_in_their_manifests_order(viewed):
    for position, page in ((10, "double-page"), (9, "letter"), (1, "register")):
        canvas = {"iiif_manifest": "https://iiif.example/m", "iiif_position": str(position)}
        viewed.change("pages", page, metadata=list(canvas.items()))
    listed = [row["page_id"] for row in viewed.ask("pages")["rows"]]
    assert listed == [viewed.ids[page] for page in ("register", "letter", "double-page")]


def test_review_starts_with_the_least_confident_and_skips_what_was_checked(viewed):
    viewed.change("pages", "register", confidence=0.2)
    viewed.change("pages", "letter", confidence=0.1, origin="human")
    viewed.change("lines", "letter", origin="human")
    viewed.change("pages", "double-page", origin="human")  # its lines are still the model's
    listed = [row["page_id"] for row in viewed.ask("review")["rows"]]
    assert listed == [viewed.ids["register"], viewed.ids["double-page"]]


def test_entities_are_counted_over_all_parts_and_each_mention_comes_once(viewed, monkeypatch):
    monkeypatch.setattr(names, "_MENTIONS_AT_A_TIME", 3)
    for page in ("letter", "register", "double-page"):
        viewed.change("entities", page, type="PER", value="Same")
    viewed.change("entities", "double-page", type="LOC", value=None)
    entities = table(viewed.root, "entities")
    counts = Counter(zip(entities.type, entities.value.fillna(entities.text), strict=True))
    listed = viewed.ask("entities")["rows"]
    assert {(row["type"], row["name"]): row["count"] for row in listed} == counts
    assert viewed.ask("entities", type="PER")["rows"] == listed[:1]
    windows = range(0, listed[0]["count"], 3)
    found = [
        r
        for n in windows
        for r in viewed.ask("mentions", type="PER", name="Same", offset=n)["rows"]
    ]
    wanted = entities.query("type == 'PER'")[["page_id", "line", "word"]].to_numpy().tolist()
    assert sorted([r["page_id"], r["line"], r["word"]] for r in found) == sorted(wanted)


def test_a_page_is_waited_for_while_its_part_is_replaced(viewed, monkeypatch):
    monkeypatch.setattr(following, "_LONGEST_PAUSE", 0)
    before, entities = viewed.ask("page", page=viewed.ids["letter"]), viewed.ask("entities")
    joined = {name: list(viewed.output.scan(name)) for name in SCHEMAS}
    (plan := viewed.root / "_log" / "plan.json").parent.mkdir(exist_ok=True)
    plan.touch()
    for name in SCHEMAS:
        for part in viewed.output.parts(name):
            (viewed.root / name / part).unlink()

    def finish():
        for name in ("lines", "words", "entities", "pages"):
            viewed.write(name, "draft", pa.concat_tables(joined[name]).to_pylist())
            (viewed.root / name / "draft").rename(viewed.root / name / "joined.parquet")
        plan.unlink()

    threading.Timer(0.3, finish).start()
    assert viewed.ask("page", page=viewed.ids["letter"]) == before
    assert viewed.ask("entities") == entities
    (viewed.root / "pages" / "joined.parquet").unlink()
    assert viewed.get("/api/page", page=viewed.ids["letter"]).status == 404
    assert viewed.ask("summary")["pages"] == 0


def test_a_damaged_part_is_named_and_the_rest_is_shown(viewed):
    (viewed.root / "pages" / "cut.parquet").write_bytes(b"PAR1")
    summary = viewed.ask("summary")
    assert summary["pages"] == 3 and "cut.parquet: cannot be read" in summary["faults"][0]


def test_a_taken_port_is_an_error_only_if_it_was_asked_for(viewed, monkeypatch):
    taken = viewed.viewer.server_address[1]
    with pytest.raises(SetupError, match="give another --port"):
        Viewer.open(viewed.output, taken)
    monkeypatch.setattr(server, "USUAL_PORT", taken)
    with Viewer.open(viewed.output) as second:
        assert second.server_address[1] != taken


@pytest.mark.slow
def test_the_command_prints_its_address_and_ends_well_on_ctrl_c(tmp_path):
    arguments = command(
        "view", Output.create(str(tmp_path / "out")).root, "--port", 0, "--no-browser", "--edit"
    )
    with subprocess.Popen(arguments, stdout=subprocess.PIPE, text=True) as process:
        try:
            url = process.stdout.readline().strip()
            for name in ("pages", "review", "entities", "mentions", "failed"):
                reply = build_opener(ProxyHandler({})).open(f"{url}api/{name}", timeout=60)
                assert json.load(reply)["rows"] == []
            assert json.load(build_opener(ProxyHandler({})).open(f"{url}api/token"))["token"]
        finally:
            process.send_signal(signal.SIGINT)
    assert process.returncode == 0
