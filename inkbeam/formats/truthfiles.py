"""Finds ground-truth files on disk, with their images, collections and splits."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from inkbeam.schemas.faults import BadFileError, UsageError
from inkbeam.storage import files
from inkbeam.storage.sources import IMAGE_SUFFIXES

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
    """Every XML file at or below `roots`, once, in a fixed order."""
    found: dict[Path, TruthFile] = {}
    images: dict[Path, dict[str, Path]] = {}
    for given in roots:
        if not given.exists():
            raise UsageError(f"{given}: no such file or folder")
        root = Path(os.path.abspath(given))
        for xml in _xml_files(root) if root.is_dir() else [root]:
            folder = xml.parent.parent if xml.parent.name.lower() in _XML_FOLDERS else xml.parent
            for place in {xml.parent, folder} - images.keys():
                listed = sorted(place.iterdir())
                images[place] = {f.stem: f for f in listed if f.suffix.lower() in IMAGE_SUFFIXES}
            image = images[xml.parent].get(xml.stem) or images[folder].get(xml.stem)
            below = xml.relative_to(root).parts[:-1]
            split = next((part for part in reversed(below) if part in _SPLITS), None)
            collection = folder.parent.name if folder.name in _SPLITS else folder.name
            found.setdefault(xml.resolve(), TruthFile(xml, image, collection, split))
    if not found:
        raise UsageError(f"no ALTO or PAGE files in {', '.join(map(str, roots))}")
    return list(found.values())


def xml_beside(image: str) -> str:
    """The path of the ALTO or PAGE file that goes with an image."""
    folder, name = os.path.split(image)
    stem = os.path.splitext(name)[0]
    for below in ("", *_XML_FOLDERS):
        for suffix in (".xml", ".XML"):
            if files.exists(path := os.path.join(folder, below, stem + suffix)):
                return path
    raise BadFileError(os.path.join(folder, f"{stem}.xml"), "no such ALTO or PAGE file")


def xml_changed_since(image: str, microseconds: int) -> bool:
    try:
        return files.changed_us(xml_beside(image)) > microseconds
    except (BadFileError, OSError):
        return False


def _xml_files(root: Path) -> list[Path]:
    return sorted(
        path
        for path in root.rglob("*.[xX][mM][lL]")
        if not path.name.startswith(".") and path.name.lower() not in PACKAGE_FILES
    )
