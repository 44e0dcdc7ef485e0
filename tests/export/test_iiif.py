import json
import math
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from lxml import etree
from PIL import Image
from scan_forms import saved
from typer.testing import CliRunner

from inkbeam.cli.main import app
from inkbeam.export.folder import Request, export
from inkbeam.schemas.errors import UsageError

BASE, PORTAL = "https://example.org/%C3%A9%20x", "https://portal.example"
MARKUP = '<img src="x"> & co'


def canvas_page(archive, position, version):
    metadata = {
        "iiif_canvas": f"{PORTAL}/canvas/{position}",
        "iiif_manifest": f"{PORTAL}/7/manifest.json",
        "iiif_position": str(position),
        "iiif_image": f"{PORTAL}/image/{position}/full/max/0/default.jpg",
        "iiif_service": f"{PORTAL}/image/{position}",
        "iiif_service_type": f"ImageService{version}",
        "iiif_service_profile": "level1"
        if version == 3
        else "http://iiif.io/api/image/2/level1.json",
        "label": f"f. {position}",
        "title": "Deeds",
        "portal_url": f"{PORTAL}/record?id=7&x=é",
        "attribution": "The Archive",
        "rights": "https://creativecommons.org/licenses/by/4.0/",
    }
    return archive.page(f"gone/{-position}.jpg", ["Anne"], metadata=tuple(metadata.items()))


@pytest.fixture
def site(archive, tmp_path):
    """Fetches an address from an export of files and of another portal's canvases."""
    tiff = saved(np.asarray(Image.linear_gradient("L").resize((600, 400))), "TIFF")
    columns = (("label", MARKUP), ("note", MARKUP), ("portal_url", "javascript:alert(1)"))
    archive.store(
        archive.page("box 1/10.tif", ["ten", "", MARKUP], tiff, metadata=columns, language="fr"),
        archive.page("box 1/9.jpg", []),
        canvas_page(archive, 10, 2),
        canvas_page(archive, 9, 3),
    )
    for scan in (archive.scans / "gone").iterdir():
        scan.unlink()
    flags = ["--base-url", "https://example.org/é x/", "--search-url", f"{PORTAL}/iiif/search"]
    command = ["export", archive.output.root, "--format", "iiif", "-o", str(tmp_path / "x"), *flags]
    done = CliRunner().invoke(app, command)
    assert done.exit_code == 0, done.output
    return partial(file_at, tmp_path / "x")


def file_at(folder, address):
    return folder / address.removeprefix(f"{BASE}/")


def manifests(site):
    collection = json.loads(site("collection.json").read_bytes())
    return [json.loads(site(item["id"]).read_bytes()) for item in collection["items"]]


def test_pages_from_files_make_a_static_site(site, tmp_path):
    manifest = manifests(site)[0]
    assert manifest["label"] == {"none": ["box 1"]} and str(tmp_path) not in json.dumps(manifest)
    assert manifest["service"][0]["@id"].startswith(f"{PORTAL}/iiif/search/")
    blank, canvas = manifest["items"]
    assert [own["label"]["none"] for own in (blank, canvas)] == [["9"], [MARKUP]]
    (painting,) = canvas["items"][0]["items"]
    with Image.open(site(painting["body"]["id"])) as image:
        assert (image.format, image.size) == ("JPEG", (canvas["width"], canvas["height"]))
    notes = json.loads(site(canvas["annotations"][0]["id"]).read_bytes())["items"]
    assert [note["body"]["value"] for note in notes] == ["ten", MARKUP]
    line = etree.parse(site(canvas["seeAlso"][0]["id"])).find(".//{*}TextLine")
    box = ",".join(map(line.get, ("HPOS", "VPOS", "WIDTH", "HEIGHT")))
    assert notes[0]["target"] == f"{painting['target']}#xywh={box}"
    shown = etree.fromstring(canvas["metadata"][0]["value"]["none"][0])
    assert (shown.text, len(shown)) == (MARKUP, 0) and "homepage" not in canvas


