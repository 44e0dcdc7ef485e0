"""Finds ground-truth files on disk, with their images, collections and splits."""

import os
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import product
from pathlib import Path

from inkbeam.formats.truth_pairs import (
    PACKAGE_FILES,
    XML_FOLDERS,
    Claim,
    Folders,
    composed,
    xml_that_names,
)
from inkbeam.schemas.errors import BadFileError, UsageError
from inkbeam.storage import files

_SPLITS = ("train", "dev", "test")


@dataclass(frozen=True)
class TruthFile:
    """An ALTO or PAGE file. Its collection is its folder, or the one above `train|dev|test`."""

    xml: Path
    image: Path | None
    collection: str
    split: str | None  # set only if that folder lies below the path that the user named
    named: str = ""  # the scan's name as the file gives it, if none of its own name is beside it
    source: str | None = field(default=None, compare=False)  # its scan in an output


def find_truth_files(roots: Sequence[Path]) -> list[TruthFile]:
    """Find every XML file at or below `roots`, once, in a fixed order."""
    found: dict[Path, tuple[TruthFile, Claim]] = {}
    folders = Folders()
    for given in roots:
        if not given.exists():
            raise UsageError(f"{given}: no such file or folder")
        root = Path(os.path.abspath(given))
        for xml in map(Path, xml_below(root)) if root.is_dir() else [root]:
            folder = xml.parent.parent if xml.parent.name.lower() in XML_FOLDERS else xml.parent
            claim = folders.claim(str(xml))
            image = Path(claim.scan) if claim.scan else None
            below = xml.relative_to(root).parts[:-1]
            split = next((part for part in reversed(below) if part in _SPLITS), None)
            collection = folder.parent.name if folder.name in _SPLITS else folder.name
            file = TruthFile(xml, image, collection, split, claim.named)
            found.setdefault(xml.resolve(), (file, claim))
    if not found:
        raise UsageError(f"no ALTO or PAGE files in {', '.join(map(str, roots))}")
    best = {claim.scan: claim.rank for _, claim in sorted(found.values(), key=lambda f: f[1].rank)}
    kept = (
        file for file, claim in found.values() if not claim.scan or claim.rank == best[claim.scan]
    )
    return _without_twins(list(kept))


def xml_below(folder: str | Path) -> list[str]:
    """List the XML files below a folder, without those that describe a whole export."""
    found = files.with_suffix(folder, (".xml",))
    return [path for path in found if os.path.basename(path).lower() not in PACKAGE_FILES]


def xml_beside(image: str) -> str:
    """Find the ALTO or PAGE file that has an image's name, or else the one that gives it."""
    folder, name = os.path.split(image)
    stem, ending = os.path.splitext(name)
    if ending[1:].isdigit():  # `deed.001` and `deed.002` are two pages
        stem = name
    spellings = dict.fromkeys(
        form
        for own in (name, stem)
        for form in (own, composed(own), unicodedata.normalize("NFD", own))
    )
    for below in ("", *XML_FOLDERS, *map(str.upper, XML_FOLDERS)):
        for spelling, suffix in product(spellings, (".xml", ".XML")):
            if files.exists(path := os.path.join(folder, below, spelling + suffix)):
                return path
    if found := xml_that_names(image):
        return found
    cause = f"no such ALTO or PAGE file, and none near it names {name} as its image"
    raise BadFileError(os.path.join(folder, f"{stem}.xml"), cause)


def xml_changed_since(image: str, microseconds: int) -> bool:
    try:
        return files.changed_us(xml_beside(image)) > microseconds
    except (BadFileError, OSError):
        return False


def _without_twins(found: list[TruthFile]) -> list[TruthFile]:
    """Drop the ALTO of a page that Transkribus exported as PAGE too."""

    def kind(file: TruthFile) -> str:
        return file.xml.parent.name.lower()

    in_page = {file.image for file in found if file.image and kind(file) == "page"}
    return [file for file in found if kind(file) != "alto" or file.image not in in_page]
