"""Decodes colour of over 8 bits, of which Pillow keeps only the top byte, and not always well."""

from collections.abc import Mapping
from typing import BinaryIO

import numpy as np
from PIL import ExifTags, Image, TiffImagePlugin
from PIL.ImageFile import ImageFile
from PIL.TiffImagePlugin import II, MM, TiffImageFile

from inkbeam.images import pixels

_WHITE_IS_ZERO, _LAB, _IN_PLANES = 0, 8, 2
_CODESTREAM, _DEPTH_PLACE = b"\xff\x4f\xff\x51", 42  # JPEG 2000: the first component's bits
_PIECE_BYTES = 1 << 16


def register_tiff_kinds() -> None:
    """Register the 16-bit kinds that Pillow can unpack but does not list. `load` renames Lab."""
    kinds = TiffImagePlugin.OPEN_INFO
    kinds.setdefault((MM, _WHITE_IS_ZERO, (1,), 1, (16,), ()), ("I;16B", "I;16B"))
    for order, packing in ((II, "RGB;16L"), (MM, "RGB;16B")):
        kinds.setdefault((order, _LAB, (1,), 1, (16, 16, 16), ()), ("RGB", packing))


def load(image: ImageFile, file: BinaryIO, frame: int) -> Image.Image:
    """Load the frame of `file` that `image` stands at. Deep colour may come as grey."""
    if isinstance(image, TiffImageFile):
        _widen_planes(image)
    is_colour = image.mode in ("RGB", "RGBA")
    is_deep = is_colour and ";16" in str(image.tile[:1])
    # Pillow rounds the brightest shades up to 256, which makes white paper black.
    if is_colour and image.format == "JPEG2000" and (decoded := _deep_jpeg_2000(file)):
        return decoded
    image.load()
    if not is_deep:
        return image
    tags: Mapping[int, object] = image.tag_v2 if isinstance(image, TiffImageFile) else {}
    if tags.get(ExifTags.Base.PhotometricInterpretation) == _LAB:
        return Image.frombytes("LAB", image.size, image.tobytes())
    if not _is_dim(image):
        return image
    if tags.get(ExifTags.Base.PlanarConfiguration) == _IN_PLANES:  # which OpenCV scrambles
        return Image.fromarray(np.asarray(image.convert("L"), np.uint16) * 257)
    return _as_grey(file, frame) or image


def _widen_planes(image: TiffImageFile) -> None:
    """Mend uncompressed 16-bit colour planes, which Pillow takes for 8 bits deep."""
    if 16 in image.tag_v2.get(ExifTags.Base.BitsPerSample, ()):
        depth = ";16L" if image.tag_v2.prefix == II else ";16B"
        for index, tile in enumerate(image.tile):
            if tile.codec_name == "raw" and isinstance(tile.args, tuple) and len(tile.args[0]) == 1:
                image.tile[index] = tile._replace(args=(tile.args[0] + depth, *tile.args[1:]))


def _jpeg_2000_bits(file: BinaryIO) -> int:
    """Find the bit depth. Profiles and metadata of any length may precede the codestream."""
    file.seek(0)
    seen = b""
    while piece := file.read(_PIECE_BYTES):
        seen = seen[-_DEPTH_PLACE:] + piece
        if 0 <= (start := seen.find(_CODESTREAM)) < len(seen) - _DEPTH_PLACE:
            return (seen[start + _DEPTH_PLACE] & 0x7F) + 1
    return 0


def _deep_jpeg_2000(file: BinaryIO) -> Image.Image | None:
    """Decode deep colour with OpenCV. None leaves it to Pillow, which also words any damage."""
    if (bits := _jpeg_2000_bits(file)) <= 8:
        return None
    import cv2

    file.seek(0)
    values = cv2.imdecode(np.frombuffer(file.read(), np.uint8), cv2.IMREAD_UNCHANGED)
    if values is None or values.ndim != 3:
        return None
    channels = [2, 1, 0, 3][: values.shape[2]]
    top_bytes = Image.fromarray(np.right_shift(values, bits - 8).astype(np.uint8)[..., channels])
    if _is_dim(top_bytes):
        return Image.fromarray(cv2.cvtColor(values[..., :3], cv2.COLOR_BGR2GRAY))
    return top_bytes


def _is_dim(top_bytes: Image.Image) -> bool:
    """Tell whether it is opaque, and dark only because 10 to 14 of 16 bits are in use."""
    counts = np.reshape(top_bytes.histogram(), (-1, 256))
    is_opaque = all(np.count_nonzero(alpha) == 1 and not alpha[0] for alpha in counts[3:])
    return is_opaque and pixels.leaves_top_bits_unused(counts[:3].sum(axis=0))


def _as_grey(file: BinaryIO, frame: int) -> Image.Image | None:
    import cv2

    file.seek(0)
    data = np.frombuffer(file.read(), np.uint8)
    _, frames = cv2.imdecodemulti(data, cv2.IMREAD_ANYDEPTH, range=(frame, frame + 1))
    return Image.fromarray(frames[0]) if frames else None
