"""Tells a page's group for `--group-by`, its place in it, and whether `--where` takes it."""

import re
import unicodedata
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from urllib.parse import unquote

from inkbeam.formats.iiif.paintings import IMAGE_REQUEST
from inkbeam.images.suffixes import PAGE_SUFFIXES
from inkbeam.schemas.errors import UsageError
from inkbeam.schemas.iiif import CanvasName, is_web
from inkbeam.schemas.records import short_hash

FOLDER = "folder"
_COLUMN = "metadata."  # as in a CSV export; it reaches a column that is itself called `folder`
_MAX_SUGGESTIONS = 30
_DIGITS = re.compile(r"([0-9]+)")

NaturalKey = tuple[tuple[int, str], ...]


def plain_path(source: str) -> str:
    """Give a scan's folders and name. An address loses its request to the Image API, and a key."""
    if not is_web(source) or CanvasName.parse(source):
        return source
    if (path := source.partition("?")[0]).lower().endswith(PAGE_SUFFIXES):
        source = path
    return unquote(request[1] if (request := IMAGE_REQUEST.fullmatch(source)) else source)


def scan_name(source: str) -> str:
    return plain_path(source).rpartition("/")[2]


def manifest_of(source: str, metadata: Mapping[str, str]) -> str | None:
    """Name a canvas's manifest. A column of the user's with that name does not make a canvas."""
    if "iiif_position" in metadata:
        return metadata.get("iiif_manifest")
    return name.manifest if (name := CanvasName.parse(source)) else None  # one that failed


def is_on_web(source: str, metadata: Mapping[str, str]) -> bool:
    """Tell a canvas or an address, which lies in no folder of scans."""
    return bool(is_web(source) or manifest_of(source, metadata))


def last_name(folder: str) -> str:
    """Give the last name of a folder or manifest, without the query that may hold a key."""
    if is_web(folder):
        folder = folder.partition("?")[0].removesuffix(".json").removesuffix("/manifest")
    return folder.rpartition("/")[2]


def group_of(key: str, source: str, metadata: Mapping[str, str]) -> str:
    """Find a page's value for a key; empty if it has none. A IIIF page's folder is its manifest."""
    if key == FOLDER:
        return manifest_of(source, metadata) or plain_path(source).rpartition("/")[0] or "/"
    return _composed(metadata.get(key) or metadata.get(key.removeprefix(_COLUMN)) or "")


def column_names_for(key: str) -> tuple[str, str]:
    """Name the columns that `group_of` tries for a key other than the folder, in its order."""
    return key, key.removeprefix(_COLUMN)


def column_key(column: str) -> str:
    """Make the key that reaches a column, whatever it is called."""
    return _COLUMN + column


def group_id(key: str, value: str) -> str:
    """Identify a group in a public address, which must not show a path on our disks."""
    return short_hash(f"{key}={value}")


def group_title(key: str, value: str, metadata: Mapping[str, str]) -> str:
    """Name a group for people, by one of its pages."""
    if key != FOLDER:
        return value or f"no {key}"
    title = value == metadata.get("iiif_manifest") and metadata.get("title")
    return title or last_name(value) or "/"


def own_columns(metadata: Mapping[str, str]) -> dict[str, str]:
    """Leave out the columns that say where a page lies in a portal, and not what it is."""
    places = ("label", "portal_url")
    return {k: v for k, v in metadata.items() if k not in places and not k.startswith("iiif_")}


def shared_columns(pages: Sequence[Mapping[str, str]]) -> dict[str, str]:
    """Find the columns that describe a whole volume: those in which all its pages agree."""
    first = own_columns(pages[0]).items()
    return {name: value for name, value in first if all(p.get(name) == value for p in pages)}


def check_keys(keys: Iterable[str], columns: Collection[str]) -> None:
    """Refuse a key that is none of the manifests' columns, as it is most likely mistyped."""
    for key in keys:
        if not (key == FOLDER or key in columns or key.removeprefix(_COLUMN) in columns):
            known = ", ".join([FOLDER, *sorted(columns)[:_MAX_SUGGESTIONS]])
            raise UsageError(f"no page has a column `{key}`; choose from {known}")


def natural_key(text: str) -> NaturalKey:
    """Make a sort key by which `2` precedes `10`, whatever the case."""
    pieces = _DIGITS.split(_composed(text).casefold())
    # By length and digits, since `int` refuses a very long number.
    numbered = ((n % 2, piece.lstrip("0") if n % 2 else piece) for n, piece in enumerate(pieces))
    return tuple((len(piece) if is_number else 0, piece) for is_number, piece in numbered)


def page_order(
    source: str, frame: int, metadata: Mapping[str, str]
) -> tuple[NaturalKey, NaturalKey, str, int]:
    """Make a page's sort key: folder, name and frame; for a IIIF page, manifest and position."""
    name = scan_name(source)
    name = metadata.get("iiif_position") or name.rpartition(".")[0] or name
    return natural_key(group_of(FOLDER, source, metadata)), natural_key(name), source, frame


@dataclass(frozen=True)
class Selection:
    """Takes the pages that have, for each key, one of the values that were given for it."""

    wanted: tuple[tuple[str, str], ...] = ()

    @classmethod
    def parse(cls, conditions: Iterable[str]) -> "Selection":
        """Read conditions of the form `KEY=VALUE`."""
        wanted = []
        for condition in conditions:
            key, sign, value = condition.partition("=")
            if not (sign and key.strip()):
                raise UsageError(f"--where {condition}: write KEY=VALUE, such as folder=1901")
            wanted.append((key.strip(), _composed(value.strip())))
        return cls(tuple(wanted))

    def __bool__(self) -> bool:
        return bool(self.wanted)

    def takes(self, source: str, metadata: Mapping[str, str]) -> bool:
        met = {key for key, value in self.wanted if _has(key, value, source, metadata)}
        return all(key in met for key, _ in self.wanted)


def _has(key: str, value: str, source: str, metadata: Mapping[str, str]) -> bool:
    own = group_of(key, source, metadata)
    if key != FOLDER:
        return own == value
    # A folder goes by its whole path, or by the last names in it.
    return f"/{_composed(own).rstrip('/')}".endswith(f"/{value.rstrip('/')}")


def _composed(text: str) -> str:
    return unicodedata.normalize("NFC", text)
