"""Builds the XML that ALTO and PAGE share: escaped text, page ids and a checksum."""

import hashlib
import re
from typing import TypeAlias

from lxml import etree

from inkbeam.export.document import Document, DocumentLine
from inkbeam.formats.folding import tidy
from inkbeam.schemas.records import short_hash

Element: TypeAlias = etree._Element

ID_PREFIX = "inkbeam_"
_LINE_MARK = re.compile(ID_PREFIX + r"[0-9a-f]{32}_l\d+_([hm])([0-9a-f]{8})")
_XSI = "http://www.w3.org/2001/XMLSchema-instance"
_NOT_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_LANGUAGE = re.compile(r"[a-zA-Z]{2,3}(-[a-zA-Z0-9]{1,8})*")
_SEAL_START = b"<!-- as exported: "


def xml_root(name: str, namespace: str, schema: str, **prefixes: str) -> Element:
    """Make a root with the default namespace and schema location, which eScriptorium needs."""
    location = {f"{{{_XSI}}}schemaLocation": f"{namespace} {schema}"}
    namespaces = {None: namespace} | {"xsi": _XSI, **prefixes}
    return etree.Element(f"{{{namespace}}}{name}", location, namespaces)


def add(parent: Element, tag: str, text: str | None = None, /, **attributes: object) -> Element:
    """Add a child in its parent's namespace. An attribute that is None is left out."""
    given = {name: _value(value) for name, value in attributes.items() if value is not None}
    child = etree.SubElement(parent, parent.tag[: parent.tag.index("}") + 1] + tag, given)
    if text is not None:
        child.text = _value(text)
    return child


def _value(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.3f}"
    return xml_text(str(value))


def xml_text(text: str) -> str:
    return _NOT_XML.sub("\ufffd", text)


def language_tag(document: Document) -> str | None:
    return document.language if _LANGUAGE.fullmatch(document.language or "") else None


def page_mark(document: Document) -> str:
    """Make the prefix of region and line ids, which editors keep more often than anything else."""
    return ID_PREFIX + document.page_id


def line_mark(document: Document, line: DocumentLine) -> str:
    """Make a line's id. It tells an import who wrote the text, and whether it was edited."""
    origin = "h" if line.by_human else "m"
    return f"{page_mark(document)}_l{line.number}_{origin}{text_hash(line.text)}"


def text_hash(text: str) -> str:
    """Hash a line's text, alike in the tables and in an export."""
    return short_hash(xml_text(tidy(text)))[:8]


def as_exported(line_id: str) -> tuple[str | None, bool]:
    """Read in a line's id the `text_hash` that it had, and whether that text was a person's."""
    found = _LINE_MARK.fullmatch(line_id)
    return (found[2], found[1] == "h") if found else (None, False)


def sealed(root: Element) -> bytes:
    """Serialise a document, with its checksum in a last comment: any edit breaks that."""
    body = etree.tostring(root, encoding="UTF-8", xml_declaration=True, pretty_print=True)
    return body + _seal(body)


def is_sealed(data: bytes) -> bool:
    """Tell whether this is an export that nobody has edited."""
    body = data.rpartition(_SEAL_START)[0]
    return data[len(body) :] == _seal(body)


def is_export_of(page_id: str, sha256: str, data: bytes) -> bool:
    """Tell whether this is an unedited export of this page, even of a moved or changed scan."""
    return is_sealed(data) and any(own.encode() in data for own in (ID_PREFIX + page_id, sha256))


def _seal(body: bytes) -> bytes:
    return _SEAL_START + hashlib.sha256(body).hexdigest()[:16].encode() + b" -->\n"
