"""Names exported files after their scans, so that no two collide on any disk."""

import hashlib
import re
import unicodedata
from collections.abc import Mapping
from functools import lru_cache
from itertools import takewhile

from inkbeam.export.iiif_names import manifest_name
from inkbeam.output.groups import FOLDER, manifest_of, plain_path
from inkbeam.schemas.iiif import is_web

PAGE_ID = re.compile(r"(?<![0-9a-f])[0-9a-f]{32}(?![0-9a-f])")
# What Windows, XML or a terminal cannot take, and the ends that hide a file or get cut off.
_UNSAFE = re.compile(r'[\x00-\x1f\x7f-\x9f<>:"/\\|?*\ud800-\udfff\ufffe\uffff]|^[. ]|[. ]$')
_DEVICE = re.compile(r"(?i)^(con|prn|aux|nul|com\d|lpt\d)(?=\.|$)")
_LIKE_A_FILE = re.compile(r"(?i)(?<=\.(?:xml|txt|pdf|jpg|png))$")
# Readers of ground truth pass over files with these names.
_RESERVED = ("mets", "metadata", "doc")
# Of the 255 that disks allow, this leaves room for a page number, an id and a suffix.
_MAX_BYTES = 200


def page_stem(source: str, frame: int = 0, frame_count: int = 1) -> str:
    """Name a page: the scan's stem, and the page's number if the file has several."""
    stem = safe_name(without_suffix(source.rpartition("/")[2]))
    return f"{stem}_p{frame + 1:04}" if frame_count > 1 else stem


def without_suffix(name: str) -> str:
    return name.rpartition(".")[0] or name


def name_key(name: str) -> str:
    """Fold a name, so that those which some disk takes to be the same are equal."""
    return unicodedata.normalize("NFD", unicodedata.normalize("NFD", name).upper().casefold())


def scan_path(source: str, metadata: Mapping[str, str]) -> str:
    """Give the path that a page is named after. A canvas has only its place in its manifest.

    An address gives a relative path, so that it has no say in the files' common folder.
    """
    if not (manifest := manifest_of(source, metadata)):
        return plain_path(source).partition("://")[2] if is_web(source) else source
    position = safe_name(metadata.get("iiif_position", ""))
    return f"{manifest_name(FOLDER, manifest)}/{position:0>4}.jpg"


def name_digest(name: str) -> int:
    """Hash a name to 8 bytes, which are equal for two that some disk takes to be one."""
    digest = hashlib.blake2b(name_key(name).encode(), digest_size=8).digest()
    return int.from_bytes(digest, signed=True)


def made_unique(place: str, is_shared: bool, own_id: str) -> str:
    stem = place.rpartition("/")[2].lower()
    # A name that holds an id already might be what another page is given here.
    return f"{place}_{own_id}" if is_shared or PAGE_ID.search(stem) or stem in _RESERVED else place


def folders_of(path: str, depth: int = 0) -> tuple[str, ...]:
    """Name the folders in which a path lies, from a depth on."""
    return _folders(path.rpartition("/")[0], depth)


def folder_name(name: str) -> str:
    return _LIKE_A_FILE.sub("_", safe_name(name))


def common_start(root: list[str] | None, folders: list[str]) -> list[str]:
    """Shorten a root, if need be, so that these folders lie below it."""
    pairs = zip(folders, folders if root is None else root, strict=False)
    return [name for name, _ in takewhile(lambda pair: pair[0] == pair[1], pairs)]


@lru_cache(maxsize=1024)
def _folders(folder: str, depth: int) -> tuple[str, ...]:
    return tuple(folder_name(name) for name in folder.split("/")[depth:] if name)


def safe_name(name: str) -> str:
    whole = unicodedata.normalize("NFC", name).encode(errors="replace")
    return _DEVICE.sub(r"\1_", _UNSAFE.sub("_", whole[:_MAX_BYTES].decode(errors="ignore"))) or "_"
