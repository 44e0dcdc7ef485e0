import hashlib
import shutil

import cv2
import numpy as np
import pytest
from scan_forms import bleed_through, frame, odd_pages, pdf_of, saved, tiff
from support import LETTER, example

from inkbeam.entities.dates import is_date_heading
from inkbeam.layout.scans import segment_file
from inkbeam.layout.table_records import find_records
from inkbeam.schemas.errors import SetupError, UsageError
from inkbeam.schemas.limits import Limits
from inkbeam.schemas.records import Failure, Page, PageRef, Source

ODD_PAGES = odd_pages(shape=(1000, 900))


@pytest.fixture(scope="module")
def read(networks, tmp_path_factory):
    """The outcomes of a file, of a file's content or of pixels, as far as their greedy text."""
    folder = tmp_path_factory.mktemp("scans")

    def read(scan, from_xml=False, using=networks, **limits):
        if isinstance(scan, np.ndarray | bytes):
            (folder / "a.tif").write_bytes(scan if isinstance(scan, bytes) else tiff(frame(scan)))
            scan = folder / "a.tif"
        ticket = PageRef(Source(str(scan), 0, 0), 0, 1, "batch", 1)
        outcomes = segment_file(ticket, using, from_xml, Limits(**limits))
        return [networks.recognize(o) if isinstance(o, Page) else o for o in outcomes]

    return read


def texts(page):
    return [posteriors.greedy_text() for posteriors in page.posteriors]


def records(page):
    return find_records([line.shape for line in page.lines], texts(page), is_date_heading)


@pytest.fixture(scope="module")
def letter(read):
    (page,) = read(LETTER)
    assert len(page.lines) == len(example("letter")[1]) and page.rotation == 0
    return page


@pytest.fixture(scope="module")
def register(read):
    (page,) = read(example("register")[0])
    assert max(len(set(record.columns)) for record in records(page)) > 2
    return page


