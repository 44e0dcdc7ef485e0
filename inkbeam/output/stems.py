"""Gives a page the short name under which it is exported, and found again on import."""

import re
import unicodedata

# What Windows, XML or a terminal cannot take, and the ends that hide a file or get cut off.
_UNSAFE = re.compile(r'[\x00-\x1f\x7f-\x9f<>:"/\\|?*\ud800-\udfff\ufffe\uffff]|^[. ]|[. ]$')
_DEVICE = re.compile(r"(?i)^(con|prn|aux|nul|com\d|lpt\d)(?=\.|$)")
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


def safe_name(name: str) -> str:
    whole = unicodedata.normalize("NFC", name).encode(errors="replace")
    return _DEVICE.sub(r"\1_", _UNSAFE.sub("_", whole[:_MAX_BYTES].decode(errors="ignore"))) or "_"
