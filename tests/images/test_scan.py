import io
import tracemalloc

import cv2
import numpy as np
import pytest
from PIL import Image, ImageOps
from scan_forms import LOSSLESS, LOSSY, ONE_BIT, frame, lab, saved, sepia, tiff, wide

from inkbeam.images.scan import Scan
from inkbeam.schemas.errors import BadFileError
from inkbeam.schemas.limits import Limits

GREY = np.add.outer(np.arange(96), np.arange(161)).clip(0, 255).astype(np.uint8)


@pytest.mark.parametrize(
    ("kind", "mode"),
    [("PNG", m) for m in ("L", "RGB", "RGBA", "P", "LA")]
    + [("TIFF", m) for m in ("L", "RGB", "CMYK")]
    + [("WEBP", "RGB"), ("JPEG2000", "L")],
)
def test_lossless_files_give_the_same_pixels(kind, mode):
    data = saved(Image.fromarray(GREY).convert(mode), kind, lossless=True)
    assert np.array_equal(Scan(data, "misnamed.jpg").grey(), GREY)


@pytest.mark.parametrize("bits", [12, 16])
@pytest.mark.parametrize("kind", ["PNG", "TIFF"])
def test_deep_grey_is_scaled_by_the_bits_in_use(kind, bits):
    deep = Image.fromarray(GREY.astype(np.uint16) << (bits - 8))
    assert np.array_equal(Scan(saved(deep, kind), "a").grey(), GREY)


@pytest.mark.parametrize("kind", ["JPEG", "PNG", "TIFF", "WEBP"])
def test_exif_orientation_is_applied(kind):
    exif = Image.Exif()
    exif[0x0112] = 6
    data = saved(Image.fromarray(np.rot90(GREY)).convert("RGB"), kind, exif=exif)
    assert np.abs(Scan(data, "a").grey().astype(int) - GREY).mean() < 2


def test_transparent_paper_is_white():
    assert Scan(saved(Image.new("RGBA", (4, 4)), "PNG"), "a").grey().min() == 255


def test_each_frame_of_a_tiff_is_a_page():
    frames = [Image.fromarray(GREY), Image.fromarray(GREY[:50])]
    scan = Scan(saved(frames[0], "TIFF", save_all=True, append_images=frames[1:]), "a")
    assert [scan.grey(n).shape for n in range(scan.frame_count)] == [(96, 161), (50, 161)]


