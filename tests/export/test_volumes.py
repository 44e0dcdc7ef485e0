import io
import subprocess
import tracemalloc
import unicodedata
from importlib.util import find_spec
from pathlib import Path
from shutil import which
from urllib.parse import unquote

import numpy as np
import pypdfium2
import pytest
from lxml import etree
from PIL import Image
from pypdf import PdfReader
from reportlab.lib.utils import ImageReader
from reportlab.pdfgen.canvas import Canvas
from scan_forms import saved

from inkbeam.export.folder import Request, export
from inkbeam.output.groups import natural_key

BY_FOLDER = Request(format="pdf", group_by="folder")
MARKUP = "f. 1) <&>\\ é 東"
VALUES = ["3E/1", "3E_1", "3e:1", "..", "../../up", "con", "mets", "", "no shelf", "a.pdf", "a"]
VALUES += ["é" * 150 + "1", "é" * 150 + "2", "<b>\x01&", "É", "é", ".inkbeam-export"]
HREF = "{http://www.w3.org/1999/xlink}href"


def words(path):
    return [p.get_textpage().get_text_bounded().strip() for p in pypdfium2.PdfDocument(path)]


def linked_pdf():
    canvas = Canvas(file := io.BytesIO(), (300, 200))
    for number in range(3):
        canvas.drawImage(ImageReader(Image.new("L", (600, 400), 60 * number)), 0, 0, 300, 200)
        canvas.bookmarkPage(str(number))
        canvas.linkAbsolute("", "0", (0, 0, 9, 9))
        canvas.showPage()
    canvas.save()
    return file.getvalue()


def test_numbers_sort_by_value_however_long():
    names = ["1", "2r", "2v", "010", "9" * 5000, "a2", "A10", "b"]
    assert sorted(names[4:] + names[:4], key=natural_key) == names


def test_a_folder_is_one_pdf_in_natural_order_with_labels(archive, tmp_path):
    pdf, notices = linked_pdf(), []
    archive.store(archive.page("1901/p10.jpg", ["ten"]), archive.page("1902/bis/1.jpg", ["other"]))
    archive.store(
        *(archive.page("1901/p3.pdf", t, pdf, n, 3) for n, t in enumerate([["a"], None, ["c"]])),
        archive.page("1901/P2.jpg", ["Łódź"], metadata=(("label", MARKUP),)),
    )
    assert export(archive.output, str(tmp_path / "x"), BY_FOLDER, notices.append).pages == 5
    assert len(notices) == 1 and "p3.pdf: page 2 failed" in notices[0]
    assert words(tmp_path / "x/1902/bis.pdf") == ["other"]
    path = tmp_path / "x/1901.pdf"
    assert words(path) == ["Łódź", "a", "", "c", "ten"]
    volume = pypdfium2.PdfDocument(path)
    labels = [volume.get_page_label(n) for n in range(5)]
    assert labels == [MARKUP, "p3, 1", "p3, 2", "p3, 3", "p10"]
    greys = [np.median(volume[n].render().to_pil().convert("L")) for n in (1, 2, 3)]
    assert greys == [0, 60, 120] and volume.get_metadata_value("Title") == "1901"
    assert (archive.scans / "1901/p10.jpg").read_bytes() in path.read_bytes()
    pages = PdfReader(path, strict=True).pages
    assert pages[3]["/Annots"][0].get_object()["/Dest"][0] == pages[1].indirect_reference
    if which("pdftotext"):
        done = subprocess.run(["pdftotext", path, "-"], capture_output=True, text=True)
        assert (done.stdout.split(), done.stderr) == (["Łódź", "a", "c", "ten"], "")


@pytest.mark.parametrize("kind", ["pdf", "alto", "iiif"])
def test_what_a_volume_lacks_is_told_every_time(kind, archive, tmp_path):
    pdf = linked_pdf()
    archive.store(
        archive.page("a/1.jpg", ["one"], metadata=(("shelf", "A"),)),
        archive.page("a/2.jpg", None),
        archive.page("b/3.jpg", None),
        *(archive.page("c/4.pdf", t, pdf, n, 3) for n, t in enumerate([[], None, []])),
    )

    def told(key, *where):
        base_url, notices = "https://example.org" if kind == "iiif" else None, []
        request = Request(format=kind, group_by=key, where=where, base_url=base_url)
        export(archive.output, str(tmp_path / key), request, notices.append)
        return sorted(own.removeprefix(f"{archive.scans}/").partition(":")[0] for own in notices)

    assert told("shelf", "shelf=A") == told("folder", "folder=a") == ["a/2.jpg"]
    assert told("folder") == told("folder") == ["a/2.jpg", "b/3.jpg", "c/4.pdf"]


