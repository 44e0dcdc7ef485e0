"""A grey page as archives hold it, and pages with no writing. For tests and benchmarks."""

import io
import struct
import zlib

import cv2
import numpy as np
from PIL import Image, ImageCms, ImageOps
from reportlab.lib.utils import ImageReader
from reportlab.pdfgen.canvas import Canvas


def saved(pixels, kind, mode=None, **options):
    image = Image.fromarray(pixels) if isinstance(pixels, np.ndarray) else pixels
    (image.convert(mode) if mode else image).save(file := io.BytesIO(), kind, **options)
    return file.getvalue()


def exif_turned(grey, kind, **options):
    exif = Image.Exif()
    exif[0x0112] = 6
    return saved(np.rot90(grey), kind, exif=exif, **options)


def tiff(*frames, order="<"):
    """Written by hand, as Pillow writes no tiles. A frame is its tags and its pieces of pixels."""
    data = bytearray((b"II" if order == "<" else b"MM") + struct.pack(f"{order}HI", 42, 0))
    link = 4
    for tags, pieces in frames:
        sizes = [len(piece) for piece in pieces]
        places = (len(data) + np.cumsum([0, *sizes[:-1]])).tolist()
        data += b"".join(pieces) + b"\0" * (sum(sizes) % 2)
        where = dict(zip((324, 325) if 322 in tags else (273, 279), (places, sizes), strict=True))
        entries = b""
        for tag, value in sorted((tags | where).items()):
            values = value if isinstance(value, list) else [value]
            entries += struct.pack(
                f"{order}HHII", tag, 4, len(values), len(data) if values[1:] else values[0]
            )
            data += struct.pack(f"{order}{len(values)}I", *values) if values[1:] else b""
        data[link : link + 4] = struct.pack(f"{order}I", len(data))
        data += struct.pack(f"{order}H", len(entries) // 12) + entries + bytes(4)
        link = len(data) - 4
    return bytes(data)


def frame(pixels, tags=None):
    """One uncompressed frame for `tiff`."""
    height, width, *samples = pixels.shape
    own = {256: width, 257: height, 258: 8 * pixels.itemsize, 262: 1 + len(samples)}
    return own | {277: samples[0] if samples else 1} | (tags or {}), [pixels.tobytes()]


def tiled(grey, side=128):
    padded = np.pad(grey, [(0, -length % side) for length in grey.shape])
    tiles = [
        zlib.compress(padded[top : top + side, left : left + side].tobytes(), 1)
        for top in range(0, padded.shape[0], side)
        for left in range(0, padded.shape[1], side)
    ]
    return tiff((frame(grey)[0] | {259: 8, 322: side, 323: side}, tiles))


def group_4(bitmap, white_is_zero):
    return saved(bitmap, "TIFF", compression="group4", tiffinfo={262: int(not white_is_zero)})


def pdf_of(*greys, dpi=300):
    canvas = Canvas(file := io.BytesIO())
    for grey in greys:
        canvas.setPageSize(size := tuple(side * 72 / dpi for side in grey.shape[::-1]))
        canvas.drawImage(ImageReader(Image.fromarray(grey)), 0, 0, *size)
        canvas.showPage()
    canvas.save()
    return file.getvalue()


def rotated_pdf(grey):
    return pdf_of(np.rot90(grey).copy()).replace(b"/Rotate 0 ", b"/Rotate 90")


def shuffled_palette(grey):
    shades = np.random.default_rng(0).permutation(256).astype(np.uint8)
    image = Image.fromarray(np.argsort(shades).astype(np.uint8)[grey]).convert("P")
    image.putpalette(shades.repeat(3).tobytes())
    return image


def lab(grey):
    spaces = ImageCms.createProfile("sRGB"), ImageCms.createProfile("LAB")
    transform = ImageCms.buildTransform(*spaces, "RGB", "LAB")
    return ImageCms.applyTransform(Image.fromarray(grey).convert("RGB"), transform)


def sepia(grey):
    return ImageOps.colorize(Image.fromarray(grey), (30, 15, 5), (255, 240, 205))


def wide(grey):
    return grey.astype(np.uint16)


LOSSLESS = {
    "PNG, EXIF rotation": lambda grey: exif_turned(grey, "PNG", compress_level=1),
    "TIFF, EXIF rotation": lambda grey: exif_turned(grey, "TIFF", compression="tiff_lzw"),
    "PNG, 16 bits": lambda grey: saved(wide(grey) * 257, "PNG", compress_level=1),
    "TIFF, 12 of 16 bits": lambda grey: saved(wide(grey) << 4, "TIFF"),
    "TIFF, 16 bits, big-endian": lambda grey: tiff(
        frame((wide(grey) << 8).astype(">u2")), order=">"
    ),
    "TIFF, 16-bit colour": lambda grey: tiff(frame(np.dstack([wide(grey) * 257] * 3))),
    "TIFF, 12 of 16 bits, colour": lambda grey: tiff(frame(np.dstack([wide(grey) << 4] * 3))),
    "TIFF, floating point": lambda grey: saved(grey.astype(np.float32) / 255, "TIFF"),
    "TIFF, white is zero": lambda grey: tiff(frame(255 - grey, {262: 0})),
    "TIFF, CMYK": lambda grey: saved(grey, "TIFF", "CMYK"),
    "TIFF, tiled": tiled,
    "TIFF, with thumbnail": lambda grey: tiff(frame(grey[::9, ::9], {254: 1}), frame(grey)),
    "BigTIFF": lambda grey: saved(grey, "TIFF", big_tiff=True),
    "PNG, ink in alpha": lambda grey: saved(
        np.dstack([grey * 0, 255 - grey]), "PNG", compress_level=1
    ),
    "PNG, palette": lambda grey: saved(shuffled_palette(grey), "PNG", compress_level=1),
    "JPEG 2000": lambda grey: saved(grey, "JPEG2000"),
    "WebP": lambda grey: saved(grey, "WEBP", lossless=True, quality=0, method=0),
    "BMP": lambda grey: saved(grey, "BMP", "RGB"),
    "GIF": lambda grey: saved(grey, "GIF"),
    "PDF": pdf_of,
    "PDF, page rotation": rotated_pdf,
}
LOSSY = {
    "JPEG, colour, quality 75": lambda grey: saved(sepia(grey), "JPEG", quality=75),
    "JPEG, progressive, EXIF rotation": lambda grey: exif_turned(grey, "JPEG", progressive=True),
    "JPEG, CMYK": lambda grey: saved(grey, "JPEG", "CMYK", quality=90),
    "TIFF, JPEG inside": lambda grey: saved(grey, "TIFF", "YCbCr", compression="jpeg"),
    "TIFF, Lab": lambda grey: saved(lab(grey), "TIFF"),
    "JPEG 2000, 1:10": lambda grey: saved(grey, "JPEG2000", quality_layers=[10], irreversible=True),
    "PDF of colour JPEG": lambda grey: saved(sepia(grey), "PDF", resolution=300),
}
ONE_BIT = {  # of a Pillow image in mode 1
    "Group 4, black is zero": lambda bitmap: group_4(bitmap, white_is_zero=False),
    "Group 4, white is zero": lambda bitmap: group_4(bitmap, white_is_zero=True),
    "PDF of Group 4": lambda bitmap: saved(bitmap, "PDF", resolution=400),
}


def bleed_through(grey, strength, blur=1.5):
    """The back of this page, with no writing of its own."""
    ink = cv2.morphologyEx(grey, cv2.MORPH_BLACKHAT, np.ones((25, 25), np.uint8))
    shadow = strength * cv2.GaussianBlur(ink[:, ::-1].astype(np.float32), (0, 0), blur)
    return _bytes(np.random.default_rng(0).normal(222 - shadow, 2))


def odd_pages(seed=0, shape=(1400, 1000)):
    """Pages with no writing, by name."""
    rng, paper = np.random.default_rng(seed), np.full(shape, 225, np.uint8)
    ruled, dusty, foxed, chart = (paper.copy() for _ in range(4))
    ruled[100::50], ruled[:, 120::250] = 120, 90
    for x, y, size in rng.integers((0, 0, 1), (*shape[::-1], 4), (600, 3)).tolist():
        cv2.circle(dusty, (x, y), size, 30, -1)
    for x, y, size in rng.integers((0, 0, 2), (*shape[::-1], 22), (120, 3)).tolist():
        cv2.circle(foxed, (x, y), size, int(rng.integers(130, 210)), -1)
    chart[300:780, 100:820] = 20
    for row, column in np.ndindex(4, 6):
        chart[315 + 115 * row :, 115 + 117 * column :][:100, :100] = rng.integers(30, 250)
    chart[900:930, 100:900:10], chart[900:960, 100:900:50] = 0, 0  # its ruler
    fibres = cv2.GaussianBlur(rng.normal(0, 1, shape).astype(np.float32), (0, 0), 2.5)
    spine = rng.normal(90 + 60 * np.sin(np.linspace(0, np.pi, 90)), 9, (3000, 90))
    spine[(np.arange(3000) % 500) < 25] -= 50
    return {
        "plain": paper,
        "grain": _bytes(rng.normal(paper, 8)),
        "heavy noise": _bytes(rng.normal(paper - 40, 40)),
        "static": rng.integers(0, 256, shape, np.uint8),
        "mottled": _bytes(200 + 18 * fibres / fibres.std()),
        "1-bit speckle": np.where(fibres < -2.2 * fibres.std(), 0, 255).astype(np.uint8),
        "dust": dusty,
        "foxing": cv2.GaussianBlur(foxed, (0, 0), 2),
        "ruled": ruled,
        "black border": _bytes(rng.normal(np.pad(paper, 120, constant_values=10), 4)),
        "black": paper * 0,
        "dusty film": 255 - dusty,
        "colour chart": chart,
        "spine": _bytes(spine),
        "one pixel": paper[:1, :1],
        "sliver": np.full((3, 40000), 225, np.uint8),
    }


def _bytes(values):
    return values.clip(0, 255).astype(np.uint8)
