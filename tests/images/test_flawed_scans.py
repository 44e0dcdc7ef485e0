import io
import zlib

import cv2
import numpy as np
import pytest
from pdf_forms import at, grey_image, image, one_page
from PIL import Image
from scan_forms import frame, saved, sepia, tiff
from support import example

from inkbeam.images.scan import Scan
from inkbeam.images.volumes import count_pages
from inkbeam.inputs.sources import is_page
from inkbeam.schemas.errors import BadFileError
from inkbeam.schemas.limits import Limits
from inkbeam.schemas.records import Source
from inkbeam.schemas.settings import Settings
from inkbeam.transforms.count_pages import _Count

GREY = np.random.default_rng(0).integers(0, 256, (96, 77), np.uint8)
JPEGS = {
    "grey": saved(GREY, "JPEG"),
    "colour": saved(sepia(GREY), "JPEG"),
    "restarts": saved(GREY, "JPEG", restart_marker_rows=1),
    "progressive": saved(sepia(GREY), "JPEG", progressive=True),
}
END = b"\xff\xd9"


def grey(data):
    return Scan(data, "a").grey()


def in_pdf(jpeg, name="grey"):
    space = "Gray" if name in ("grey", "restarts") else "RGB"
    entries = f"/ColorSpace/Device{space}/BitsPerComponent 8/Filter/DCTDecode"
    return one_page((77, 96), at(5, 0, 0, 77, 96), image(GREY.shape, jpeg, entries))


def with_height(jpeg, height):
    size = (96).to_bytes(2) + (77).to_bytes(2)
    return jpeg.replace(size, height.to_bytes(2) + size[2:], 1)


@pytest.mark.parametrize("lost", [1, 2])
@pytest.mark.parametrize("name", JPEGS)
def test_a_jpeg_needs_no_end_marker(name, lost):
    jpeg = JPEGS[name]
    assert np.array_equal(grey(jpeg[:-lost]), grey(jpeg))
    assert np.array_equal(grey(in_pdf(jpeg[:-lost], name)), grey(in_pdf(jpeg, name)))
    assert Scan(jpeg[:-lost], "a").sound_jpeg((77, 96)) == jpeg


@pytest.mark.parametrize("name", JPEGS)
def test_a_jpeg_that_lacks_pixels_is_refused_wherever_it_was_cut(name):
    jpeg = JPEGS[name]
    last_scan = jpeg.rindex(b"\xff\xda")
    for length in (*range(700, len(jpeg) - 9, 197), len(jpeg) - 9, last_scan):
        for data in (jpeg[:length], in_pdf(jpeg[:length], name)):
            with pytest.raises(BadFileError, match="damaged"):
                grey(data)


def test_a_cut_is_noticed_at_a_restart_and_before_an_end_marker():
    jpeg = JPEGS["restarts"]
    for data in (jpeg[: jpeg.rindex(b"\xff\xd2")], JPEGS["grey"][:2000] + END):
        for form in (data, in_pdf(data)):
            with pytest.raises(BadFileError, match="damaged"):
                grey(form)


@pytest.mark.parametrize("height", [0, 500, 65000, 65535])
@pytest.mark.parametrize("name", ["grey", "colour", "restarts"])
def test_a_jpeg_has_the_height_of_its_data(name, height):
    jpeg = JPEGS[name]
    wrong = with_height(jpeg, height)
    counted = wrong[:-2] + b"\xff\xdc\0\x04" + (96).to_bytes(2) + END
    assert np.array_equal(grey(wrong), grey(jpeg)) and np.array_equal(grey(counted), grey(jpeg))
    assert np.array_equal(grey(in_pdf(wrong, name)), grey(in_pdf(jpeg, name)))


def test_a_jpeg_that_was_stored_at_its_wrong_height_is_shown_so():
    assert Scan(with_height(JPEGS["grey"], 500), "a").picture(0, (77, 500)).size == (77, 500)


