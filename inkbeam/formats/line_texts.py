"""Finds the `.gt.txt` files that transcribe images of single lines, as Kraken and Tesseract use."""

import os
from collections.abc import Sequence
from functools import cache
from pathlib import Path

from inkbeam.formats.textfiles import MARKED_OR_UTF8, decode_text
from inkbeam.formats.truthfiles import TruthFile, xml_beside
from inkbeam.images.suffixes import IMAGE_SUFFIXES
from inkbeam.schemas.errors import BadFileError
from inkbeam.storage import files

TEXT_SUFFIX = ".gt.txt"
VARIANTS = ("", ".nrm", ".bin")  # OCRopus puts these before an image's suffix
_SPLITS = ("train", "dev", "test")


def is_line_text(path: Path) -> bool:
    return path.name.lower().endswith(TEXT_SUFFIX) and not path.name.startswith(".")


def find_line_images(roots: Sequence[Path]) -> list[TruthFile]:
    """Find line images, each as a page of one line whose `xml` is the text file."""
    images_in, found = cache(_images_by_stem), {}
    for root in (Path(os.path.abspath(root)) for root in roots):
        below_root = map(Path, files.walk(str(root))) if root.is_dir() else [root]
        for text in filter(is_line_text, below_root):
            folder, stem = text.parent, text.name[: -len(TEXT_SUFFIX)]
            images = (images_in(folder).get(stem + variant) for variant in VARIANTS)
            below = reversed(text.relative_to(root).parts[:-1])
            found[text.resolve()] = TruthFile(
                text,
                next(filter(None, images), None),
                folder.parent.name if folder.name in _SPLITS else folder.name,
                next((part for part in below if part in _SPLITS), None),
            )
    return list(found.values())


def read_rows(path: str) -> list[str]:
    """Read a `.gt.txt` file's rows, without the empty ones."""
    text = decode_text(files.read(path), path, MARKED_OR_UTF8)
    return [row for row in map(str.strip, text.split("\n")) if row]


def is_line_image(image: str) -> bool:
    """Tell whether an image has no XML, and a `.gt.txt` of at most one row beside it."""
    stem = os.path.splitext(image)[0]
    paths = dict.fromkeys(stem.removesuffix(variant) + TEXT_SUFFIX for variant in VARIANTS)
    if not (text := next(filter(files.exists, paths), None)):
        return False
    try:
        xml_beside(image)
    except BadFileError:
        return len(read_rows(text)) <= 1
    return False


def _images_by_stem(folder: Path) -> dict[str, Path]:
    return {f.stem: f for f in sorted(folder.iterdir()) if f.suffix.lower() in IMAGE_SUFFIXES}
