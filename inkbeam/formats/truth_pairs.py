"""Tells which scan an ALTO or PAGE file is about: by its own name, or by the one that it gives."""

import os
import posixpath
import re
import time
import unicodedata
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from itertools import product
from urllib.parse import unquote

from inkbeam.formats.groundtruth import check_xml_size, parse_xml
from inkbeam.images.suffixes import IMAGE_SUFFIXES
from inkbeam.schemas.errors import BadFileError
from inkbeam.storage import files

SCAN_SUFFIXES = (*IMAGE_SUFFIXES, ".pdf")
# Transkribus and others export the XML into such a folder, below the images.
XML_FOLDERS = ("page", "alto")
PACKAGE_FILES = ("mets.xml", "metadata.xml", "doc.xml")
_SCAN_FOLDER = re.compile(r"(?i)\b(ima?ge?s?|scans?|jpe?gs?|pngs?|tiff?s?)\b")
_TRUTH_FOLDER = re.compile(r"(?i)(?<![a-z])gt(?![a-z])([-_]page$|$)?")  # as OCR-D names them
_PAGE_OF_VOLUME = re.compile(r"_p[0-9]{4,}(_[0-9a-f]{32})?")
_MAX_DEPTH = 8  # of a path that a file gives
_BY_NAME = (2,)  # the rank of a file that has its scan's name
_MAX_FOLDERS = 200  # more than these, side by side, are an archive and no workspace
# A survey of so many files is kept for a minute, or until it has been worth its time.
_MIN_FILES_KEPT, _KEPT_SECONDS, _KEPT_TIMES = 200, 60, 20


@dataclass(frozen=True)
class Claim:
    """What an XML file says of its scan."""

    xml: str
    scan: str | None  # if it was found
    named: str = ""  # the scan's name that the file gives; empty if its own name was enough
    rank: tuple[int, ...] = _BY_NAME  # of several files about one scan, the highest is used


class Folders:
    """Pairs files, and lists each folder once."""

    def __init__(self) -> None:
        self._names, self._scans = cache(self._list), cache(self._scans_by_name)

    def claim(self, xml: str) -> Claim:
        folder, name = posixpath.split(xml)
        stem, is_below = (
            os.path.splitext(name)[0],
            posixpath.basename(folder).lower() in XML_FOLDERS,
        )
        for home in [folder, _joined(folder, "..")][: 1 + is_below]:
            if scan := self._scans(home).get(composed(stem)):
                return Claim(xml, scan)
        named, has_lines = _read_header(xml)
        base = posixpath.basename(named)
        if _PAGE_OF_VOLUME.fullmatch(stem.removeprefix(os.path.splitext(base)[0])):
            return Claim(xml, None)  # export's name for one page of a file that has many
        truth = _TRUTH_FOLDER.search(posixpath.basename(folder))
        rank = (int(has_lines), bool(truth), bool(truth and truth[1] is not None))
        return Claim(xml, next(self._named(folder, named or stem), None), base, rank)

    def xml_near(self, folder: str) -> Iterator[str]:
        """List the XML files in a folder and the one above it, and in the folders of those."""
        places = [folder, _joined(folder, "..")]
        places += [below for place in places for below in self._folders(place)]
        for place in dict.fromkeys(places):
            below = (f"{place}/{n}" for n in self._names(place) if n.lower() in XML_FOLDERS)
            for home in (place, *(own for own in below if own not in places)):
                for name in self._names(home):
                    if name.lower().endswith(".xml") and name.lower() not in PACKAGE_FILES:
                        yield posixpath.join(home, name)

    def _named(self, folder: str, path: str) -> Iterator[str]:
        """Look for a path, or for its end, from the XML's folder and those above."""
        *parts, name = path.split("/")[-_MAX_DEPTH:]
        keys = [composed(own) for own in (name, unquote(name), os.path.splitext(name)[0])]
        bases = [folder, _joined(folder, ".."), _joined(folder, "../..")]
        tails = ["/".join(parts[start:]).strip("/") for start in range(len(parts))]
        places = [_joined(base, tail) for tail, base in product(filter(None, tails), bases)]
        places += bases[:2]
        if path.startswith("/") and not files.is_remote(folder):
            places.append(posixpath.dirname(path))
        if not self._scans(folder):
            beside = (own for base in bases[:2] for own in self._folders(base))
            places += [own for own in beside if _SCAN_FOLDER.search(posixpath.basename(own))]
        for place, key in product(places, keys):
            if scan := self._scans(place).get(key):
                yield scan

    def _folders(self, folder: str) -> list[str]:
        names = [n for n in self._names(folder) if not os.path.splitext(n)[1][1:].isalpha()]
        return [posixpath.join(folder, n) for n in names] if len(names) <= _MAX_FOLDERS else []

    def _list(self, folder: str) -> list[str]:
        try:
            return files.names_in(folder)
        except (OSError, ValueError) as error:  # a path in a file may be anything
            if files.is_remote(folder) and not isinstance(error, PermissionError | ValueError):
                raise  # the store cannot be had now
            return []

    def _scans_by_name(self, folder: str) -> dict[str, str]:
        """Map each scan's name, with and without its suffix, to its path. A PDF gives way."""
        names = [name for name in self._names(folder) if name.lower().endswith(SCAN_SUFFIXES)]
        names.sort(key=lambda name: not name.lower().endswith(".pdf"))
        keyed = [*((os.path.splitext(n)[0], n) for n in names), *((n, n) for n in names)]
        return {composed(key): posixpath.join(folder, name) for key, name in keyed}


