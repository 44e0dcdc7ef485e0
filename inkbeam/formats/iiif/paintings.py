"""Finds the images that are painted on a canvas: which part of each, how turned, and where."""

import math
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple
from urllib.parse import unquote

from inkbeam.formats.iiif.values import Node, first, listed, nodes, size_of, string, type_of, url_of
from inkbeam.images.suffixes import IMAGE_SUFFIXES
from inkbeam.schemas.iiif import Painting, Region

_MAX_WRAPPERS = 8  # choices and selections around one image
_NUMBER = r"\s*(-?\d{1,9}(?:\.\d+)?)\s*"
_REGION = re.compile(rf"(?:xywh=)?(pct:|percent:|pixel:)?{','.join([_NUMBER] * 4)}")
_CSS_TURN = re.compile(rf"rotate\({_NUMBER}deg")
# An address in the Image API: service, region, size, rotation, quality and format.
IMAGE_REQUEST = re.compile(
    r"(.+)/([^/]+)/[^/]+/(!?[\d.]+)/(?:default|native|color|gr[ae]y|bitonal)\.\w+"
)


class Image(NamedTuple):
    painting: Painting
    url: str  # as the manifest gives it
    service: Node  # empty if it has none

    @property
    def stem(self) -> str:
        """The image's own name, after which exports are named and ground truth is paired."""
        request = IMAGE_REQUEST.fullmatch(self.url)
        address = self.painting.service or (request[1] if request else self.url.partition("?")[0])
        name = re.split(r"[/\\#=]", unquote(address).rstrip("/"))[-1]
        stem = name.rpartition(".")[0] if name.lower().endswith(IMAGE_SUFFIXES) else name
        return string(stem)[-100:] or "canvas"


def images_on(canvas: Node, base: str) -> Iterator[Image]:
    """List a canvas's images, the lowest first. Of a choice the first counts."""
    pages = nodes(canvas.get("items"))
    annotations = nodes(canvas.get("images")) + [a for p in pages for a in nodes(p.get("items"))]
    for note in annotations:
        motivations = [string(own).rpartition(":")[2] for own in listed(note.get("motivation"))]
        if motivations and "painting" not in motivations:
            continue
        target = _target(first(note.get("target") or note.get("on")))
        if target and size_of(canvas) and target == Region(0, 0, *size_of(canvas) or (0, 0)):
            target = None
        for body in nodes(note.get("body") or note.get("resource")):
            if image := _image_in(body, note, base, _MAX_WRAPPERS):
                yield image._replace(painting=replace(image.painting, target=target))


def service_version(service: Node) -> int | None:
    """Tell the version of the Image API that a service speaks; None if it does not say."""
    profiles = [string(own) for own in listed(service.get("profile"))]
    words = " ".join([type_of(service), *map(string, listed(service.get("@context"))), *profiles])
    if found := re.search(r"(?:imageservice|/api/image/)([123])", words):
        return int(found[1])
    return 1 if "iiif/image-api" in words else 3 if re.search(r"(?<!\S)level\d", words) else None


def _image_in(body: Node, note: Node, base: str, depth: int) -> Image | None:
    if not depth:
        return None
    if type_of(body) == "choice":
        options = (own for key in ("default", "item", "items") for own in nodes(body.get(key)))
        return next(filter(None, (_image_in(own, note, base, depth - 1) for own in options)), None)
    if source := first(body.get("source") or body.get("full")):
        source = {"service": body.get("service")} | source
        image = _image_in(source, note, base, depth - 1)
        return image and image._replace(painting=_selected(image.painting, body, note))
    return _plain_image(body, base)


def _plain_image(body: Node, base: str) -> Image | None:
    url, _, fragment = url_of(body, base).partition("#")
    kind, media_type = type_of(body), string(body.get("format")) or "image/"
    if not (kind in ("image", "stillimage") or (not kind and media_type.startswith("image/"))):
        return None
    services = [
        own for own in nodes(body.get("service") or body.get("services")) if url_of(own, base)
    ]
    untyped = (own for own in services if url.startswith(f"{url_of(own, base).rstrip('/')}/"))
    service = next(filter(service_version, services), None) or next(untyped, {})
    address = url_of(service, base).removesuffix("/info.json").rstrip("/") or None
    if not (address or url) or url == "rdf:nil":
        return None
    painting = Painting(url or None, address, size_of(body), _region(fragment))
    # Halves of a double page are often given as requests to the service of the whole.
    if (request := IMAGE_REQUEST.fullmatch(url)) and request[1] == address:
        cut = _turned(replace(painting, region=_region(request[2]) or painting.region), request[3])
        painting = painting if cut == painting else replace(cut, url=None)
    return Image(painting, url, service)


def _selected(painting: Painting, body: Node, note: Node) -> Painting:
    for selector in nodes(body.get("selector")):
        region = _region(string(selector.get("region") or selector.get("value")))
        painting = replace(painting, region=region or painting.region)
        painting = _turned(painting, str(selector.get("rotation", "")))
    if body.get("styleClass") or body.get("style"):
        sheet = first(note.get("stylesheet"))
        if turn := _CSS_TURN.search(string(sheet.get("value") or sheet.get("chars"))):
            painting = _turned(painting, turn[1])
    return painting


def _turned(painting: Painting, rotation: str) -> Painting:
    with suppress(ValueError):
        if math.isfinite(degrees := float(rotation.removeprefix("!"))):
            return replace(painting, mirrored=rotation.startswith("!"), rotation=degrees % 360)
    return painting


def _target(target: Node) -> Region | None:
    selected = (string(selector.get("value")) for selector in nodes(target.get("selector")))
    fragment = url_of(target, "").partition("#")[2]
    return next(filter(None, map(_region, (*selected, fragment))), None)


def _region(text: str) -> Region | None:
    """Read a media fragment, or a region of the Image API."""
    for part in unquote(text).split("&"):
        if found := _REGION.fullmatch(part):
            x, y, width, height = map(float, found.groups()[1:])
            if width > 0 and height > 0:
                return Region(x, y, width, height, found[1] in ("pct:", "percent:"))
    return None
