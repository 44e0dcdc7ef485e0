"""Brings every kind of pixel to 8-bit grey or colour on white paper, turned as EXIF says."""

from collections.abc import Callable, Iterator

import numpy as np
from PIL import ExifTags, Image

from inkbeam.schemas.geometry import Array

# A page is converted in bands of this many pixels, so that a map is never held several times over.
_BAND_PIXELS = 1 << 20
_WHITE_IS_ZERO = 0
_FULL, _BEYOND_14_BITS = 0xFFFF, 1 << 14
_STRAY_SHARE = 1e-5  # of the pixels; a single word has more
# By EXIF orientation: whether to mirror left and right, and then the quarter turns anticlockwise.
_TURNS = {2: (1, 0), 3: (0, 2), 4: (1, 2), 5: (1, 1), 6: (0, 3), 7: (1, 3), 8: (0, 1)}


def to_array(image: Image.Image, mode: str) -> Array:
    """Convert to uint8: (height, width) for mode L, and (height, width, 3) for RGB."""
    convert = _deep_to_grey(image) if image.mode.startswith(("I", "F")) else None
    whole = np.empty((image.height, image.width, 3)[: 2 if mode == "L" else 3], np.uint8)
    for top, band in _bands(image):
        whole[top : top + band.height] = convert(band) if convert else _on_paper(band, mode)
    mirrored, quarters = _TURNS.get(_tag(image, ExifTags.Base.Orientation), (0, 0))
    return np.ascontiguousarray(np.rot90(whole[:, ::-1] if mirrored else whole, quarters))


def leaves_top_bits_unused(counts: Array) -> bool:
    """Tell from the histogram of 16-bit values' top byte whether 14 bits may hold the page."""
    total = counts.sum()
    return bool(counts[64:255].sum() <= _STRAY_SHARE * total and 2 * counts[255] < total)


def _bands(image: Image.Image) -> Iterator[tuple[int, Image.Image]]:
    rows = max(1, _BAND_PIXELS // image.width)
    for top in range(0, image.height, rows):
        yield top, image.crop((0, top, image.width, min(top + rows, image.height)))


def _tag(image: Image.Image, tag: int) -> int:
    """Read an EXIF tag; -1 if it is not there. Damaged EXIF does not spoil sound pixels."""
    try:
        return int(image.getexif().get(tag, -1))
    except Exception:  # Pillow raises many types
        return -1


def _on_paper(band: Image.Image, mode: str) -> Array:
    if band.mode == "La":  # premultiplied, which Pillow converts to nothing else
        band = band.convert("LA")
    if band.mode == "LAB" and mode == "L":
        band = band.getchannel("L")
    elif band.has_transparency_data:
        band = Image.alpha_composite(Image.new("RGBA", band.size, "white"), band.convert("RGBA"))
    return np.asarray(band if band.mode == mode else band.convert(mode))


def _deep_to_grey(image: Image.Image) -> Callable[[Image.Image], Array]:
    """Make a converter to the top eight bits in use: scanners often fill 10, 12 or 14 of 16."""
    top = max(_finite(band).max() for _, band in _bands(image))
    if image.mode.startswith("I;16") and top >= _BEYOND_14_BITS:
        top = _top_of_the_scan(image) or top
    scale = 255 if top < 2 else 1  # white is 1, and a filter may have overshot that
    bits = max(8, int(top).bit_length())
    # Pillow sets the polarity right only up to 8 bits.
    inverted = _tag(image, ExifTags.Base.PhotometricInterpretation) == _WHITE_IS_ZERO

    def convert(band: Image.Image) -> Array:
        values = _finite(band)
        if image.mode == "F" or scale > 1:
            values = np.rint(values * scale).clip(0, 2**32 - 1).astype(np.int64)
        grey = (values >> (bits + bits % 2 - 8)).clip(0, 255).astype(np.uint8)
        return 255 - grey if inverted else grey

    return convert


def _top_of_the_scan(image: Image.Image) -> int | None:
    """Find the brightest value, if only hot pixels and white fill go beyond 14 bits."""
    top = filled = strays = 0
    for _, band in _bands(image):
        values = np.asarray(band)
        beyond, full = values >= _BEYOND_14_BITS, int(np.count_nonzero(values == _FULL))
        filled, strays = filled + full, strays + int(np.count_nonzero(beyond)) - full
        if max(strays / _STRAY_SHARE, 2 * filled) > image.width * image.height:
            return None
        top = max(top, int(values.max(where=~beyond, initial=0)))
    return top if top > 1 else None


def _finite(band: Image.Image) -> Array:
    return np.nan_to_num(np.asarray(band), posinf=0, neginf=0)
