import json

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
    return lambda address: tmp_path / "x" / address.removeprefix(f"{BASE}/")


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
    documents = [json.loads(path.read_bytes()) for path in site(".").rglob("*.json")]
    assert len(documents) == 7
    for document in documents:
        getattr(prezi, document["type"])(**document)
    wrong = manifests(site)[0]
    wrong["items"][0]["width"] = "wide"
    with pytest.raises(ValueError, match="width"):
        prezi.Manifest(**wrong)


def test_canvases_are_named_by_their_manifest_and_position(archive, tmp_path):
    archive.store(canvas_page(archive, 10, 2), archive.page("a/1.jpg", []))
    export(archive.output, str(tmp_path / "x"), Request(format="txt"), pytest.fail)
    (path,) = (tmp_path / "x").glob("7-*/*")
    assert path.name == "0010.txt" and (tmp_path / "x/1.txt").exists()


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
