import io
import re
import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pypdfium2
import pytest
from lxml import etree
from PIL import Image, ImageOps
from support import EXAMPLES, table

from inkbeam.export.folder import Request, export
from inkbeam.formats.groundtruth import parse_truth
from inkbeam.output.folder import Output
from inkbeam.schemas.records import Entity, Link

MARKUP = "<b>&amp; \"so\" 'on' ]]> (a\\b) {x:y;}"
UNICODE = "Łódź Ærø ſœur Ελλάς Москва 東京 𐌰𐌽𐌽𐌰 q̃ ꝑ"
SCHEMAS = [
    (Request(format="alto"), "alto-4-4.xsd"),
    (Request(format="alto", with_images=True), "alto-4-2.xsd"),
    (Request(format="alto", with_images=True), "alto-4-4.xsd"),
    (Request(format="page"), "pagecontent-2019-07-15.xsd"),
    (Request(format="transkribus"), "pagecontent-2013-07-15.xsd"),
]
needs_poppler = pytest.mark.skipif(not shutil.which("pdftotext"), reason="needs poppler-utils")


def pdf_text(path, *flags):
    command = ["pdftotext", "-enc", "UTF-8", *flags, path, "-"]
    done = subprocess.run(command, capture_output=True, check=True, encoding="utf-8")
    assert not done.stderr
    return done.stdout


def drawn(path, number=0):
    page = pypdfium2.PdfDocument(path)[number]
    return page.render(scale=600 / max(page.get_size())).to_pil().convert("L")


def saved(image, kind, **options):
    sink = io.BytesIO()
    image.save(sink, kind, **options)
    return sink.getvalue()


def lopsided():
    image = Image.linear_gradient("L").resize((600, 400))
    image.paste(255, (0, 0, 200, 100))
    return image


def difference(image, other):
    return np.abs(np.asarray(image.resize(other.size), int) - np.asarray(other)).mean()


@pytest.fixture
def awkward(archive):
    """Whatever a page may hold, a page with no lines, and lines that leave their page."""
    texts = [MARKUP, UNICODE, "", "bell\x07 \x00", "à Anne Du-", "pont, veuve"]
    link = Link("https://example.org/people/7", "Anne Dupont", 0.9)
    entities = (
        Entity(0, ((4, 1), (4, 2), (5, 0)), "Anne Dupont", "PER", "Anne {Dupont};", 0.9, link),
        Entity(0, ((1, 7),), "q̃", "LOC", None, 0.9, replace(link, id="no address%")),
    )
    metadata = (("shelf mark", "MC/ET/<I>\x01"),)
    more = {"entities": entities, "rotation": 270, "language": "fr", "metadata": metadata}
    return archive.store(
        archive.page("a <&>\x1b.jpg", texts, **more),
        archive.page("blank.jpg", []),
        archive.page("edge.jpg", ["off it"], lines=[[(0, 2), (600, 0)]], language="old french"),
    )


@pytest.mark.parametrize(("request_", "schema"), SCHEMAS)
def test_xml_is_valid(request_, schema, awkward, example_output, shared_data, tmp_path):
    xsd = etree.parse(shared_data / "xsd" / schema)
    for link in xsd.iterfind("{*}import"):
        link.set("schemaLocation", "xlink.xsd")
    for number, output in enumerate([awkward, Output.open(str(example_output))]):
        export(output, str(tmp_path / "xml" / str(number)), request_)
    written, validator = list((tmp_path / "xml").rglob("*.xml")), etree.XMLSchema(xsd)
    assert len(written) == 6
    for path in written:
        validator.assertValid(etree.parse(path))


@pytest.mark.parametrize("kind", ["alto", "page", "transkribus"])
def test_xml_gives_back_the_lines_and_their_places(kind, example_output, tmp_path):
    export(Output.open(str(example_output)), str(tmp_path), Request(format=kind))
    lines = table(example_output, "lines")
    for page in table(example_output, "pages").itertuples():
        (path,) = tmp_path.rglob(page.source.rpartition("/")[2].replace(".jpg", ".xml"))
        read, own = parse_truth(path.read_bytes(), "").lines, lines[lines.page_id == page.page_id]
        assert [line.text for line in read] == list(own.text)
        assert [line.baseline.tolist() for line in read] == [
            [[point["x"], point["y"]] for point in baseline] for baseline in own.baseline
        ]