def test_a_volume_is_never_in_memory(archive, tmp_path):
    noise = np.random.default_rng(0).integers(256, size=(400, 600), dtype=np.uint8)
    scan = saved(noise, "JPEG", quality=100)
    archive.store(*(archive.page(f"v/{n}.jpg", [], scan) for n in range(40)))
    export(archive.output, str(tmp_path / "warm"), Request(format="pdf", group_by="folder"))
    tracemalloc.start()
    try:
        export(archive.output, str(tmp_path / "x"), BY_FOLDER, pytest.fail)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < (tmp_path / "x/v.pdf").stat().st_size / 4


@pytest.mark.parametrize("kind", ["pdf", "alto", "iiif"])
def test_no_two_values_share_a_name_on_any_disk(kind, archive, tmp_path):
    marks = [*VALUES, "e\u0301"]  # the same value as the composed one
    archive.store(
        *(archive.page(f"{n}.jpg", [], metadata=(("shelf", v),)) for n, v in enumerate(marks))
    )
    base_url = "https://example.org" if kind == "iiif" else None
    request, folder = Request(format=kind, group_by="shelf", base_url=base_url), tmp_path / "a/b/x"
    assert export(archive.output, str(folder), request, pytest.fail).pages == len(marks)
    pattern = {"pdf": "*.pdf", "alto": "*/mets.xml", "iiif": "manifests/*.json"}[kind]
    names = [str(path.relative_to(folder)) for path in folder.glob(pattern) if path.is_file()]
    assert len({unicodedata.normalize("NFC", name).lower() for name in names}) == len(VALUES)
    assert all(name.isprintable() and name[0] != "." and ":" not in name for name in names)
    assert list((tmp_path / "a").iterdir()) == [folder.parent]


@pytest.fixture
def mets(archive, tmp_path):
    names = {"a/10.jpg": None, "a/2 #%é.jpg": MARKUP, "a/mets.jpg": None, "b/10.jpg": None}
    for name, label in names.items():
        metadata = (("label", label or ""), ("shelf", "MS <1>"))
        archive.store(archive.page(name, [name], metadata=metadata))
    export(archive.output, str(tmp_path / "x"), Request(group_by="shelf", with_images=True))
    return tmp_path / "x/MS _1_/mets.xml"


def test_mets_lists_the_files_beside_it_in_order(mets):
    root = etree.parse(mets)
    held = {f.get("ID"): mets.parent / unquote(f[0].get(HREF)) for f in root.iter("{*}file")}
    pages = root.xpath("//*[@TYPE='page']")
    assert [page.get("ORDERLABEL") for page in pages] == [MARKUP, "10", "mets", "10"]
    images, texts = zip(*([held[own.get("FILEID")] for own in page] for page in pages), strict=True)
    read = [" ".join(etree.parse(path).xpath("//@CONTENT")) for path in texts]
    assert read == ["a/2 #%é.jpg", "a/10.jpg", "a/mets.jpg", "b/10.jpg"]
    assert {*images, *texts, mets} == set(mets.parent.iterdir())
    assert root.xpath("/*/@LABEL") == root.xpath("//*[@displayLabel='shelf']/text()") == ["MS <1>"]


@pytest.mark.skipif(not find_spec("metsrw"), reason="needs metsrw, which `make test` installs")
def test_mets_is_valid(mets, shared_data):
    xsd = etree.parse(Path(find_spec("metsrw").origin).parent / "resources" / "mets.xsd")
    xsd.find("{*}import").set("schemaLocation", str(shared_data / "xsd" / "xlink.xsd"))
    etree.XMLSchema(xsd).assertValid(etree.parse(mets))
