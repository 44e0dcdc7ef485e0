"""Names exported files after their scans, so that no two collide on any disk."""

import hashlib
import re
from collections.abc import Mapping
from functools import lru_cache
from itertools import takewhile

from inkbeam.export.iiif_names import manifest_name
from inkbeam.output.groups import FOLDER, manifest_of, plain_path
from inkbeam.output.stems import name_key, named_after, safe_name
from inkbeam.schemas.iiif import is_web

PAGE_ID = re.compile(r"(?<![0-9a-f])[0-9a-f]{32}(?![0-9a-f])")
_LIKE_A_FILE = re.compile(r"(?i)(?<=\.(?:xml|txt|pdf|jpg|png))$")
# Readers of ground truth pass over files with these names.
_RESERVED = ("mets", "metadata", "doc")


def scan_path(source: str, metadata: Mapping[str, str]) -> str:
    """Give the path that a page is named after. A canvas has only its place in its manifest.

    An address gives a relative path, so that it has no say in the files' common folder.
    """
    if not (manifest := manifest_of(source, metadata)):
        return plain_path(source).partition("://")[2] if is_web(source) else source
    return f"{manifest_name(FOLDER, manifest)}/{named_after(source, metadata)}"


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