def test_alto_tells_of_hyphens_entities_and_the_shelf_mark(awkward, tmp_path):
    export(awkward, str(tmp_path / "x"), Request(format="alto"))
    root = etree.parse(tmp_path / "x" / "a _&__.xml")
    # As eScriptorium and dinglehopper read it.
    lines = [line.iterfind("{*}String") for line in root.iterfind(".//{*}TextLine")]
    texts = [" ".join(word.get("CONTENT") for word in line) for line in lines]
    assert texts == [MARKUP, UNICODE, "", "bell\ufffd \ufffd", "à Anne Du-", "pont, veuve"]
    assert root.xpath("//@SUBS_TYPE") == ["HypPart1", "HypPart2"]
    assert root.xpath("//@SUBS_CONTENT") == ["Dupont,"] * 2
    assert root.xpath("//*[@TAGREFS='e0']/@CONTENT") == ["Anne", "Du-", "pont,"]
    assert root.xpath("//@URI") == ["https://example.org/people/7"]
    assert root.xpath("//*[@documentIdentifierLocation='shelf mark']/text()") == ["MC/ET/<I>\ufffd"]
    assert root.xpath("//@ROTATION") == ["270"]


def test_page_tells_of_them_too(awkward, tmp_path):
    export(awkward, str(tmp_path / "x"), Request(format="page"))
    root = etree.parse(tmp_path / "x" / "a _&__.xml")
    custom = [line.get("custom") for line in root.iterfind(".//{*}TextLine")]
    assert "person {offset:2; length:8; continued:true; value:Anne\\u0020\\u007b" in custom[4]
    assert "person {offset:0; length:5; continued:true;" in custom[5]
    assert "place {offset:39; length:2;" in custom[1]  # in UTF-16 units
    assert root.xpath("//*[@type='join']/*/@regionRef") == ["l4w2", "l5w0"]
    assert root.xpath("//*[@name='shelf mark']/@value") == ["MC/ET/<I>\ufffd"]
    assert root.xpath("//@orientation") == ["-90"]


def test_plain_text_is_the_pages_text(awkward, tmp_path):
    export(awkward, str(tmp_path / "x"), Request(format="txt"))
    assert (tmp_path / "x" / "edge.txt").read_bytes() == b"off it\n"
    assert (tmp_path / "x" / "blank.txt").read_bytes() == b""
    assert (tmp_path / "x" / "a _&__.txt").read_text("utf-8").startswith(f"{MARKUP}\n{UNICODE}\n\n")


@needs_poppler
def test_pdftotext_gives_back_the_text_and_the_jpeg_is_kept(example_output, tmp_path):
    export(Output.open(str(example_output)), str(tmp_path), Request(format="pdf"))
    for page in table(example_output, "pages").itertuples():
        scan = EXAMPLES / page.source.rpartition("/")[2]
        path = tmp_path / f"{scan.stem}.pdf"
        assert pdf_text(path, "-raw").split() == page.text.split()
        assert scan.read_bytes() in path.read_bytes()
        assert difference(Image.open(scan).convert("L"), drawn(path)) < 6  # the text is unseen


@needs_poppler
def test_pdf_holds_any_character(archive, tmp_path):
    output = archive.store(archive.page("é (\\).jpg", [MARKUP, UNICODE, "שלום", "a\x07b"]))
    export(output, str(tmp_path / "x"), Request(format="pdf"))
    (path,) = (tmp_path / "x").glob("[!.]*")
    read = re.sub("[\u202a-\u202c]", "", pdf_text(path))
    assert read.split() == f"{MARKUP} {UNICODE} שלום a\ufffdb".split()
    assert pypdfium2.PdfDocument(path).get_metadata_value("Title") == "é (\\).jpg"