_last_survey: tuple[str, float, dict[str, list[Claim]]] = ("", 0, {})


def xml_that_names(scan: str) -> str | None:
    """Find the XML file near a scan that gives the scan's name as its image's."""
    global _last_survey
    folder, kept_until, claims = _last_survey
    if folder != posixpath.dirname(scan) or time.monotonic() > kept_until:
        folder, began, folders = posixpath.dirname(scan), time.monotonic(), Folders()
        claims = defaultdict(list)
        for claim in map(folders.claim, folders.xml_near(folder)):
            claims[claim.scan or ""].append(claim)
        kept = max(_KEPT_SECONDS, _KEPT_TIMES * (time.monotonic() - began))
        is_large = sum(map(len, claims.values())) >= _MIN_FILES_KEPT
        _last_survey = folder, began + kept * is_large, claims
    rivals = [claim for claim in claims.get(scan, ()) if claim.rank != _BY_NAME]
    best = [claim.xml for claim in rivals if claim.rank == max(own.rank for own in rivals)]
    if len(best) > 1:
        cause = f"{len(best)} XML files name this scan, such as {best[0]} and {best[1]}"
        raise BadFileError(scan, f"{cause}; put the one to use beside it, under its name")
    return best[0] if best else None


def composed(name: str) -> str:
    """Compose accents: a Mac decomposes them in file names, and an XML editor may not."""
    return unicodedata.normalize("NFC", name)


def _read_header(xml: str) -> tuple[str, bool]:
    """Read the path that a file gives for its image, and whether it has lines."""
    with suppress(BadFileError, OSError):  # whoever reads the file will say why
        check_xml_size(files.size(xml), xml)
        root = parse_xml(files.read(xml), xml)
        page = root.find(".//{*}Page")
        named = "" if page is None else page.get("imageFilename", "")
        named = named or root.findtext(".//{*}sourceImageInformation/{*}fileName") or ""
        path = named.strip().replace("\\", "/").removeprefix("file://")
        return path, root.find(".//{*}TextLine") is not None
    return "", False


def _joined(folder: str, relative: str) -> str:
    """Join paths, and never leave the folder's disk or bucket."""
    root = re.match(r"\w+://[^/]*|", folder)[0]  # type: ignore[index]
    path = posixpath.normpath(posixpath.join(folder[len(root) :] or "/", relative))
    return root + path.rstrip("/") if root else path
