"""Writes IIIF Presentation 3: a page's annotations, a volume's manifest, and their collection."""

import html
import json
import re
from collections.abc import Iterable, Mapping, Sequence
from urllib.parse import quote, unquote

from inkbeam.export.document import Document
from inkbeam.export.iiif_names import canvas_id
from inkbeam.export.iiif_search import search_services
from inkbeam.export.iiif_service import Json, StaticService
from inkbeam.export.ledger import Record
from inkbeam.export.markup import language_tag, xml_text
from inkbeam.export.request import Request
from inkbeam.export.tasks import Member, Task
from inkbeam.output.groups import FOLDER, natural_key, own_columns, shared_columns
from inkbeam.schemas.iiif import is_web
from inkbeam.schemas.records import Box

COLLECTION = "collection.json"
_CONTEXT = {"@context": "http://iiif.io/api/presentation/3/context.json"}
_ALTO = {"format": "application/xml", "profile": "http://www.loc.gov/standards/alto/ns-v4#"}
_MARKUP = re.compile(r"<|&#?\w")
# The format takes only these as `rights`, and only with http.
_LICENCE = re.compile(
    r"https?://((creativecommons\.org/(licenses|publicdomain)|rightsstatements\.org/vocab)/[\w./-]+)"
)


def source_image(page: Document) -> str | None:
    """Give the address at which a page's own portal serves its image."""
    return _web_address(page.metadata.get("iiif_image"))


def annotations_json(page: Document, base_url: str, place: str) -> bytes:
    """Write an annotation for each line that has text."""
    address, canvas = f"{base_url}/{place}.json", canvas_id(base_url, page.page_id, page.metadata)
    language = {"language": tag} if (tag := language_tag(page)) else {}
    items = [
        {
            "id": f"{address}#line-{line.number}",
            "type": "Annotation",
            "motivation": "supplementing",
            "body": {"type": "TextualBody", "value": line.text, "format": "text/plain", **language},
            "target": _region(canvas, Box.around([line.polygon])),
        }
        for line in page.lines
        if line.text.strip()
    ]
    return _encoded({"id": address, "type": "AnnotationPage", "items": items})


def manifest_json(request: Request, volume: Task, pages: Sequence[Document]) -> bytes:
    base_url, title = request.base, volume.new.note
    shared = shared_columns([page.metadata for page in pages])
    portals = {page.metadata.get("portal_url") for page in pages}
    portal = portals.pop() if len(portals) == 1 else None
    manifest: Json = {"id": f"{base_url}/{volume.new.place}.json", "type": "Manifest"}
    manifest |= _described(title, shared, portal)
    if request.search:
        manifest["service"] = search_services(request.search, request.key or FOLDER, volume.value)
    members = {member.page_id: member for member in volume.members}
    canvases = [_canvas(base_url, page, members[page.page_id], shared, portal) for page in pages]
    collection = {"id": f"{base_url}/{COLLECTION}", "type": "Collection"}
    return _encoded(manifest | {"partOf": [collection], "items": canvases})


def collection_json(base_url: str, volumes: Iterable[Record]) -> bytes:
    titled = sorted((natural_key(own.note), own.note, own.place) for own in volumes)
    items = [
        {"id": f"{base_url}/{place}.json", "type": "Manifest", "label": _label(title)}
        for _, title, place in titled
    ]
    head = {"id": f"{base_url}/{COLLECTION}", "type": "Collection"}
    return _encoded(head | {"label": _label(unquote(base_url.rpartition("/")[2])), "items": items})


def _canvas(
    base_url: str, page: Document, member: Member, shared: Mapping[str, str], portal: str | None
) -> Json:
    address, own = canvas_id(base_url, page.page_id, page.metadata), f"{base_url}/{member.place}"
    columns = {k: v for k, v in own_columns(page.metadata).items() if k not in shared}
    about = _described(page.label, columns, None if portal else page.metadata.get("portal_url"))
    image, paintings = _portals_image(page), []
    if member.image:
        service = StaticService(base_url, member.place, page.width, page.height)
        image, about["thumbnail"] = service.body(), [service.thumbnail()]
    if image:
        painting = {"id": f"{own}/painting", "type": "Annotation", "motivation": "painting"}
        paintings.append(painting | {"body": image, "target": address})
    return {
        "id": address,
        "type": "Canvas",
        **about,
        "width": page.width,
        "height": page.height,
        "items": [{"id": f"{own}/paintings", "type": "AnnotationPage", "items": paintings}],
        "annotations": [{"id": f"{own}.json", "type": "AnnotationPage"}],
        "seeAlso": [{"id": f"{own}.xml", "type": "Dataset", "label": _label("ALTO"), **_ALTO}],
    }


def _portals_image(page: Document) -> Json | None:
    if not (address := source_image(page)):
        return None
    image: Json = {"id": address, "type": "Image"}
    if service := _web_address(page.metadata.get("iiif_service")):
        kind = page.metadata.get("iiif_service_type", "ImageService2")
        at = "" if kind == "ImageService3" else "@"  # a service is described in its own version
        profile = page.metadata.get("iiif_service_profile")
        about = {"profile": profile} if profile else {}
        image["service"] = [{f"{at}id": service, f"{at}type": kind, **about}]
    return image


def _described(label: str, columns: Mapping[str, str], portal: str | None) -> Json:
    about: Json = {"label": _label(label)}
    columns = dict(columns)
    if credit := columns.pop("attribution", None):  # a viewer must show it
        about["requiredStatement"] = _entry("Attribution", credit)
    if licence := _LICENCE.fullmatch(columns.get("rights", "")):
        about["rights"] = f"http://{licence[1]}"
        del columns["rights"]
    if columns:
        about["metadata"] = [_entry(name, value) for name, value in columns.items()]
    if address := _web_address(portal):
        about["homepage"] = [
            {"id": address, "type": "Text", "label": _label(label), "format": "text/html"}
        ]
    return about


def _region(canvas: str, box: Box) -> str | Json:
    region = f"xywh={box.x},{box.y},{max(1, box.width)},{max(1, box.height)}"
    if "#" not in canvas:  # Presentation 2 allowed one
        return f"{canvas}#{region}"
    selector = {"type": "FragmentSelector", "value": region}
    return {"type": "SpecificResource", "source": canvas, "selector": selector}


def _label(text: str) -> Json:
    return {"none": [xml_text(text)]}


def _entry(name: str, value: str) -> Json:
    """Pair a name with its value. Viewers take such a value for HTML, so markup is escaped."""
    text = f"<span>{html.escape(value)}</span>" if _MARKUP.search(value) else value
    return {"label": _label(name), "value": _label(text)}


def _web_address(text: str | None) -> str | None:
    """Escape what an address cannot hold. Any other scheme might be a script, and gives None."""
    return quote(text, "%/:?#[]@!$&'()*+,;=", errors="replace") if text and is_web(text) else None


def _encoded(resource: Json) -> bytes:
    return json.dumps(_CONTEXT | resource, ensure_ascii=False).encode()
