import numpy as np
import pytest
from pdf_forms import at, grey_image, one_page, stencil, typed

from inkbeam.images.scan import Scan
from inkbeam.schemas.errors import BadFileError
from inkbeam.schemas.limits import Limits

PAPER = np.random.default_rng(0).random((400, 300)) > 0.3
SCAN = (PAPER * 255).astype(np.uint8)
GROUND, INK = np.full((40, 30), 255, np.uint8), np.zeros((100, 75), np.uint8)
PAGE = (150, 200)  # at which the scan has 144 dpi
WHOLE = at(5, 0, 0, *PAGE)


def grey(*parts, **options):
    return Scan(one_page(*parts, **options), "a.pdf").grey()


@pytest.mark.parametrize("with_ground", [True, False])
@pytest.mark.parametrize("key", ["Mask", "SMask"])
def test_a_layered_scan_is_drawn_as_sharp_as_its_mask(key, with_ground):
    mask = stencil(PAPER) if key == "Mask" else grey_image(255 - SCAN)
    objects = grey_image(GROUND), grey_image(INK, f"/{key} 7 0 R"), mask
    assert np.array_equal(grey(PAGE, WHOLE * with_ground + at(6, 0, 0, *PAGE), *objects), SCAN)


def test_a_small_stencil_sharpens_a_coarse_ground_and_a_logo_does_not():
    content = WHOLE + at(6, 10, 170, 50, 10)
    drawn = grey(PAGE, content, grey_image(GROUND), stencil(PAPER[:20, :100]))
    assert drawn.shape == SCAN.shape and np.array_equal(drawn[40:60, 20:120], SCAN[:20, :100])
    assert grey(PAGE, content, grey_image(SCAN), grey_image(SCAN[:60])).shape == SCAN.shape


def test_a_mask_counts_towards_the_limit_and_must_be_whole():
    layers = WHOLE, grey_image(INK, "/SMask 6 0 R")
    with pytest.raises(BadFileError, match="megapixels is over the limit"):
        Scan(one_page(PAGE, *layers, grey_image(SCAN)), "a", Limits(megapixels=0.1)).grey()
    with pytest.raises(BadFileError, match="cut short"):
        grey(PAGE, *layers, grey_image(SCAN, data=b"x\x9c\x01"))


@pytest.mark.parametrize("marks", [typed("Register", 20, 100), "20 99 9 9 re f " * 12])
def test_what_is_typed_over_a_coarse_image_is_drawn_at_200_dpi(marks):
    drawn = grey(PAGE, at(5, 10, 10, 130, 180) + marks, grey_image(GROUND))
    assert drawn.shape == (556, 417) and drawn.min() < 50


def test_a_typed_page_with_a_picture_is_drawn_whole():
    text = "".join(typed("The minutes of the council", 10, y) for y in range(110, 190, 12))
    drawn = grey(PAGE, at(5, 0, 0, 150, 100) + text, grey_image(SCAN[:200]))
    assert drawn.shape == (556, 417) and drawn[:250].min() < 50


@pytest.mark.parametrize(
    "content",
    [
        at(5, 0, 20, *PAGE) + typed("A library's footer", 5, 5, 6),
        typed("text under the image", 20, 100) + at(5, 0, 20, *PAGE),
        at(5, 0, 20, *PAGE) + typed("unseen", 20, 100, mode=3),
    ],
)
def test_a_footer_or_hidden_text_leaves_the_scan_as_it_is(content):
    assert np.array_equal(grey((150, 220), content, grey_image(SCAN)), SCAN)


def test_a_page_that_was_stored_as_its_image_alone_is_shown_so():
    content = at(5, 0, 0, 150, 100) + typed("Register", 20, 50, 3)
    scan = Scan(one_page(PAGE, content, grey_image(SCAN[:200])), "a")
    assert scan.picture().size == (417, 556)
    assert np.mean(np.asarray(scan.picture(0, (300, 200)).convert("L")) == SCAN[:200]) > 0.99
    assert scan.place(0, (300, 200)).sheet.tolist() == [[0, -200], [300, 200]]
    assert scan.place(0, (417, 556)).sheet.round().tolist() == [[0, 0], [417, 556]]
