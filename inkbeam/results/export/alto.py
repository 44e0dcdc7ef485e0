"""Writes a page as ALTO."""

import re
from collections import defaultdict

import inkbeam
from inkbeam.results.export.markup import Element, add, document, page_mark, sealed
from inkbeam.results.export.sheets import Sheet, SheetLine, box_around
from inkbeam.schemas.geometry import Array
from inkbeam.schemas.records import Box, Word

_NAMESPACE = "http://www.loc.gov/standards/alto/ns-v4#"
_LANGUAGE = re.compile(r"[a-zA-Z]{2,3}(-[a-zA-Z0-9]{1,8})*")
_ADDRESS = re.compile(r"https?://[\w.-]+/[\w./:~?=&+-]*", re.ASCII)

WordNotes = dict[tuple[int, int], dict[str, str]]  # further attributes, by line and word


def alto_xml(sheet: Sheet, image_name: str, for_editors: bool = False) -> bytes:
    """ALTO 4.4. `for_editors` keeps to 4.2, a part of it: eScriptorium refuses newer schemas."""
    version = "4.2" if for_editors else "4.4"
    schema = f"http://www.loc.gov/standards/alto/v4/alto-{version.replace('.', '-')}.xsd"
    root = document("alto", _NAMESPACE, schema)
    root.set("SCHEMAVERSION", version)
    _describe(add(root, "Description"), sheet, image_name)
    notes: WordNotes = defaultdict(dict)
    _tag_entities(root, sheet, notes)
    _mark_hyphenations(sheet, notes)
    regions = {f"{page_mark(sheet)}_r{n}": lines for n, lines in enumerate(sheet.regions())}
    if regions and not for_editors:
        order = add(add(root, "ReadingOrder"), "OrderedGroup", ID="order")
        for place, name in enumerate(regions):
            add(order, "ElementRef", ID=f"order{place}", REF=name)
    language = sheet.language if _LANGUAGE.fullmatch(sheet.language or "") else None
    page = add(
        add(root, "Layout"),
        "Page",
        ID=page_mark(sheet),
        PHYSICAL_IMG_NR=sheet.frame + 1,
        WIDTH=sheet.width,
        HEIGHT=sheet.height,
        PC=sheet.confidence,
        # ALTO tells how the writing lies, anticlockwise: the turn that undoes it is clockwise.
        **({} if for_editors else {"ROTATION": sheet.rotation or None, "LANG": language}),
    )
    space = add(page, "PrintSpace", **_place(Box(0, 0, sheet.width, sheet.height)))
    for name, lines in regions.items():
        box = box_around(lines)
        block = add(space, "TextBlock", ID=name, **_place(box), LANG=language)
        for line in lines:
            _add_line(block, f"{page_mark(sheet)}_l{line.number}", line, notes)
    return sealed(root)


def _describe(description: Element, sheet: Sheet, image_name: str) -> None:
    add(description, "MeasurementUnit", "pixel")
    image = add(description, "sourceImageInformation")
    add(image, "fileName", image_name)
    add(image, "fileIdentifier", sheet.sha256, fileIdentifierLocation="sha256")
    for name, value in sheet.metadata.items():
        add(image, "documentIdentifier", value, documentIdentifierLocation=name)
    step = add(description, "Processing", ID="reading")
    add(step, "processingCategory", "contentGeneration")
    add(step, "processingDateTime", sheet.processed_at.isoformat(timespec="seconds"))
    software = add(step, "processingSoftware")
    add(software, "softwareName", "inkbeam")
    add(software, "softwareVersion", inkbeam.__version__)


def _tag_entities(root: Element, sheet: Sheet, notes: WordNotes) -> None:
    if not sheet.mentions:
        return
    tags = add(root, "Tags")
    for number, mention in enumerate(sheet.mentions):
        address = mention.authority_id if _ADDRESS.fullmatch(mention.authority_id or "") else None
        add(
            tags,
            "NamedEntityTag",
            ID=f"e{number}",
            TYPE=mention.type,
            LABEL=mention.text,
            DESCRIPTION=mention.value,
            URI=address,
        )
        for place in mention.words:
            notes[place]["TAGREFS"] = f"{notes[place].get('TAGREFS', '')} e{number}".lstrip()


def _mark_hyphenations(sheet: Sheet, notes: WordNotes) -> None:
    """The hyphen stays in its word: eScriptorium and dinglehopper would lose a HYP element."""
    for first, second in sheet.hyphenations():
        whole = first.words[-1].text[:-1] + second.words[0].text
        notes[first.number, len(first.words) - 1].update(SUBS_TYPE="HypPart1", SUBS_CONTENT=whole)
        notes[second.number, 0].update(SUBS_TYPE="HypPart2", SUBS_CONTENT=whole)


def _add_line(block: Element, name: str, line: SheetLine, notes: WordNotes) -> None:
    element = add(
        block,
        "TextLine",
        ID=name,
        **_place(box_around([line])),
        BASELINE=_points(line.baseline),
        CS="true" if line.by_human else None,
    )
    add(add(element, "Shape"), "Polygon", POINTS=_points(line.polygon))
    for place, word in enumerate(line.words):
        if place:
            add(element, "SP")
        add(
            element,
            "String",
            ID=f"l{line.number}w{place}",
            CONTENT=word.text,
            **_place(word),
            WC=word.confidence,
            **notes.get((line.number, place), {}),
        )
    if not line.words:  # the schema wants one
        add(element, "String", CONTENT="")


def _place(box: Box | Word) -> dict[str, int]:
    return {"HPOS": box.x, "VPOS": box.y, "WIDTH": box.width, "HEIGHT": box.height}


def _points(points: Array) -> str:
    return " ".join(map(str, points.ravel().tolist()))
