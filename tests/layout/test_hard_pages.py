"""Pages that once came out blank, twice over, in scraps or in the wrong order."""

import cv2
import numpy as np
import pytest
from drawn_pages import PROSE, drawing, on_card, on_sheet, rotated, side_by_side, typeset
from rapidfuzz.distance import Levenshtein
from scan_forms import bleed_through, odd_pages, saved
from support import example

from inkbeam.layout.overlaps import merge_looks
from inkbeam.layout.scans import segment_file
from inkbeam.schemas.geometry import LineShape
from inkbeam.schemas.records import PageRef, Source

CAPITALS = [line.upper() for line in PROSE]


@pytest.fixture
def read(networks, tmp_path):
    def read(grey):
        (path := tmp_path / "a.bmp").write_bytes(saved(grey, "BMP"))
        (page,) = segment_file(PageRef(Source(str(path), 0, 0), 0, 1, "", 1), networks, False)
        return networks.recognize(page)

    return read


def assert_reads(page, lines, errors=0.15):
    """Each line comes once and in its place, with no more than this share of errors."""
    found = [posteriors.greedy_text() for posteriors in page.posteriors]
    assert len(found) == len(lines), found
    for own, true in zip(found, lines, strict=True):
        assert Levenshtein.distance(own.lower(), true.lower()) <= errors * len(true), found


@pytest.mark.parametrize("fixed_pitch", [False, True])
@pytest.mark.parametrize("lines", [PROSE, CAPITALS], ids=["plain", "capitals"])
@pytest.mark.parametrize("leading", [0.95, 1.2])
def test_close_set_type_is_read_once(read, lines, leading, fixed_pitch):
    page = read(typeset(lines * 2, leading=leading, fixed_pitch=fixed_pitch))
    assert_reads(page, lines * 2)
    assert page.rotation == 0


@pytest.mark.parametrize("lines", [PROSE, CAPITALS], ids=["plain", "capitals"])
@pytest.mark.parametrize("degrees", [90, 180, 270])
def test_turned_type_is_set_upright(read, lines, degrees):
    page = read(rotated(typeset(lines), degrees))
    assert_reads(page, lines)
    assert page.rotation == degrees


@pytest.mark.parametrize("degrees", [-58, -45, -30, 20, 38, 45, 52, 70, 135, 205])
def test_a_page_is_read_in_order_at_any_skew(read, degrees):
    assert_reads(read(rotated(typeset(PROSE), degrees, 255 * (degrees % 2))), PROSE)


@pytest.mark.parametrize("degrees", [-45, 45])
def test_the_lines_of_a_skewed_page_lie_on_its_writing(read, degrees):
    grey = rotated(typeset(PROSE, size=70), degrees)
    covered = np.zeros_like(grey)
    for line in read(grey).lines:
        cv2.fillPoly(covered, [np.rint(line.shape.polygon).astype(np.int32)], 1)
    assert covered[grey < 128].mean() > 0.97


@pytest.mark.parametrize("degrees", [-70, -45, -30, 20, 45, 60, 90])
@pytest.mark.parametrize("count", [1, 2])
def test_a_slanted_note_is_whole_and_follows_the_text(read, degrees, count):
    note = ["paid in full on the third of May", "and entered in the great book"][:count]
    assert_reads(read(side_by_side(rotated(typeset(note), degrees), typeset(PROSE))), PROSE + note)


