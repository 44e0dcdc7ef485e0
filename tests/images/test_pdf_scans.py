import io
import zlib

import numpy as np
import pytest
from PIL import Image
from reportlab.lib.pdfencrypt import StandardEncryption
from reportlab.lib.utils import ImageReader
from reportlab.pdfgen.canvas import Canvas

from inkbeam.images.scan import Scan
from inkbeam.schemas.errors import BadFileError
from inkbeam.schemas.limits import Limits

# Noise shows the least blur or shift.
GREY = np.random.default_rng(0).integers(0, 256, (233, 171), np.uint8)
COLOUR = np.dstack([GREY, GREY[::-1], GREY[:, ::-1]])
A4 = (595.276, 841.89)


def pdf(*pages, size=A4, **options):
    """Each page is a function that draws on a canvas."""
    file = io.BytesIO()
    canvas = Canvas(file, size, **options)
    for draw in pages:
        draw(canvas)
        canvas.showPage()
    canvas.save()
    return file.getvalue()


def scan_at(pixels, box=(0, 0, *A4)):
    return lambda canvas: canvas.drawImage(ImageReader(Image.fromarray(pixels)), *box)


def plain_pdf(stream, entries, page="", content="171 0 0 233 0 0 cm /Scan Do"):
    """One image on one page. PDFium finds the objects without a table of them."""
    head = (
        "%PDF-1.4\n1 0 obj <</Type/Catalog/Pages 2 0 R>> endobj\n"
        "2 0 obj <</Type/Pages/Count 1/Kids[3 0 R]>> endobj\n"
        f"3 0 obj <</Type/Page/Parent 2 0 R/MediaBox[0 0 171 233]{page}/Contents 4 0 R"
        "/Resources<</XObject<</Scan 5 0 R>>>>>> endobj\n"
        f"4 0 obj <</Length {len(content)}>> stream\n{content}\nendstream endobj\n"
        f"5 0 obj <</Subtype/Image/Width 171/Height 233{entries}/Length {len(stream)}>> stream\n"
    )
    return head.encode() + stream + b"\nendstream endobj\ntrailer <</Root 1 0 R>>\n%%EOF"


EIGHT_BITS = "/ColorSpace/DeviceGray/BitsPerComponent 8"


@pytest.mark.parametrize("box", [(0, 0, *A4), (31.7, 50.1, 500.3, 681.7), (200, 300, 41.04, 55.92)])
def test_a_scan_comes_back_pixel_for_pixel_wherever_it_lies(box):
    scan = Scan(pdf(scan_at(GREY, box), scan_at(COLOUR, box)), "misnamed.tif")
    assert scan.frame_count == 2
    assert np.array_equal(scan.grey(0), GREY)
    assert np.array_equal(scan.picture(1), COLOUR)
    assert np.array_equal(scan.grey(1), Image.fromarray(COLOUR).convert("L"))