@pytest.mark.parametrize(
    ("mode", "size", "kind", "widths"),
    [
        ("RGB", (1601, 903), "JPEG", [201, 401, 801, 1601]),
        ("1", (600, 400), "TIFF", [300, 600]),
        ("L", (90, 400), "PNG", [90]),
        ("L", (65501, 32), "PNG", [256, 512, 1024, 2047, 4094, 8188, 16376, 32751]),
    ],
)
def test_an_image_is_a_service_that_has_what_it_offers(mode, size, kind, widths, archive, tmp_path):
    scan = saved(np.asarray(Image.linear_gradient("L").resize(size).convert(mode)), kind)
    archive.store(archive.page("1.scan", [], scan, width=size[0], height=size[1]))
    export(archive.output, str(tmp_path / "x"), Request(format="iiif", base_url=BASE), pytest.fail)
    site = partial(file_at, tmp_path / "x")
    (canvas,) = manifests(site)[0]["items"]
    body, (thumbnail,) = canvas["items"][0]["items"][0]["body"], canvas["thumbnail"]
    service = body["service"][0]["id"]
    info = json.loads(site(f"{service}/info.json").read_bytes())
    assert (info["id"], info["profile"]) == (service, "level0")
    offered = {f"{own['width']},{own['height']}": own for own in info.get("sizes", [])}
    images = {f"{service}/full/{name}/0/default.jpg": own for name, own in offered.items()}
    images[f"{service}/full/max/0/default.jpg"] = info
    assert [own["width"] for own in images.values()] == widths
    factors = info["tiles"][0]["scaleFactors"]
    assert [math.ceil(info["width"] / factor) for factor in factors] == widths[::-1]
    for address, own in [*images.items(), (body["id"], body), (thumbnail["id"], thumbnail)]:
        with Image.open(site(address)) as image:
            assert (image.format, image.size) == ("JPEG", (own["width"], own["height"]))
            assert np.mean(image.convert("L")) == pytest.approx(128, abs=12)
    assert thumbnail["width"] == widths[0]
    assert (site(body["id"]).read_bytes() == scan) == (kind == "JPEG")
    alto = site(canvas["seeAlso"][0]["id"])
    assert alto.parent / etree.parse(alto).findtext(".//{*}fileName") == site(body["id"])


def test_a_service_follows_its_base_url_and_outlives_its_scan(archive, tmp_path):
    archive.store(archive.page("1.jpg", ["one"]))
    export(archive.output, str(folder := tmp_path / "x"), Request(format="iiif", base_url=PORTAL))
    thumbnail, whole = sorted(folder.rglob("default.jpg"))
    thumbnail.unlink()
    scan = (archive.scans / "1.jpg").rename(tmp_path / "1.jpg")
    request = Request(format="iiif", base_url=BASE)
    assert export(archive.output, str(folder), request).notices == 1 and whole.exists()
    assert json.loads(next(folder.rglob("info.json")).read_bytes())["id"].startswith(BASE)
    scan.rename(archive.scans / "1.jpg")
    assert export(archive.output, str(folder), request, pytest.fail).written == 1
    assert thumbnail.exists()


def test_no_address_changes_with_a_scan_from_elsewhere(archive, tmp_path):
    request, folder = Request(format="iiif", base_url=BASE), tmp_path / "x"
    export(archive.store(archive.page("a/b/1.jpg", ["one"])), str(folder), request)
    before = {path: path.read_bytes() for path in folder.glob("[mp]*/**/*.*")}
    export(archive.store(archive.page("c/b/1.jpg", ["two"])), str(folder), request)
    assert len(before) == 6 and all(path.read_bytes() == data for path, data in before.items())


def test_a_manifest_keeps_its_address_when_its_scans_move(archive, tmp_path):
    request, folder = Request(format="iiif", base_url=BASE), tmp_path / "x"

    def page(name, own_id):
        page = archive.page(name, [])
        source = replace(page.ticket.source, id=own_id)
        return replace(page, ticket=replace(page.ticket, source=source))

    def published():
        export(archive.output, str(folder), request, pytest.fail)
        listed = manifests(partial(file_at, folder))
        assert len(listed) == len(list((folder / "manifests").iterdir()))
        return {own["id"]: [c["label"]["none"][0] for c in own["items"]] for own in listed}

    archive.store(*(page(f"old/{n}.jpg", str(n)) for n in (1, 2, 3)))
    (address,) = published()
    moved = page("aside/1.jpg", "1"), page("new/2.jpg", "2"), page("new/3.jpg", "3")
    archive.change(*moved, without=[f"old/{n}.jpg" for n in (1, 2, 3)])
    after = published()
    assert after[address] == ["2", "3"] and len(after) == 2
    archive.change(page("old/4.jpg", "4"))
    assert published().items() > after.items() and ["4"] in published().values()


