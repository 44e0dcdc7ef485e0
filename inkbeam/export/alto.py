"""Writes a page as ALTO."""

import re
from collections import defaultdict

import inkbeam
from inkbeam.export.document import Document, DocumentLine
from inkbeam.export.markup import Element, add, language_tag, line_mark, page_mark, sealed, xml_root
from inkbeam.schemas.geometry import Array
from inkbeam.schemas.records import Box

_NAMESPACE = "http://www.loc.gov/standards/alto/ns-v4#"
_ADDRESS = re.compile(r"https?://[\w.-]+/[\w./:~?=&+-]*", re.ASCII)

WordNotes = dict[tuple[int, int], dict[str, str]]  # further attributes, by line and word


def alto_xml(document: Document, image_name: str, for_editors: bool = False) -> bytes:
    """Write ALTO 4.4, or `for_editors` its subset 4.2: eScriptorium refuses newer schemas."""
    version = "4.2" if for_editors else "4.4"
    schema = f"http://www.loc.gov/standards/alto/v4/alto-{version.replace('.', '-')}.xsd"
    root = xml_root("alto", _NAMESPACE, schema)
    root.set("SCHEMAVERSION", version)
    _describe(add(root, "Description"), document, image_name)
    notes: WordNotes = defaultdict(dict)
    _tag_entities(root, document, notes)
    _mark_hyphenations(document, notes)
    regions = {f"{page_mark(document)}_r{n}": lines for n, lines in enumerate(document.regions())}
    if regions and not for_editors:
        order = add(add(root, "ReadingOrder"), "OrderedGroup", ID="order")
        for index, name in enumerate(regions):
            add(order, "ElementRef", ID=f"order{index}", REF=name)
    language = language_tag(document)
    page = add(
        add(root, "Layout"),
        "Page",
        ID=page_mark(document),
        PHYSICAL_IMG_NR=document.frame + 1,
        WIDTH=document.width,
        HEIGHT=document.height,
        PC=document.confidence,
        # ALTO tells how the writing lies, anticlockwise: the turn that undoes it is clockwise.
        **({} if for_editors else {"ROTATION": document.rotation or None, "LANG": language}),
    )
    space = add(page, "PrintSpace", **_place(Box(0, 0, document.width, document.height)))
    for name, lines in regions.items():
        box = Box.around(line.polygon for line in lines)
        block = add(space, "TextBlock", ID=name, **_place(box), LANG=language)
        for line in lines:
            _add_line(block, line_mark(document, line), line, notes)
    return sealed(root)


def _describe(description: Element, document: Document, image_name: str) -> None:
    add(description, "MeasurementUnit", "pixel")
    image = add(description, "sourceImageInformation")
    add(image, "fileName", image_name)
    add(image, "fileIdentifier", document.sha256, fileIdentifierLocation="sha256")
    for name, value in document.metadata.items():
        add(image, "documentIdentifier", value, documentIdentifierLocation=name)
    step = add(description, "Processing", ID="reading")
    add(step, "processingCategory", "contentGeneration")
    add(step, "processingDateTime", document.processed_at.isoformat(timespec="seconds"))
    software = add(step, "processingSoftware")
    add(software, "softwareName", "inkbeam")
    add(software, "softwareVersion", inkbeam.__version__)


def _tag_entities(root: Element, document: Document, notes: WordNotes) -> None:
    if not document.mentions:
        return
    tags = add(root, "Tags")
    for number, mention in enumerate(document.mentions):
        address = mention.authority_id if _ADDRESS.fullmatch(mention.authority_id or "") else None
        about = {"TYPE": mention.type, "LABEL": mention.text, "DESCRIPTION": mention.value}
        add(tags, "NamedEntityTag", ID=f"e{number}", **about, URI=address)
        for index in mention.words:
            notes[index]["TAGREFS"] = f"{notes[index].get('TAGREFS', '')} e{number}".lstrip()


def _mark_hyphenations(document: Document, notes: WordNotes) -> None:
    """Mark hyphenated words. The hyphen stays: eScriptorium and dinglehopper would lose a HYP."""
    for first, second in document.hyphenations():
        whole = first.words[-1].text[:-1] + second.words[0].text
        notes[first.number, len(first.words) - 1].update(SUBS_TYPE="HypPart1", SUBS_CONTENT=whole)
        notes[second.number, 0].update(SUBS_TYPE="HypPart2", SUBS_CONTENT=whole)


def _add_line(block: Element, name: str, line: DocumentLine, notes: WordNotes) -> None:
    element = add(
        block,
        "TextLine",
        ID=name,
        **_place(Box.around([line.polygon])),
        BASELINE=_points(line.baseline),
        CS="true" if line.by_human else None,
    )
    add(add(element, "Shape"), "Polygon", POINTS=_points(line.polygon))
    for index, word in enumerate(line.words):
        if index:
            add(element, "SP")
        own = {"ID": f"l{line.number}w{index}", "CONTENT": word.text, **_place(word.box)}
        add(element, "String", **own, WC=word.confidence, **notes.get((line.number, index), {}))
    if not line.words:  # the schema wants one
        add(element, "String", CONTENT="")


def _place(box: Box) -> dict[str, int]:
    return {"HPOS": box.x, "VPOS": box.y, "WIDTH": box.width, "HEIGHT": box.height}


def _points(points: Array) -> str:
    return " ".join(map(str, points.ravel().tolist()))