@pytest.mark.parametrize(("degrees", "negative"), [(0, 1), (90, 0), (180, 0), (180, 1), (270, 0)])
def test_a_turned_or_negative_page_reads_as_the_upright_one(read, register, degrees, negative):
    grey = example("register")[0]
    scanned = np.rot90(255 - grey if negative else grey, degrees // 90)
    (page,) = read(scanned)
    assert (page.rotation, page.height, page.width) == (degrees, *scanned.shape)
    assert texts(page) == texts(register) and records(page) == records(register)
    # Each point lies on the pixel that it lies on in the upright page.
    numbers = np.rot90(np.arange(grey.size).reshape(grey.shape), degrees // 90)
    for line, upright in zip(page.lines, register.lines, strict=True):
        x, y = line.shape.baseline.astype(int).T
        rows, columns = np.divmod(numbers[y, x], grey.shape[1])
        assert np.abs(np.column_stack([columns, rows]) - upright.shape.baseline).max() <= 1


def test_given_lines_are_read_on_a_negative(read, tmp_path):
    (tmp_path / "a.png").write_bytes(saved(255 - example("letter")[0], "PNG"))
    shutil.copy(LETTER.with_suffix(".xml"), tmp_path / "a.xml")
    assert texts(*read(tmp_path / "a.png", from_xml=True)) == texts(*read(LETTER, from_xml=True))


def test_white_marks_on_a_black_border_do_not_make_a_negative(read, letter):
    grey = np.pad(example("letter")[0] // 3 + 150, 150)
    grey[20:130, ::14] = grey[20:130, 1::14] = grey[20:130, 2::14] = 255
    assert len(*(page.lines for page in read(grey))) >= len(letter.lines)


def test_a_pdf_gives_each_page_the_text_of_its_image(read, letter):
    grey = example("letter")[0]
    first, second = read(pdf_of(grey, grey[:9, :9]))
    assert texts(first) == texts(letter) and not second.lines
    assert [(page.ticket.frame, page.ticket.frame_count) for page in (first, second)] == [
        (0, 2),
        (1, 2),
    ]


@pytest.mark.parametrize("name", ODD_PAGES)
def test_an_odd_page_gives_no_text(read, name):
    (page,) = read(ODD_PAGES[name])
    assert (texts(page), page.rotation) == ([], 0)


@pytest.mark.parametrize("strength", [0.25, 0.5, 0.8])
@pytest.mark.parametrize("name", ["letter", "register"])
def test_bleed_through_gives_no_text(read, name, strength):
    assert texts(*read(bleed_through(example(name)[0], strength, blur=1))) == []


def test_writing_is_kept_and_bleed_through_dropped_on_a_double_page(read, letter):
    grey = example("letter")[0]
    (page,) = read(np.hstack([grey, bleed_through(grey, 0.4, blur=1)]))
    assert len(page.lines) == len(letter.lines)
    assert all(line.shape.baseline[:, 0].max() < grey.shape[1] for line in page.lines)


def test_pencil_as_faint_as_bleed_through_is_read(read, letter):
    grey = example("letter")[0]
    (page,) = read(np.hstack([grey, cv2.convertScaleAbs(grey, alpha=0.25, beta=170)]))
    assert len(page.lines) == 2 * len(letter.lines)


def test_a_few_letters_on_an_empty_page_are_read(read):
    grey, lines = example("letter")
    line = next(line for line in lines if line.text.startswith("wri"))
    x, y = line.baseline[0].astype(int)
    word = grey[y - 30 : y + 12, x - 5 : x + 70]
    (text,) = texts(*read(np.pad(word, 300, constant_values=np.median(word))))
    assert "ri" in text


def test_each_frame_has_one_outcome(read):
    blank = np.full((50, 70), 200, np.uint8)
    outcomes = read(tiff(frame(blank), frame(blank, {256: 30000, 257: 30000}), frame(blank)))
    assert [type(outcome) for outcome in outcomes] == [Page, Failure, Page]
    assert [outcome.ticket.frame for outcome in outcomes] == [0, 1, 2]


def test_a_large_file_is_left_on_the_disk_and_refused_unread_past_the_limit(read, tmp_path):
    with open(path := tmp_path / "a.tif", "wb") as file:
        file.write(tiff(frame(np.zeros((9, 9), np.uint8))))
        file.truncate(40 * 2**20)
        file.flush()
        assert read(path)[0].sha256 == hashlib.sha256(path.read_bytes()).hexdigest()
        file.truncate(5 * 2**30)
    assert "5,120 MB is over the limit of 4,096 MB" in read(path)[0].reason


@pytest.mark.parametrize("from_xml", [False, True])
def test_too_many_lines_are_refused(read, from_xml):
    assert "lines is over the limit of 5 a page" in read(LETTER, from_xml, lines=5)[0].reason


def test_an_overlong_line_or_xml_file_is_refused(read, tmp_path):
    (tmp_path / "a.png").write_bytes(saved(np.tile(example("letter")[0][200:300], 24), "PNG"))
    line = '<TextLine><Baseline points="0,50 21000,50"/></TextLine>'
    (tmp_path / "a.xml").write_text(f"<PcGts><Page>{line}</Page></PcGts>")
    assert "characters is over the limit of 1,000" in read(tmp_path / "a.png", True)[0].reason
    with open(tmp_path / "a.xml", "wb") as file:
        file.truncate(2**32)
    assert "XML is over the limit of 64 MB" in read(tmp_path / "a.png", True)[0].reason


@pytest.mark.parametrize("value", [0, -1, float("nan"), float("inf")])
def test_a_limit_must_be_a_positive_number(value):
    with pytest.raises(UsageError, match="decode seconds"):
        Limits(decode_seconds=value)


def test_a_fault_of_the_set_up_during_a_probe_is_not_the_pages(read, networks):
    class ServerDown:
        heat_maps = networks.heat_maps
        judge = property(lambda self: self)

        def log_probs(self, strips):
            raise SetupError("the server is down")

    with pytest.raises(SetupError):
        read(bleed_through(example("letter")[0], 0.8, blur=1), using=ServerDown())
