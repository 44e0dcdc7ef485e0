"""Lists a manifest's canvases with their metadata, and a collection's members."""

from collections.abc import Iterator, Sequence
from itertools import count
from typing import NamedTuple

from inkbeam.formats.iiif.documents import Document
from inkbeam.formats.iiif.paintings import Image, images_on, service_version
from inkbeam.formats.iiif.values import (
    Node,
    first,
    id_of,
    listed,
    nodes,
    size_of,
    string,
    text_of,
    type_of,
    url_of,
)
from inkbeam.schemas.errors import BadFileError
from inkbeam.schemas.iiif import Canvas, is_web

MAX_CANVASES = 100_000
MAX_NESTING = 10  # of collections
_MAX_ENTRIES = 100  # of metadata, on a manifest or a canvas
_OUR_KEYS = ("label", "title", "portal_url", "rights", "attribution", "nav_date")


class ListedCanvas(NamedTuple):
    id: str
    stem: str
    canvas: Canvas
    metadata: dict[str, str]
    fault: str | None = None  # why it cannot be read


class Member(NamedTuple):
    url: str
    depth: int  # below the document that lists it; 0 for its next page


def canvases_in(manifest: Document) -> Iterator[ListedCanvas | None]:
    """List a manifest's canvases in order, with None for each that shows no image."""
    root, base = manifest.root, manifest.base
    sequences = nodes(root.get("sequences"))
    every = [own for sequence in sequences for own in nodes(sequence.get("canvases"))]
    every += [own for own in nodes(root.get("items")) if type_of(own) in ("canvas", "")]
    if len(every) > MAX_CANVASES:
        raise BadFileError(manifest.name, f"it is over the limit of {MAX_CANVASES:,} canvases")
    shared = _described(root, base, "title")
    shared |= {"iiif_manifest": manifest.name, "iiif_version": "2" if sequences else "3"}
    if not is_web(manifest.name) and is_web(id_of(root)):  # a saved copy
        shared["iiif_manifest"] = id_of(root)
    seen: dict[str, set[str]] = {}
    positions = count(1)
    for node in every:
        images = list(images_on(node, base))
        canvas = Canvas(tuple(own.painting for own in images), size_of(node), manifest.reach)
        given = id_of(node)
        contents = seen.setdefault(given, set())
        if given and contents and (not images or canvas.sha256 in contents):
            continue  # as in a second sequence
        position = next(positions)
        is_elsewhere = any("items" not in page for page in nodes(node.get("items")))
        if not images and not is_elsewhere:
            yield None
            continue
        # An id that is not absolute, or that other images have had, would lose pages.
        own_id = given if ":" in given else f"{shared['iiif_manifest']}#{given}"
        own_id += f"#{canvas.sha256[:12]}" if contents or not given else ""
        if canvas.sha256 in contents:
            own_id += f"-{position}"
        contents.add(canvas.sha256)
        metadata = shared | _described(node, base, "label") | _addresses(images)
        metadata |= {"iiif_canvas": own_id, "iiif_position": str(position)}
        if images:
            yield ListedCanvas(own_id, images[0].stem, canvas, metadata)
        else:
            fault = "its images are listed outside the manifest, which is not supported"
            yield ListedCanvas(own_id, "canvas", canvas, metadata, fault)


def members_of(collection: Document) -> Iterator[Member]:
    """List what a collection refers to. One that is written out within it is not fetched."""
    return _members(collection.root, collection.base, 1)


def _members(node: Node, base: str, depth: int) -> Iterator[Member]:
    for child in _children(node):
        if type_of(child) == "collection" and _children(child) and depth <= MAX_NESTING:
            yield from _members(child, base, depth + 1)
        elif type_of(child) in ("manifest", "collection", "") and (url := url_of(child, base)):
            yield Member(url, depth)
    for key in ("first", "next"):
        if url := url_of(first(node.get(key)), base):
            yield Member(url, depth - 1)


def _children(node: Node) -> list[Node]:
    keys = ("members", "collections", "manifests", "items")
    return [child for key in keys for child in nodes(node.get(key))]


def _described(node: Node, base: str, label_key: str) -> dict[str, str]:
    """Gather what a manifest or a canvas says of itself."""
    entries: dict[str, str] = {}
    for entry in nodes(node.get("metadata"))[:_MAX_ENTRIES]:
        key, value = text_of(entry.get("label")) or "metadata", text_of(entry.get("value"))
        key = f"metadata {key}" if key in _OUR_KEYS or key.startswith("iiif_") else key
        entries[key] = "; ".join(filter(None, (entries.get(key), value)))
    pages = (url_of(page, base) for page in nodes(node.get("homepage") or node.get("related")))
    entries |= {
        label_key: text_of(node.get("label")),
        "portal_url": next(filter(is_web, pages), ""),
        "rights": id_of(first(node.get("rights") or node.get("license"))),
        "attribution": text_of(
            first(node.get("requiredStatement")).get("value") or node.get("attribution")
        ),
        "nav_date": text_of(node.get("navDate")),
    }
    return {key: value for key, value in entries.items() if value}


def _addresses(images: Sequence[Image]) -> dict[str, str]:
    """Name an image and a service, where each alone shows what the canvas does."""
    if len(images) != 1 or images[0].painting.target:
        return {}
    (own, url, service), version = images[0], service_version(images[0].service) or 2
    is_cut = bool(own.region or own.rotation or own.mirrored)
    if is_cut and not own.service:
        return {}
    if own.service and (not url or (is_cut and own.url)):
        numbers = ",".join(f"{number:.10g}" for number in (own.region or ())[:4])
        region = f"{'pct:' * own.region.in_percent}{numbers}" if own.region else "full"
        size, turn = "max" if version == 3 else "full", f"{'!' * own.mirrored}{own.rotation:g}"
        url = f"{own.service}/{region}/{size}/{turn}/{'native' if version == 1 else 'default'}.jpg"
    found = {"iiif_image": url} if is_web(url) else {}
    if own.service and is_web(own.service) and not is_cut:
        found |= {"iiif_service": own.service, "iiif_service_type": f"ImageService{version}"}
        if profile := next(filter(None, map(string, listed(service.get("profile")))), None):
            found["iiif_service_profile"] = profile
    return found