@pytest.mark.parametrize(
    "baseline",
    [[(30, 60), (560, 90)], [(99, 380), (99, 20)], [(560, 99), (30, 99)], [(60, 60), (380, 360)]],
)
def test_pdf_words_lie_in_their_boxes(baseline, archive, tmp_path):
    page = archive.page("a.jpg", ["Jean de Villeneuve"], lines=[baseline])
    export(archive.store(page), str(tmp_path / "x"), Request(format="pdf"))
    sheet = pypdfium2.PdfDocument(tmp_path / "x" / "a.pdf")[0]
    text, scale = sheet.get_textpage(), 600 / sheet.get_width()
    for word in page.readings[0].words:
        start, count = text.search(word.text).get_next()
        boxes = np.array([text.get_charbox(start + n) for n in range(count)]) * scale
        low = np.array([boxes[:, 0].min(), 400 - boxes[:, 3].max()]) - (word.x, word.y)
        high = np.array([boxes[:, 2].max(), 400 - boxes[:, 1].min()]) - (word.x, word.y)
        size = np.array([word.width, word.height])
        assert (low >= -2).all() and (high <= size + 2).all()
        assert (high - low).max() > 0.5 * size.max()


@pytest.mark.parametrize("orientation", range(1, 9))
def test_a_turned_jpeg_lies_on_the_tables_grid(orientation, archive, tmp_path):
    exif = Image.Exif()
    exif[0x0112] = orientation
    raw = lopsided().resize((400, 600)) if orientation > 4 else lopsided()
    data = saved(raw, "JPEG", exif=exif)
    upright = ImageOps.exif_transpose(Image.open(io.BytesIO(data)))
    output = archive.store(archive.page("a.jpg", ["text"], data))
    export(output, str(tmp_path / "x"), Request(format="pdf"))
    export(output, str(tmp_path / "x"), Request(with_images=True))
    assert data in (tmp_path / "x" / "a.pdf").read_bytes()
    assert difference(drawn(tmp_path / "x" / "a.pdf"), upright) < 2
    with Image.open(tmp_path / "x" / "a.jpg") as review:
        assert review.size == (600, 400) and review.getexif().get(0x0112, 1) == 1
        assert difference(review, upright) < 2


def test_a_sideways_scan_is_shown_upright(archive, tmp_path):
    output = archive.store(archive.page("a.png", [], saved(lopsided(), "PNG"), rotation=90))
    export(output, str(tmp_path / "x"), Request(format="pdf"))
    assert difference(drawn(tmp_path / "x" / "a.pdf"), lopsided().rotate(-90, expand=True)) < 2


@needs_poppler
def test_a_files_pages_make_one_pdf_and_keep_their_numbers(archive, tmp_path):
    bilevel = lopsided().point(lambda grey: 255 * (grey > 128)).convert("1")
    data = saved(lopsided(), "TIFF", save_all=True, append_images=[lopsided(), bilevel, bilevel])
    texts = {2: ["three"], 0: ["one"], 1: None, 3: None}
    output = archive.store(*(archive.page("v.tif", t, data, n, 4) for n, t in texts.items()))
    notices = []
    assert export(output, str(tmp_path / "x"), Request(format="pdf"), notices.append).pages == 2
    pages = pdf_text(tmp_path / "x" / "v.pdf").split("\f")[:-1]
    assert [page.strip() for page in pages] == ["one", "", "three", ""]
    assert difference(drawn(tmp_path / "x" / "v.pdf", 2), bilevel.convert("L")) < 2
    assert ["page 2 failed" in notices[0], "page 4 failed" in notices[1]] == [True, True]


@needs_poppler
@pytest.mark.parametrize("fate", ["moved", "changed"])
def test_without_its_scan_the_text_is_shown(fate, archive, tmp_path):
    output, notices = archive.store(archive.page("a.jpg", ["still here"])), []
    (archive.scans / "a.jpg").unlink()
    if fate == "changed":
        lopsided().save(archive.scans / "a.jpg")
    export(output, str(tmp_path / "x"), Request(format="pdf"), notices.append)
    export(output, str(tmp_path / "x"), Request(with_images=True), notices.append)
    assert [fate in notice and "a.jpg" in notice for notice in notices] == [True, True]
    assert sorted(path.name for path in (tmp_path / "x").glob("[!.]*")) == ["a.pdf", "a.xml"]
    assert pdf_text(tmp_path / "x" / "a.pdf").split() == ["still", "here"]
    assert 0.001 < (np.asarray(drawn(tmp_path / "x" / "a.pdf")) < 128).mean() < 0.05
