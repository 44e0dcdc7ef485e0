"""PDFs put together object by object, as scanners' own software writes them."""

import zlib

import numpy as np


def stream(data, entries=""):
    return f"<<{entries}/Length {len(data)}>>stream\n".encode() + data + b"\nendstream"


def image(shape, data, entries):
    return stream(data, f"/Subtype/Image/Width {shape[1]}/Height {shape[0]}{entries}")


def grey_image(grey, entries="", data=None, kind="Flate"):
    entries += f"/ColorSpace/DeviceGray/BitsPerComponent 8/Filter/{kind}Decode"
    return image(grey.shape, zlib.compress(grey.tobytes()) if data is None else data, entries)


def stencil(is_paper):
    data = zlib.compress(np.packbits(is_paper, axis=1).tobytes())
    return image(is_paper.shape, data, "/ImageMask true/Filter/FlateDecode")


def at(number, x, y, width, height):
    return f"q {width} 0 0 {height} {x} {y} cm /X{number} Do Q "


def typed(text, x, y, size=10, mode=0):
    return f"BT {mode} Tr /F {size} Tf {x} {y} Td ({text}) Tj ET "


def one_page(size, content, *objects, page=""):
    """The objects get the numbers from 5 on, and the names /X5 and so on. /F is a font."""
    names = "".join(f"/X{n} {n} 0 R" for n in range(5, 5 + len(objects)))
    font = "/Font<</F<</Type/Font/Subtype/Type1/BaseFont/Helvetica>>>>"
    parts = [
        b"<</Type/Catalog/Pages 2 0 R>>",
        b"<</Type/Pages/Count 1/Kids[3 0 R]>>",
        f"<</Type/Page/Parent 2 0 R/MediaBox[0 0 {size[0]} {size[1]}]{page}/Contents 4 0 R"
        f"/Resources<</XObject<<{names}>>{font}>>>>".encode(),
        stream(content.encode()),
        *objects,
    ]
    data, table = b"%PDF-1.4\n", f"xref\n0 {len(parts) + 1}\n0000000000 65535 f \n"
    for number, part in enumerate(parts, 1):
        table += f"{len(data):010} 00000 n \n"
        data += b"%d 0 obj\n%s\nendobj\n" % (number, part)
    trailer = f"trailer <</Root 1 0 R/Size {len(parts) + 1}>>\nstartxref\n{len(data)}\n%%EOF\n"
    return data + (table + trailer).encode()