@pytest.mark.parametrize("gutter", [26, 40])
def test_close_columns_are_read_one_after_the_other(read, gutter):
    left, right = (typeset(lines, margin=gutter // 2) for lines in (PROSE, PROSE[::-1]))
    assert_reads(read(side_by_side(left, right)), PROSE + PROSE[::-1])


@pytest.mark.parametrize("pen", [2, 5])
def test_a_page_that_is_crossed_out_keeps_its_lines(read, pen):
    grey = typeset(PROSE * 2)
    height, width = grey.shape
    for start, end in ((0.2, 0.8), (0.8, 0.2), (0.48, 0.52)):
        cv2.line(grey, (int(start * width), 9), (int(end * width), height - 9), 40, pen)
    assert_reads(read(grey), PROSE * 2, errors=0.25)


@pytest.mark.parametrize("pen", [3, 5])
@pytest.mark.parametrize("margin", [0, 200])
def test_one_line_by_a_thick_pen_is_read(read, pen, margin):
    grey, lines = example("letter")
    line = max(lines, key=lambda line: len(line.text))
    (left, y), (right, _) = line.baseline[[0, -1]].astype(int)
    large = cv2.resize(grey[y - 32 : y + 14, left - 6 : right + 6], None, fx=2, fy=2)
    bitmap = cv2.threshold(large, 0, 255, cv2.THRESH_OTSU)[1]
    thick = cv2.erode(bitmap, cv2.getStructuringElement(cv2.MORPH_ELLIPSE, (pen, pen)))
    assert_reads(read(np.pad(thick, margin, constant_values=255)), [line.text], errors=0.4)


@pytest.mark.parametrize("lines", [PROSE[:1], CAPITALS[:3]], ids=["one line", "capitals"])
def test_type_on_grainy_card_is_read(read, lines):
    assert_reads(read(on_card(typeset(lines, leading=3, margin=200, fixed_pitch=True))), lines)


@pytest.mark.parametrize("size", [22, 50, 130])
@pytest.mark.parametrize("word", ["Phone", "INVOICE", "THE END", "1937"])
@pytest.mark.parametrize("is_cropped", [False, True])
def test_a_lone_word_is_read_at_any_size(read, word, size, is_cropped):
    grey = typeset([word], size, font="VeraBd.ttf" if size == 50 else "Vera.ttf", margin=size // 4)
    assert_reads(read(grey if is_cropped else on_sheet(grey)), [word], errors=0.3)


def test_a_title_page_is_read_in_all_its_sizes(read):
    lines = ["A TREATISE", "NAVIGATION", "with directions for the use of the quadrant", "LONDON"]
    assert_reads(read(typeset(lines, [60, 120, 28, 50], leading=2.2, margin=150)), lines)


@pytest.mark.parametrize("strength", [0.2, 0.3, 0.4])
@pytest.mark.parametrize("size", [26, 32])
@pytest.mark.parametrize("fixed_pitch", [False, True])
def test_type_that_shows_through_is_neither_text_nor_ink(read, strength, size, fixed_pitch):
    page = read(bleed_through(typeset(PROSE * 2, size, fixed_pitch=fixed_pitch), strength, blur=1))
    assert (page.lines, page.has_ink) == ((), False)


@pytest.mark.parametrize("fixed_pitch", [False, True])
def test_faint_type_that_is_upside_down_is_not_taken_for_bleed_through(read, fixed_pitch):
    verso = bleed_through(typeset(PROSE, 32, fixed_pitch=fixed_pitch), 0.4, blur=1)
    assert_reads(read(verso[::-1].copy()), PROSE)


@pytest.mark.parametrize("name", ["plain", "grain", "dust", "ruled", "black border", "dusty film"])
def test_a_blank_page_has_no_ink(read, name):
    assert not read(odd_pages(shape=(1000, 900))[name]).has_ink


@pytest.mark.parametrize("is_negative", [False, True])
def test_a_drawing_has_ink_but_no_text(read, is_negative):
    page = read(255 - drawing() if is_negative else drawing())
    assert (page.lines, page.has_ink) == ((), True)


def shape(start, end, belief):
    return LineShape(np.array([start, end], float), np.zeros((0, 2)), 50, 15, belief=belief)


def test_of_two_lines_on_the_same_writing_the_surer_stays():
    upright, upside_down = shape((0, 100), (600, 100), 0.98), shape((600, 82), (0, 82), 0.9)
    below = shape((600, 130), (0, 130), 0.9)
    assert merge_looks([[upright], [upside_down, below]]) == [upright, below]


def test_a_whole_note_beats_its_scraps():
    scrap, whole = shape((90, 205), (130, 175), 0.99), shape((0, 300), (300, 0), 0.9)
    assert merge_looks([[scrap], [whole]]) == [whole]


def test_a_line_written_crosswise_over_others_stays():
    rows = [shape((0, y), (600, y), 0.98) for y in range(40, 400, 40)]
    assert len(merge_looks([rows, [shape((300, 380), (300, 20), 0.8)]])) == len(rows) + 1


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("name", ["dust", "1-bit speckle", "mottled"])
def test_specks_are_not_taken_for_ditto_marks(read, name, seed):
    assert not read(odd_pages(seed + 2)[name]).lines


@pytest.mark.parametrize("name", ["dust", "1-bit speckle"])
def test_specks_on_a_written_page_give_no_lines(read, name):
    grey, text = odd_pages(3)[name].copy(), typeset(PROSE)
    corner = grey[: len(text), : text.shape[1]]
    np.minimum(corner, text[:, : corner.shape[1]], out=corner)
    assert_reads(read(grey), PROSE)