@pytest.mark.parametrize("degrees", [0, 90, 180, 270, -90])
def test_page_rotation_and_cropping_are_applied(degrees):
    data = plain_pdf(GREY.tobytes(), EIGHT_BITS, f"/Rotate {degrees}/CropBox[10 20 171 230]")
    assert np.array_equal(Scan(data, "a").grey(), np.rot90(GREY[3:-20, 10:], -degrees // 90))


def test_a_scan_that_is_turned_inside_a_form_is_found():
    def draw(canvas):
        canvas.beginForm("scan", 0, 0, 1000, 1000)
        scan_at(np.rot90(GREY, -1).copy(), (0, 0, 233, 171))(canvas)
        canvas.endForm()
        canvas.transform(0, 2.1, -2.1, 0, 450, 30)
        canvas.doForm("scan")

    assert np.array_equal(Scan(pdf(draw), "a").grey(), GREY)


def test_a_scan_in_strips_is_put_together():
    def draw(canvas):
        for top in range(0, 233, 50):
            strip = GREY[top : top + 50]
            scan_at(strip, (0, (233 - top - len(strip)) * 0.24, 171 * 0.24, len(strip) * 0.24))(
                canvas
            )

    assert np.array_equal(Scan(pdf(draw), "a").grey(), GREY)


@pytest.mark.parametrize("kind", ["1", "L", "RGB", "CMYK", "P"])
def test_pillows_pdf_shows_what_it_was_given(kind):
    image = Image.linear_gradient("L").resize((171, 233)).convert(kind)
    image.save(file := io.BytesIO(), "PDF", resolution=300)
    gap = np.abs(Scan(file.getvalue(), "a").grey().astype(int) - image.convert("L")).mean()
    assert gap <= {"1": 0, "P": 0, "CMYK": 30}.get(kind, 1)  # PDFium mimics printing inks


def test_an_inline_image_is_a_scan_too():
    data = pdf(lambda canvas: canvas.drawInlineImage(Image.fromarray(GREY), 20, 30, 342, 466))
    assert np.array_equal(Scan(data, "a").grey(), GREY)


def test_a_scan_of_a_hundred_megabytes_is_read():
    data = zlib.compress(GREY.tobytes()) + bytes(10**8)
    pixels = Scan(plain_pdf(data, f"{EIGHT_BITS}/Filter/FlateDecode"), "a").grey()
    assert np.array_equal(pixels, GREY)


def test_a_stencil_is_black_on_white():
    data = plain_pdf(np.packbits(GREY > 99, axis=1).tobytes(), "/ImageMask true")
    assert np.array_equal(Scan(data, "a").grey(), (GREY > 99) * 255)


def test_hidden_text_is_not_drawn_and_what_is_blacked_out_stays_so():
    content = "q 171 0 0 233 0 0 cm /Scan Do Q BT 3 Tr /F 40 Tf 9 99 Td (OCR) Tj ET 0 0 171 33 re f"
    grey = Scan(plain_pdf(GREY.tobytes(), EIGHT_BITS, content=content), "a").grey()
    assert np.array_equal(grey[:199], GREY[:199]) and grey[201:-1, 1:-1].max() == 0


def test_a_page_that_is_no_scan_is_drawn_whole():
    def cover(canvas):
        scan_at(GREY, (10, 10, 20, 30))(canvas)
        canvas.drawString(100, 700, "Archives")

    scan = Scan(pdf(cover, lambda canvas: None), "a")
    assert scan.grey(0).shape == scan.grey(1).shape == (2339, 1654)
    assert scan.grey(0)[:600].min() < 50 and scan.grey(1).min() == 255


def test_only_a_password_to_open_is_an_obstacle():
    with pytest.raises(BadFileError, match=r"a\.pdf: the PDF is encrypted"):
        Scan(pdf(scan_at(GREY), encrypt="secret"), "a.pdf")
    no_printing = StandardEncryption("", "owner", canPrint=0)
    assert np.array_equal(Scan(pdf(scan_at(GREY), encrypt=no_printing), "a").grey(), GREY)


def damaged_pdfs():
    Image.fromarray(GREY).save(jpeg := io.BytesIO(), "JPEG")
    for name, stream in [("DCT", jpeg.getvalue()), ("Flate", zlib.compress(GREY.tobytes()))]:
        yield pytest.param(plain_pdf(stream[:9000], f"{EIGHT_BITS}/Filter/{name}Decode"), id=name)
    yield pytest.param(plain_pdf(b"nonsense", f"{EIGHT_BITS}/Filter/JPXDecode"), id="JPX")
    yield pytest.param(plain_pdf(b"", "").replace(b"5 0 obj", b"7 0 obj"), id="image lost")
    yield pytest.param(pdf(scan_at(GREY))[:20_000], id="cut short")
    yield pytest.param(b"%PDF-1.7\n", id="header alone")


@pytest.mark.parametrize("data", list(damaged_pdfs()))
def test_a_damaged_pdf_never_passes_for_a_blank_page(data):
    with pytest.raises(BadFileError, match=r"a\.pdf: truncated or damaged"):
        Scan(data, "a.pdf").grey()


def test_limits_hold_for_pages_their_images_and_their_number():
    huge = plain_pdf(b"", EIGHT_BITS).replace(b"Width 171/Height 233", b"Width 30000/Height 30000")
    with pytest.raises(BadFileError, match="900 megapixels is over the limit"):
        Scan(huge, "a").grey()
    with pytest.raises(BadFileError, match="1600 megapixels is over the limit"):
        Scan(pdf(lambda canvas: None, size=(14400, 14400)), "a").grey()
    with pytest.raises(BadFileError, match="over the limit of 2 pages"):
        Scan(pdf(*[scan_at(GREY)] * 3), "a", Limits(frames=2))
