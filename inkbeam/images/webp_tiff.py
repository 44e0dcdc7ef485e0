"""Decodes a TIFF that is compressed with WebP, which Pillow's libtiff is built without."""

import io
from typing import BinaryIO

from PIL import ExifTags, Image
from PIL.TiffImagePlugin import TiffImageFile

_TAG = ExifTags.Base


def load(image: TiffImageFile, file: BinaryIO) -> Image.Image:
    """Put together the frame that `image` stands at. Each strip or tile is a WebP file."""
    tags = image.tag_v2
    width, height = tags[_TAG.ImageWidth], tags[_TAG.ImageLength]
    across = tags.get(_TAG.TileWidth, width)
    down = min(tags.get(_TAG.TileLength) or tags.get(_TAG.RowsPerStrip, height), 1 << 14)
    corners = ((x, y) for y in range(0, height, down) for x in range(0, width, across))
    places = tags.get(_TAG.TileOffsets) or tags[_TAG.StripOffsets]
    sizes = tags.get(_TAG.TileByteCounts) or tags[_TAG.StripByteCounts]
    whole = Image.new("RGBA" if image.has_transparency_data else "RGB", (width, height))
    for corner, place, size in zip(corners, places, sizes, strict=True):
        file.seek(place)
        piece = Image.open(io.BytesIO(file.read(size)), formats=["WEBP"])
        if piece.width != across or not min(down, height - corner[1]) <= piece.height <= down:
            raise ValueError("a strip or tile has the wrong size")
        whole.paste(piece, corner)
    whole.getexif()[_TAG.Orientation] = tags.get(_TAG.Orientation, 1)
    return whole
