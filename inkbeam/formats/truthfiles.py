"""Finds ground-truth files on disk, with their images, collections and splits."""

import os
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from pathlib import Path

from inkbeam.images.suffixes import IMAGE_SUFFIXES
from inkbeam.schemas.errors import BadFileError, UsageError
from inkbeam.storage import files

_SPLITS = ("train", "dev", "test")
# Transkribus and others export the XML into such a folder, below the images.
_XML_FOLDERS = ("page", "alto")
PACKAGE_FILES = ("mets.xml", "metadata.xml", "doc.xml")


@dataclass(frozen=True)
class TruthFile:
    """An ALTO or PAGE file. Its collection is its folder, or the one above `train|dev|test`."""

    xml: Path
    image: Path | None
    collection: str
    split: str | None  # set only if that folder lies below the path that the user named


def find_truth_files(roots: Sequence[Path]) -> list[TruthFile]:
    """Find every XML file at or below `roots`, once, in a fixed order."""
    found: dict[Path, TruthFile] = {}
    images: dict[Path, dict[str, Path]] = {}
    for given in roots:
        if not given.exists():
            raise UsageError(f"{given}: no such file or folder")
        root = Path(os.path.abspath(given))
        for xml in map(Path, xml_below(root)) if root.is_dir() else [root]:
            folder = xml.parent.parent if xml.parent.name.lower() in _XML_FOLDERS else xml.parent
            for place in {xml.parent, folder} - images.keys():
                listed = sorted(place.iterdir())
                scans = (file for file in listed if file.suffix.lower() in IMAGE_SUFFIXES)
                images[place] = {_composed(file.stem): file for file in scans}
            stem = _composed(xml.stem)
            image = images[xml.parent].get(stem) or images[folder].get(stem)
            below = xml.relative_to(root).parts[:-1]
            split = next((part for part in reversed(below) if part in _SPLITS), None)
            collection = folder.parent.name if folder.name in _SPLITS else folder.name
            found.setdefault(xml.resolve(), TruthFile(xml, image, collection, split))
    if not found:
        raise UsageError(f"no ALTO or PAGE files in {', '.join(map(str, roots))}")
    return _without_twins(list(found.values()))


def xml_below(folder: str | Path) -> list[str]:
    """List the XML files below a folder, without those that describe a whole export."""
    found = files.with_suffix(folder, (".xml",))
    return [path for path in found if os.path.basename(path).lower() not in PACKAGE_FILES]


def xml_beside(image: str) -> str:
    """Find the ALTO or PAGE file that goes with an image."""
    folder, name = os.path.split(image)
    stem, ending = os.path.splitext(name)
    if ending[1:].isdigit():  # `deed.001` and `deed.002` are two pages
        stem = name
    spellings = dict.fromkeys([stem, _composed(stem), unicodedata.normalize("NFD", stem)])
    for below in ("", *_XML_FOLDERS, *map(str.upper, _XML_FOLDERS)):
        for spelling, suffix in product(spellings, (".xml", ".XML")):
            if files.exists(path := os.path.join(folder, below, spelling + suffix)):
                return path
    raise BadFileError(os.path.join(folder, f"{stem}.xml"), "no such ALTO or PAGE file")


def xml_changed_since(image: str, microseconds: int) -> bool:
    try:
        return files.changed_us(xml_beside(image)) > microseconds
    except (BadFileError, OSError):
        return False


def _composed(name: str) -> str:
    """Compose accents: a Mac decomposes them in file names, and an XML editor may not."""
    return unicodedata.normalize("NFC", name)


def _without_twins(found: list[TruthFile]) -> list[TruthFile]:
    """Drop the ALTO of a page that Transkribus exported as PAGE too."""

    def kind(file: TruthFile) -> str:
        return file.xml.parent.name.lower()

    in_page = {file.image for file in found if file.image and kind(file) == "page"}
    return [file for file in found if kind(file) != "alto" or file.image not in in_page]
