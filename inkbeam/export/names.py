"""Names exported files after their scans, so that no two collide on any disk."""

import hashlib
import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from enum import Enum, auto
from itertools import takewhile

import numpy as np

from inkbeam.export.document import Document
from inkbeam.output.folder import Output
from inkbeam.schemas.geometry import Array
from inkbeam.schemas.records import short_hash

PAGE_ID = re.compile(r"(?<![0-9a-f])[0-9a-f]{32}(?![0-9a-f])")
# What Windows, XML or a terminal cannot take, and the ends that hide a file or get cut off.
_UNSAFE = re.compile(r'[\x00-\x1f\x7f-\x9f<>:"/\\|?*\ud800-\udfff\ufffe\uffff]|^[. ]|[. ]$')
_DEVICE = re.compile(r"(?i)^(con|prn|aux|nul|com\d|lpt\d)(?=\.|$)")
_LIKE_A_FILE = re.compile(r"(?i)(?<=\.(?:xml|txt|pdf|jpg|png))$")
# Readers of ground truth pass over files with these names.
_RESERVED = ("mets", "metadata", "doc")
# Of the 255 that disks allow, this leaves room for a page number, an id and a suffix.
_MAX_BYTES = 200


class Layout(Enum):
    TREE = auto()  # the scans' folders; a name is unique in its folder
    UNIQUE_TREE = auto()  # a name is unique in the output, for tools that forget folders
    FLAT = auto()  # likewise, in one folder


def page_stem(source: str, frame: int = 0, frame_count: int = 1) -> str:
    """Name a page: the scan's stem, and the page's number if the file has several."""
    stem = _safe(without_suffix(source.rpartition("/")[2]))
    return f"{stem}_p{frame + 1:04}" if frame_count > 1 else stem


def without_suffix(name: str) -> str:
    return name.rpartition(".")[0] or name


def name_key(name: str) -> str:
    """Fold a name, so that those which some disk takes to be the same are equal."""
    return unicodedata.normalize("NFD", unicodedata.normalize("NFD", name).upper().casefold())


@dataclass(frozen=True, eq=False)
class Names:
    """Knows the scans' common root, and which names several pages would bear."""

    layout: Layout
    by_file: bool  # one name for all the pages of a file
    depth: int  # of the common root
    shared: Array  # sorted digests of those names

    @classmethod
    def survey(cls, output: Output, layout: Layout, by_file: bool) -> "Names":
        """Find the common root and the clashing names, in one pass that keeps 8 bytes a page."""
        root: list[str] | None = None
        digests = [np.empty(0, np.uint64)]
        for part in _pages_by_part(output, by_file):
            digests.append(np.array([_digest(layout, *page) for page in part], np.uint64))
            for source, _ in part:
                folders = source.split("/")[:-1]
                pairs = zip(folders, folders if root is None else root, strict=False)
                root = [name for name, _ in takewhile(lambda pair: pair[0] == pair[1], pairs)]
        ordered = np.sort(np.concatenate(digests))
        return cls(layout, by_file, len(root or ()), ordered[1:][ordered[1:] == ordered[:-1]])

    def of(self, document: Document) -> tuple[list[str], str]:
        """Name a page's file: the folders below the export's own, and the stem."""
        stem = page_stem(
            document.source, document.frame, 1 if self.by_file else document.frame_count
        )
        digest = np.uint64(_digest(self.layout, document.source, stem))
        index = np.searchsorted(self.shared, digest)
        shared = index < len(self.shared) and self.shared[index] == digest
        # A name that holds an id already might be what another page is given here.
        if shared or PAGE_ID.search(stem.lower()) or stem.lower() in _RESERVED:
            stem += f"_{short_hash(document.source) if self.by_file else document.page_id}"
        return [] if self.layout is Layout.FLAT else _folders(document.source, self.depth), stem


def _pages_by_part(output: Output, by_file: bool) -> Iterator[list[tuple[str, str]]]:
    for part in output.scan("pages", ["source", "frame", "frame_count"]):
        if by_file:
            yield [(source, page_stem(source)) for source in part["source"].unique().to_pylist()]
        else:
            yield [(row["source"], page_stem(**row)) for row in part.to_pylist()]


def _digest(layout: Layout, source: str, stem: str) -> int:
    path = "/".join([*_folders(source), stem]) if layout is Layout.TREE else stem
    return int.from_bytes(hashlib.blake2b(name_key(path).encode(), digest_size=8).digest())


def _folders(source: str, depth: int = 0) -> list[str]:
    return [_LIKE_A_FILE.sub("_", _safe(name)) for name in source.split("/")[depth:-1] if name]


def _safe(name: str) -> str:
    whole = unicodedata.normalize("NFC", name).encode(errors="replace")
    return _DEVICE.sub(r"\1_", _UNSAFE.sub("_", whole[:_MAX_BYTES].decode(errors="ignore"))) or "_"
