"""Gives a page the short name under which it is exported, and found again on import."""

import re
import unicodedata
import zlib
from collections.abc import Mapping

from inkbeam.output.groups import manifest_of, scan_name

# What Windows, XML or a terminal cannot take, and the ends that hide a file or get cut off.
_UNSAFE = re.compile(r'[\x00-\x1f\x7f-\x9f<>:"/\\|?*\ud800-\udfff\ufffe\uffff]|^[. ]|[. ]$')
_DEVICE = re.compile(r"(?i)^(con|prn|aux|nul|com\d|lpt\d)(?=\.|$)")
_PAGE_NUMBERS = re.compile(r"(_p[0-9]{4,})+$")
# Of the 255 that disks allow, this leaves room for a page number, an id and a suffix.
_MAX_BYTES = 200


def page_stem(source: str, frame: int = 0, frame_count: int = 1) -> str:
    """Name a page: the scan's stem, and the page's number if the file has several."""
    stem = safe_name(without_suffix(source.rpartition("/")[2]))
    return f"{stem}_p{frame + 1:04}" if frame_count > 1 else stem


def named_after(source: str, metadata: Mapping[str, str]) -> str:
    """Give the file name that a page is named after. A canvas has only its position."""
    if manifest_of(source, metadata):
        return f"{safe_name(metadata.get('iiif_position', '')):0>4}.jpg"
    return scan_name(source)


def stem_hash(source: str, metadata: Mapping[str, str]) -> int:
    """Hash a page's stem without its number. Pages or files whose stems collide agree in it."""
    stem = name_key(page_stem(named_after(source, metadata)))
    return zlib.crc32(_PAGE_NUMBERS.sub("", stem).encode()) >> 1


def without_suffix(name: str) -> str:
    return name.rpartition(".")[0] or name


def name_key(name: str) -> str:
    """Fold a name, so that those which some disk takes to be the same are equal."""
    return unicodedata.normalize("NFD", unicodedata.normalize("NFD", name).upper().casefold())


def safe_name(name: str) -> str:
    whole = unicodedata.normalize("NFC", name).encode(errors="replace")
    return _DEVICE.sub(r"\1_", _UNSAFE.sub("_", whole[:_MAX_BYTES].decode(errors="ignore"))) or "_"
