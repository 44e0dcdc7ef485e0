"""Encodes a page's pixels as an image file."""

import io
from typing import Any

from PIL import Image

# Below this, thin strokes start to ring; above it, files only grow.
JPEG_QUALITY = 92
MAX_JPEG_SIDE = 65500


def encoded(image: Image.Image, kind: str, **options: Any) -> bytes:
    sink = io.BytesIO()
    image.save(sink, kind, **options)
    return sink.getvalue()