def test_a_page_that_ends_in_middle_grey_is_whole():
    assert (grey(saved(np.full((50, 50), 128, np.uint8), "JPEG")) == 128).all()


def test_flate_data_needs_its_pixels_and_no_checksum():
    def read(data):
        return grey(one_page((77, 96), at(5, 0, 0, 77, 96), grey_image(GREY, data=data)))

    whole, packer = zlib.compress(GREY.tobytes()), zlib.compressobj()
    unfinished = packer.compress(GREY.tobytes()) + packer.flush(zlib.Z_SYNC_FLUSH)
    for data in (whole[:-4], whole[:-4] + bytes(4), unfinished):
        assert np.array_equal(read(data), GREY)
    for data in (whole[:-30], zlib.compress(GREY[:48].tobytes())):
        with pytest.raises(BadFileError, match="cut short"):
            read(data)


def levels(page, method=cv2.INTER_AREA, factors=(1, 2, 4)):
    height, width = page.shape
    sizes = [(-(-width // factor), -(-height // factor)) for factor in factors]
    return [frame(cv2.resize(page, size, interpolation=method)) for size in sizes]


@pytest.mark.parametrize("factors", [(1, 2, 4, 8), (1, 3), (2, 1)])
@pytest.mark.parametrize("method", [cv2.INTER_AREA, cv2.INTER_NEAREST])
def test_the_unmarked_levels_of_a_pyramid_are_not_pages(method, factors):
    pages = [example(name)[0] for name in ("letter", "register")]
    scan = Scan(tiff(*(own for page in pages for own in levels(page, method, factors))), "a")
    assert scan.frame_count == 2
    assert all(np.array_equal(scan.grey(n), page) for n, page in enumerate(pages))


def test_a_smaller_page_that_differs_by_a_few_words_is_a_page():
    page = example("letter")[0]
    other = cv2.putText(page.copy(), "Paid in full", (300, 60), cv2.FONT_HERSHEY_SIMPLEX, 1, 0, 2)
    assert Scan(tiff(frame(page), *levels(other, factors=[2])), "a").frame_count == 2


def test_a_pyramid_that_was_stored_as_pages_is_shown_so_and_read_again_as_one(tmp_path):
    (path := tmp_path / "a.tif").write_bytes(data := tiff(*levels(page := example("letter")[0])))
    assert Scan(data, "a", stored_count=3).picture(1).height == -(-len(page) // 2)
    assert count_pages(Source(str(path), 0, 0), Limits()) == 1
    counter, stored = (
        _Count(Settings(), np.inf),
        Source(str(path), 0, 0, frame_count=3, frames=(1,)),
    )
    counter.start_bundle()
    (source,) = [*counter.process(stored), *(own.value for own in counter.finish_bundle())]
    assert (source.frame_count, source.frames) == (1, None)


@pytest.mark.parametrize("tiled", [False, True])
def test_a_tiff_may_be_compressed_with_webp(tiled):
    colour = np.asarray(sepia(GREY))
    tags = frame(colour)[0] | {259: 50001} | ({322: 64, 323: 64} if tiled else {278: 64})
    padded = np.pad(colour, [(0, 32), (0, 51), (0, 0)])
    pieces = [padded[y : y + 64, x : x + 64] for y in (0, 64) for x in (0, 64)]
    files = [
        saved(own, "WEBP", lossless=True) for own in (pieces if tiled else np.split(colour, [64]))
    ]
    assert np.array_equal(Scan(tiff((tags, files)), "a").picture(), colour)
    with pytest.raises(BadFileError, match="damaged"):
        grey(tiff((tags, [*files[:-1], files[-1][:99]])))


def test_a_cameras_mpo_is_one_page():
    data = saved(GREY, "MPO", save_all=True, append_images=[Image.new("L", (77, 96))])
    scan = Scan(data, "a")
    assert is_page("a.MPO") and scan.frame_count == 1
    assert np.array_equal(scan.grey(), Image.open(io.BytesIO(JPEGS["grey"])))
