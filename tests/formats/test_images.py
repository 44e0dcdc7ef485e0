import io

import numpy as np
import pytest
from PIL import Image

from inkbeam.formats.images import Scan
from inkbeam.schemas.faults import BadFileError
from inkbeam.schemas.limits import Limits

GREY = np.add.outer(np.arange(96), np.arange(161)).clip(0, 255).astype(np.uint8)


def saved(image, kind, **options):
    file = io.BytesIO()
    image.save(file, kind, **options)
    return file.getvalue()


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
    assert [scan.grey(frame).shape for frame in range(scan.frame_count)] == [(96, 161), (50, 161)]


@pytest.mark.parametrize("compression", [None, "tiff_lzw"])
def test_a_tiff_cut_short_never_passes_for_a_shorter_one(compression):
    page = Image.fromarray(GREY)
    data = saved(page, "TIFF", save_all=True, append_images=[page, page], compression=compression)
    for length in range(50, len(data) - 100, len(data) // 97):
        with pytest.raises(BadFileError):
            scan = Scan(data[:length], "a")
            for frame in range(scan.frame_count):
                scan.grey(frame)


@pytest.mark.parametrize("kind", ["JPEG", "PNG", "TIFF", "WEBP"])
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
