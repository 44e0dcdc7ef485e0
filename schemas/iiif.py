"""The records of a IIIF page, and the name that it has in the tables."""

import hashlib
import json
import re
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

from inkbeam.schemas.errors import UsageError

_CANVAS_NAME = re.compile(r"(?i)(https?://[^#]*|.*\.json)#(public)?/[^/#]*\.([0-9a-f]{12})")
_LISTING_NAME = re.compile(r"(?i)https?://.*|.*\.json(#member=[^/]*)?")
# A signed address has new values of these each time that its manifest is served.
_SIGNATURE = re.compile(
    r"(?i)(?<=[?&])(x-amz-[\w-]+|x-goog-[\w-]+|signature|expires|policy|token)=[^&]*"
)


class Reach(IntEnum):
    """The addresses that a request may go to. Each level includes those before it."""

    PUBLIC = 0
    PRIVATE = 1  # and loopback
    ANY = 2  # link-local too, where a cloud's machines get their keys


@dataclass(frozen=True)
class RequestLimit:
    """How many HTTP requests may be open at once, among all who share `folder`."""

    at_once: int = 4  # a browser opens six to a host
    folder: str | None = None  # None counts this process alone

    def __post_init__(self) -> None:
        if self.at_once < 1:
            raise UsageError(f"--max-requests must be at least 1, not {self.at_once}")


class Region(NamedTuple):
    x: float
    y: float
    width: float
    height: float
    in_percent: bool = False

    def edges(self, width: int, height: int) -> tuple[int, int, int, int]:
        """Convert to pixels of a whole of this size: left, top, right and bottom."""
        across, down = (width / 100, height / 100) if self.in_percent else (1, 1)
        left, top = round(self.x * across), round(self.y * down)
        right, bottom = round((self.x + self.width) * across), round((self.y + self.height) * down)
        return left, top, right, bottom


@dataclass(frozen=True)
class Painting:
    """One image of a canvas. It is cut, mirrored and turned, in that order, and then placed."""

    url: str | None  # of the whole image
    service: str | None = None  # its base address in the Image API
    size: tuple[int, int] | None = None  # as the manifest declares it
    region: Region | None = None  # of the image; None for all of it
    mirrored: bool = False
    rotation: float = 0  # degrees clockwise
    target: Region | None = None  # on the canvas; None for all of it

    @property
    def fingerprint(self) -> str:
        """Say what is shown and where, alike in either version of a manifest."""
        address = _SIGNATURE.sub("", self.service or self.url or "")
        boxes = [box and [float(number) for number in box] for box in (self.region, self.target)]
        return json.dumps([address, self.size, self.mirrored, float(self.rotation), boxes])


@dataclass(frozen=True)
class Canvas:
    """What a page is drawn from. An image that the user named is a canvas of no given size."""

    paintings: tuple[Painting, ...]
    size: tuple[int, int] | None = None
    reach: Reach = Reach.ANY

    @classmethod
    def at(cls, url: str) -> "Canvas":
        """Describe an address that the user gave. It may prove to be an image or a service."""
        base = url.removesuffix("/info.json")
        return cls((Painting(url) if base == url else Painting(None, base),))

    @property
    def is_named(self) -> bool:
        """Whether the user gave its address. No manifest's images reach that far."""
        return self.reach is Reach.ANY

    @property
    def sha256(self) -> str:
        """Hash the description. It stands for the pixels, which a server may encode anew."""
        parts = [own.fingerprint for own in self.paintings]
        return hashlib.sha256(json.dumps([self.size, parts]).encode()).hexdigest()


class CanvasName(NamedTuple):
    """A canvas's `source`: `MANIFEST#/IMAGE.KEY`, like a file in a folder with a suffix."""

    manifest: str
    key: str
    is_public: bool  # a public collection led to the manifest, so it must be public too

    @classmethod
    def of(cls, manifest: str, canvas_id: str, is_public: bool) -> "CanvasName":
        return cls(manifest, hashlib.sha256(canvas_id.encode()).hexdigest()[:12], is_public)

    @classmethod
    def parse(cls, name: str) -> "CanvasName | None":
        found = _CANVAS_NAME.fullmatch(name) if "#" in name else None
        return cls(found[1], found[3], bool(found[2])) if found else None

    def written(self, stem: str) -> str:
        return f"{self.manifest}#{'public' * self.is_public}/{stem}.{self.key}"


def is_web(name: str) -> bool:
    return name[:8].lower().startswith(("http://", "https://"))


def is_iiif(name: str) -> bool:
    """Tell whether a source is an address, a saved IIIF document or a canvas, and no scan file."""
    return bool(_LISTING_NAME.fullmatch(name) or CanvasName.parse(name))
