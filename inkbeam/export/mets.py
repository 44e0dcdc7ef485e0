"""Writes a volume's METS 1.12 file, which puts the pages' files that lie beside it in order."""

from collections.abc import Sequence
from urllib.parse import quote

import inkbeam
from inkbeam.export.destination import media_type
from inkbeam.export.document import Document
from inkbeam.export.iiif import source_image
from inkbeam.export.markup import Element, add, sealed, xml_root, xml_text
from inkbeam.export.request import Request
from inkbeam.export.tasks import Task
from inkbeam.output.groups import shared_columns

_NAMESPACE = "http://www.loc.gov/METS/"
_SCHEMA = "http://www.loc.gov/standards/mets/version1121/mets.xsd"
_MODS, _XLINK = "http://www.loc.gov/mods/v3", "http://www.w3.org/1999/xlink"
_TEXT_TYPES = {"alto": "application/alto+xml", "page": "application/vnd.prima.page+xml"}


def mets_xml(request: Request, volume: Task, pages: Sequence[Document]) -> bytes:
    root = xml_root("mets", _NAMESPACE, _SCHEMA, xlink=_XLINK, mods=_MODS)
    root.set("LABEL", xml_text(volume.new.note))
    agent = add(add(root, "metsHdr"), "agent", ROLE="CREATOR", TYPE="OTHER", OTHERTYPE="SOFTWARE")
    add(agent, "name", f"inkbeam {inkbeam.__version__}")
    _describe(root, volume.new.note, pages)
    section = add(root, "fileSec")
    images, texts = add(section, "fileGrp", USE="DEFAULT"), add(section, "fileGrp", USE="FULLTEXT")
    order = add(add(root, "structMap", TYPE="PHYSICAL"), "div", ID="pages", TYPE="physSequence")
    members = {member.page_id: member for member in volume.members}
    for number, page in enumerate(pages, 1):
        member, about = members[page.page_id], {"ORDER": number, "ORDERLABEL": page.label}
        own = add(order, "div", ID=f"page_{page.page_id}", TYPE="page", **about)
        if member.image:
            _add_file(images, own, _beside(member.image), media_type(member.image))
        elif address := source_image(page):
            _add_file(images, own, address, None)
        _add_file(texts, own, _beside(f"{member.place}.xml"), _TEXT_TYPES[request.format])
    if not len(images):
        section.remove(images)
    whole = {"ID": "volume", "TYPE": "volume", "LABEL": volume.new.note, "DMDID": "description"}
    add(add(root, "structMap", TYPE="LOGICAL"), "div", **whole)
    link = {f"{{{_XLINK}}}from": "volume", f"{{{_XLINK}}}to": "pages"}
    add(add(root, "structLink"), "smLink", **link)
    return sealed(root)


def _describe(root: Element, title: str, pages: Sequence[Document]) -> None:
    data = add(add(add(root, "dmdSec", ID="description"), "mdWrap", MDTYPE="MODS"), "xmlData")
    data.append(mods := data.makeelement(f"{{{_MODS}}}mods"))
    add(add(mods, "titleInfo"), "title", title)
    for name, value in shared_columns([page.metadata for page in pages]).items():
        add(mods, "note", value, displayLabel=name)


def _add_file(group: Element, page: Element, address: str, kind: str | None) -> None:
    name = f"{group.get('USE')}_{page.get('ID')}"
    file = add(group, "file", ID=name, MIMETYPE=kind)
    add(file, "FLocat", LOCTYPE="URL", **{f"{{{_XLINK}}}href": address})
    add(page, "fptr", FILEID=name)


def _beside(name: str) -> str:
    return quote(name.rpartition("/")[2])
