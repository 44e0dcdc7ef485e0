import io

import numpy as np
import pypdfium2
import pytest
from pdf_forms import at, grey_image, one_page, stream, typed
from PIL import Image
from reportlab.lib.pdfencrypt import StandardEncryption
from reportlab.lib.utils import ImageReader
from reportlab.pdfgen.canvas import Canvas
from scan_forms import frame, saved, tiff

from inkbeam.export.folder import Request, export

GREY = np.asarray(Image.linear_gradient("L").resize((600, 400)))
PDF = Request(format="pdf")


def exported(archive, *pages, request=PDF, notify=pytest.fail):
    folder = archive.scans.parent / "x"
    export(archive.store(*pages) if pages else archive.output, str(folder), request, notify)
    (path,) = folder.glob("[!.]*")
    return path.read_bytes()


def looks(data):
    return [(page.get_size(), page.render().to_pil().tobytes()) for page in opened(data)]


def opened(data):
    return pypdfium2.PdfDocument(data)


def words(data):
    return [page.get_textpage().get_text_bounded().split() for page in opened(data)]


@pytest.mark.parametrize("degrees", [0, 90, 180, 270])
def test_a_pdf_keeps_its_page_and_the_words_lie_on_their_ink(degrees, archive):
    grey = np.rot90(GREY, degrees // 90).copy()
    content = (
        at(5, 30, 40, *np.array(grey.shape[::-1]) / 2)
        + typed("Footer", 30, 20)
        + "q 2 0 0 2 0 0 cm"  # never undone
    )
    more = f"/Rotate {degrees}/CropBox[10 5 350 360]"
    data = one_page((400, 400), content, grey_image(grey), page=more)
    page = archive.page("a.pdf", ["Jean de Villeneuve"], data)
    copy = exported(archive, page)
    assert looks(copy) == looks(data) and words(copy) == [["Jean", "de", "Villeneuve", "Footer"]]
    sheet = opened(copy)[0]
    text = sheet.get_textpage()
    for word in page.readings[0].words:
        ink = np.zeros(GREY.shape, bool)
        ink[word.y : word.y + word.height, word.x : word.x + word.width] = True
        start, count = text.search(word.text).get_next()
        for n in (start, start + count - 1):
            x, y = (np.reshape(text.get_charbox(n), (2, 2)).mean(axis=0) - (30, 40)) * 2
            assert np.rot90(ink, degrees // 90)[::-1][int(y), int(x)]


def volume(**options):
    canvas = Canvas(file := io.BytesIO(), (300, 200), **options)
    canvas.setTitle("Deeds of 1901")
    for number in range(3):
        canvas.drawImage(ImageReader(Image.fromarray(GREY // (number + 1))), 0, 0, 300, 200)
        canvas.bookmarkPage(str(number))
        canvas.addOutlineEntry(f"Deed {number}", str(number))
        canvas.linkAbsolute("", "0", (0, 0, 9, 9))
        canvas.showPage()
    canvas.save()
    return file.getvalue()


@pytest.mark.parametrize("encrypt", [None, StandardEncryption("", "owner", canPrint=0)])
def test_a_volume_keeps_its_outline_its_title_and_its_failed_page(encrypt, archive):
    data, texts, notices = volume(encrypt=encrypt), [["one"], None, ["three"]], []
    pages = [archive.page("v.pdf", own, data, n, 3) for n, own in enumerate(texts)]
    copy = exported(archive, *pages, notify=notices.append)
    assert looks(copy) == looks(data) and words(copy) == [["one"], [], ["three"]]
    document = opened(copy)
    assert [mark.get_dest().get_index() for mark in document.get_toc()] == [0, 1, 2]
    assert document.get_metadata_value("Title") == "Deeds of 1901"
    assert len(notices) == 1 and "page 2 failed" in notices[0]


def test_the_worst_pages_are_copied_alone(archive):
    data = volume()
    pages = [archive.page("v.pdf", ["two"] * (n == 1), data, n, 3) for n in range(3)]
    copy = exported(archive, *pages, request=Request(format="pdf", worst=1))
    assert looks(copy) == looks(data)[1:2] and words(copy) == [["two"]]


@pytest.mark.parametrize("in_form", [False, True])
def test_the_text_of_an_earlier_ocr_is_replaced(in_form, archive):
    old = typed("Jcan", 20, 170, mode=3)
    form = stream(old.encode(), "/Subtype/Form/BBox[0 0 300 220]")
    content = at(5, 0, 20, 300, 200) + ("/X6 Do " if in_form else old) + typed("Footer", 5, 5)
    data = one_page((300, 220), content, grey_image(GREY), form)
    assert "Jcan" in words(data)[0]
    copy = exported(archive, archive.page("a.pdf", ["Jean"], data))
    assert looks(copy) == looks(data) and words(copy) == [["Jean", "Footer"]]


def test_typed_text_is_not_doubled_and_a_watermark_hides_no_word(archive):
    watermark = typed("COPY", 10, 60, 70)
    data = one_page((216, 144), typed("Register", 11, 126, 11) + watermark)
    lines = [[(30, 50), (150, 50)], [(30, 200), (560, 200)]]
    copy = exported(archive, archive.page("a.pdf", ["Register", "written"], data, lines=lines))
    assert sorted(words(copy)[0]) == ["COPY", "Register", "written"]


def test_a_copy_is_renewed_but_not_by_less_or_over_notes(archive, tmp_path):
    data = one_page((216, 144), typed("Footer", 5, 5))
    exported(archive, archive.page("a.pdf", ["first"], data))
    other, notices = type(archive)(tmp_path / "other"), []
    export(other.store(other.page("a.pdf", ["new"], data)), str(tmp_path / "x"), PDF, pytest.fail)
    renewed = (tmp_path / "x" / "a.pdf").read_bytes()
    assert words(renewed) == [["new", "Footer"]]
    (tmp_path / "x" / "a.pdf").write_bytes(noted := renewed + b"% a note\n%%EOF\n")
    assert exported(archive, notify=notices.append) == noted
    (tmp_path / "x" / "a.pdf").write_bytes(renewed)
    (archive.scans / "a.pdf").unlink()
    assert exported(archive, notify=notices.append) == renewed
    assert ["kept" in notice for notice in notices] == [True, False, True]


@pytest.mark.parametrize(
    ("data", "size"),
    [
        (saved(GREY, "TIFF", dpi=(204, 98)), (211.8, 293.9)),
        (saved(GREY, "JPEG", dpi=(200, 400)), (216, 72)),
        (saved(GREY, "PNG", dpi=(300, 300)), (144, 96)),
        (saved(np.rot90(GREY), "TIFF", dpi=(98, 204), tiffinfo={274: 6}), (211.8, 293.9)),
        (tiff(frame(GREY, {282: 2, 283: 1, 296: 1})), (631.5, 842)),
        (saved(GREY, "TIFF", dpi=(300, 1)), (842, 561.3)),
    ],
    ids=["fax", "JPEG", "square", "turned", "no unit", "nonsense"],
)
def test_a_page_has_the_shape_of_its_paper(data, size, archive):
    page = archive.page("a.tif", ["Villeneuve"], data, lines=[[(300, 300), (560, 300)]])
    sheet = opened(exported(archive, page))[0]
    assert sheet.get_size() == pytest.approx(size, abs=0.1)
    left, bottom, _, _ = sheet.get_textpage().get_charbox(0)
    assert (left / size[0], bottom / size[1]) == pytest.approx((0.52, 0.25), abs=0.03)


def test_each_page_of_a_fax_has_its_own_resolution(archive):
    data = tiff(frame(GREY, {282: 200, 283: 100}), frame(GREY, {282: 200, 283: 200}))
    copy = exported(archive, *(archive.page("a.tif", [], data, n, 2) for n in (0, 1)))
    assert [page.get_size() for page in opened(copy)] == [(216, 288), (216, 144)]