def test_a_key_in_a_manifests_address_is_not_published(archive, tmp_path):
    page = canvas_page(archive, 1, 3)
    columns = dict(page.ticket.source.metadata, iiif_manifest=f"{PORTAL}/7/manifest?key=hush")
    del columns["title"]
    archive.store(archive.page("1.jpg", ["Anne"], metadata=tuple(columns.items())))
    export(archive.output, str(tmp_path / "x"), Request(format="iiif", base_url=BASE), pytest.fail)
    published = [path.read_text() for path in (tmp_path / "x").glob("[cmp]*/**/*.*")]
    assert len(published) == 3 and "hush" not in "".join(published)
    assert manifests(partial(file_at, tmp_path / "x"))[0]["label"] == {"none": ["7"]}


def test_a_portals_canvases_stay_its_own(site):
    manifest = manifests(site)[1]
    assert [own["id"] for own in manifest["items"]] == [f"{PORTAL}/canvas/{n}" for n in (9, 10)]
    services = [own["items"][0]["items"][0]["body"]["service"][0] for own in manifest["items"]]
    assert (services[0]["id"], services[1]["@id"]) == (f"{PORTAL}/image/9", f"{PORTAL}/image/10")
    (note,) = json.loads(site(manifest["items"][0]["annotations"][0]["id"]).read_bytes())["items"]
    assert note["target"].startswith(f"{PORTAL}/canvas/9#xywh=")
    assert manifest["homepage"][0]["id"] == f"{PORTAL}/record?id=7&x=%C3%A9"
    assert manifest["requiredStatement"]["value"] == {"none": ["The Archive"]}
    assert manifest["rights"] == "http://creativecommons.org/licenses/by/4.0/"


def test_iiif_prezi3_finds_every_document_valid(site):
    prezi = pytest.importorskip("iiif_prezi3", reason="needs iiif-prezi3; `make test` installs it")
    paths = [path for path in site(".").rglob("*.json") if path.name != "info.json"]
    documents = [json.loads(path.read_bytes()) for path in paths]
    assert len(documents) == 7
    for document in documents:
        getattr(prezi, document["type"])(**document)
    wrong = manifests(site)[0]
    wrong["items"][0]["width"] = "wide"
    with pytest.raises(ValueError, match="width"):
        prezi.Manifest(**wrong)


def test_canvases_are_named_by_their_manifest_and_position(archive, tmp_path):
    linked = (("iiif_manifest", f"{PORTAL}/8/manifest"),)  # a column of the user's own
    archive.store(canvas_page(archive, 10, 2), archive.page("a/1.jpg", [], metadata=linked))
    export(archive.output, str(tmp_path / "x"), Request(format="txt"), pytest.fail)
    (path,) = (tmp_path / "x").glob("7-*/*")
    assert path.name == "0010.txt" and (tmp_path / "x/1.txt").exists()


@pytest.mark.parametrize(
    "form", ["box%201%2Fp{}.jp2/full/max/0/default.jpg", "box%201/p{}.jpg?token=a.b/hush"]
)
def test_images_that_were_given_by_address_make_a_volume(form, archive, tmp_path):
    page = archive.page("1.jpg", [])
    sources = [replace(page.ticket.source, path=f"{PORTAL}/{form.format(n)}") for n in (10, 9)]
    archive.store(*(replace(page, ticket=replace(page.ticket, source=own)) for own in sources))
    export(archive.output, str(tmp_path / "x"), Request(group_by="folder"), pytest.fail)
    written = {path.name: path.read_text() for path in (tmp_path / "x/box 1").iterdir()}
    assert sorted(written) == ["mets.xml", "p10.xml", "p9.xml"] and "hush" not in str(written)
    assert etree.parse(tmp_path / "x/box 1/mets.xml").xpath("//@ORDERLABEL") == ["p9", "p10"]
    export(archive.store(page), str(folder := tmp_path / "y"), Request(format="txt"), pytest.fail)
    names = sorted(str(path.relative_to(folder)) for path in folder.rglob("*.txt"))
    assert names == ["1.txt", "portal.example/box 1/p10.txt", "portal.example/box 1/p9.txt"]


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ({"format": "iiif"}, "needs --base-url"),
        ({"format": "iiif", "base_url": "example.org/iiif"}, "give http"),
        ({"format": "iiif", "base_url": "https://me:secret@example.org"}, "no query or password"),
        ({"format": "iiif", "base_url": BASE, "search_url": f"{BASE}?q="}, "--search-url"),
        ({"base_url": BASE}, "go with --format iiif"),
    ],
)
def test_a_wrong_address_is_refused(flags, cause):
    with pytest.raises(UsageError, match=cause) as refused:
        Request(**flags)
    assert "secret" not in str(refused.value)