@pytest.mark.parametrize("compression", [None, "tiff_lzw"])
def test_a_tiff_cut_short_never_passes_for_a_shorter_one(compression):
    page = Image.fromarray(GREY)
    data = saved(page, "TIFF", save_all=True, append_images=[page, page], compression=compression)
    for length in range(50, len(data) - 100, len(data) // 97):
        with pytest.raises(BadFileError):
            scan = Scan(data[:length], "a")
            for n in range(scan.frame_count):
                scan.grey(n)


@pytest.mark.parametrize("kind", ["JPEG", "PNG", "TIFF", "WEBP", "JPEG2000", "BMP", "GIF"])
def test_truncated_files_are_refused(kind):
    noise = np.random.default_rng(0).integers(0, 255, (200, 200), np.uint8)
    data = saved(Image.fromarray(noise), kind)
    with pytest.raises(BadFileError, match=r"a\.img: .*damaged"):
        Scan(data[: len(data) // 2], "a.img").grey()


def test_an_image_over_the_limit_is_refused():
    with pytest.raises(BadFileError, match="4 megapixels is over the limit of 1"):
        Scan(saved(Image.new("1", (2000, 2000)), "PNG"), "a", Limits(megapixels=1)).grey()


def test_damaged_exif_does_not_spoil_a_sound_jpeg():
    data = saved(Image.fromarray(GREY), "JPEG", exif=b"Exif\0\0II*\0\x08\0\0\0\x05\0\x12")
    assert Scan(data, "a").grey().shape == GREY.shape


def test_deep_grey_with_white_as_zero_is_not_a_negative():
    data = saved(Image.fromarray((255 - GREY).astype(np.uint16) << 8), "TIFF")
    black_is_zero = b"\x06\x01\x03\0\x01\0\0\0\x01"
    assert np.array_equal(
        Scan(data.replace(black_is_zero, black_is_zero[:-1] + b"\0"), "a").grey(), GREY
    )


@pytest.mark.parametrize("form", LOSSLESS)
def test_each_lossless_form_gives_the_same_pixels(form):
    scan = Scan(LOSSLESS[form](GREY), "a")
    assert scan.frame_count == 1 and np.array_equal(scan.grey(), GREY)
    assert np.array_equal(scan.picture().convert("L"), GREY)


@pytest.mark.parametrize("form", LOSSY)
def test_each_lossy_form_gives_the_same_picture(form):
    scan = Scan(LOSSY[form](GREY), "a")
    for grey in (scan.grey(), np.asarray(scan.picture().convert("L"))):
        assert grey.shape == GREY.shape and np.corrcoef(grey.ravel(), GREY.ravel())[0, 1] > 0.998


@pytest.mark.parametrize("form", ONE_BIT)
def test_one_bit_gives_its_bitmap_in_either_polarity(form):
    data = ONE_BIT[form](Image.fromarray(GREY > 99))
    assert np.array_equal(Scan(data, "a").grey(), (GREY > 99) * 255)


@pytest.mark.parametrize("kind", ["PNG", "TIFF"])
@pytest.mark.parametrize("orientation", range(10))
def test_every_orientation_is_shown_as_a_viewer_shows_it(kind, orientation):
    exif = Image.Exif()
    exif[0x0112] = orientation
    data = saved(sepia(GREY), kind, exif=exif)
    shown = ImageOps.exif_transpose(Image.open(io.BytesIO(data)))
    scan = Scan(data, "a")
    assert np.array_equal(scan.picture(), shown) and np.array_equal(scan.grey(), shown.convert("L"))


def test_a_picture_keeps_its_colour_after_the_grey_was_taken():
    scan = Scan(saved(sepia(GREY), "JPEG"), "a")
    scan.grey()
    assert scan.picture().mode == "RGB"


def test_thumbnails_and_masks_are_not_pages():
    large, small = np.tile(GREY, (5, 5)), GREY[:40, :40]
    frames = [
        frame(large),
        frame(large[::5, ::5]),
        frame(large, {254: 4, 262: 4}),
        frame(small, {254: 2}),
        frame(GREY, {255: 2}),
    ]
    scan = Scan(tiff(*frames), "a")
    assert [scan.grey(n).shape for n in range(scan.frame_count)] == [large.shape, small.shape]


def test_a_bad_frame_costs_no_other_in_whatever_order_they_are_read():
    damaged = frame(GREY, {259: 8})
    scan = Scan(tiff(frame(GREY), damaged, frame(GREY, {258: 7}), frame(255 - GREY)), "a")
    for n in (0, 1, 1, 2, 3, 0, 0, 2, 3):
        if n in (1, 2):
            with pytest.raises(BadFileError, match="damaged"):
                scan.grey(n)
        else:
            assert np.array_equal(scan.grey(n), 255 - GREY if n else GREY)


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"", "empty"),
        (b"<html>Not found</html>", "not a JPEG, PNG"),
        (tiff(frame(GREY, {50706: 1})), "raw file"),
        (tiff(frame(GREY, {258: 7})), "not supported"),
        (tiff(frame(GREY, {256: 30000, 257: 30000})), "900 megapixels is over the limit of 400"),
        (tiff(*[frame(GREY[:1, :1])] * 10_001), "over the limit of 10,000 pages"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_cannot_be_read_is_refused_by_its_cause(data, cause):
    with pytest.raises(BadFileError, match=cause):
        Scan(data, "a").grey()


def test_a_list_of_pages_that_runs_in_a_ring_ends():
    data = tiff(frame(GREY))
    assert Scan(data[:-4] + data[4:8], "a").frame_count == 1


def test_a_page_is_converted_without_copies_of_the_whole():
    data = saved(Image.new("I;16", (4000, 4000), 4095), "PNG", compress_level=1)
    tracemalloc.start()
    grey = Scan(data, "a").grey()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert grey.min() == 255 and peak < 2 * grey.size


def deep(kind, values, samples):
    values = np.dstack([values] * 3 + [np.full_like(values, 0xFFFF)])[..., :samples]
    if kind == "tif":
        return tiff(
            frame(
                values if samples > 1 else values[..., 0], {262: 2, 338: 2} if samples > 3 else {}
            )
        )
    lossless = [cv2.IMWRITE_JPEG2000_COMPRESSION_X1000, 1000] if kind == "jp2" else []
    return cv2.imencode(f".{kind}", values, lossless)[1].tobytes()


@pytest.mark.parametrize("samples", [1, 3, 4])
@pytest.mark.parametrize("kind", ["tif", "png", "jp2"])
@pytest.mark.parametrize("bits", [12, 16])
def test_deep_pixels_survive_white_fill_and_a_hot_pixel(bits, kind, samples):
    grey = np.tile(GREY, (4, 2))
    values = wide(grey) << (bits - 8)
    values[:9], grey[:9] = 0xFFFF, 255
    values[50, 50], grey[50, 50] = 0xFF00 if bits == 16 else 40_000, 255
    assert np.array_equal(Scan(deep(kind, values, samples), "a").grey(), grey)


@pytest.mark.parametrize(("ink", "paper"), [(0, 255), (12, 255), (255, 0), (200, 12)])
def test_a_few_strokes_in_sixteen_bits_are_not_taken_for_fill_or_hot_pixels(ink, paper):
    grey = np.full((400, 400), paper, np.uint8)
    grey[50, 50:70] = ink
    for samples in (1, 3):
        assert np.array_equal(Scan(deep("png", wide(grey) * 257, samples), "a").grey(), grey)


@pytest.mark.parametrize("order", "<>")
def test_rarer_kinds_of_tiff_give_the_same_pixels(order):
    values = (wide(GREY) << 8).astype(f"{order}u2")
    colour = np.dstack([values] * 3)
    for kind in [
        (frame(colour, {284: 2})[0], [values.tobytes()] * 3),
        frame((0xFFFF - values).astype(values.dtype), {262: 0}),
        frame(np.dstack([GREY, GREY * 0 + 255]), {262: 1, 338: 1}),
    ]:
        assert np.array_equal(Scan(tiff(kind, order=order), "a").grey(), GREY)


@pytest.mark.parametrize("order", "<>")
def test_lab_in_sixteen_bits_is_read_as_in_eight(order):
    shallow = np.frombuffer(lab(GREY).tobytes(), np.uint8).reshape(*GREY.shape, 3)
    values = (wide(shallow) << 8).astype(f"{order}u2")
    found = Scan(tiff(frame(values, {262: 8}), order=order), "a")
    expected = Scan(saved(lab(GREY), "TIFF"), "a")
    assert np.array_equal(found.grey(), expected.grey())
    assert np.array_equal(found.picture(), expected.picture())


def test_twelve_bits_in_planes_give_the_page_in_sixteen_shades():
    values = wide(GREY) << 4
    planes = frame(np.dstack([values] * 3), {284: 2})[0], [values.tobytes()] * 3
    assert np.array_equal(Scan(tiff(planes), "a").grey(), GREY & 0xF0)
