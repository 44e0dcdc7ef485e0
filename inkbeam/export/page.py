"""Writes a page as PAGE XML."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import groupby

import inkbeam
from inkbeam.export.document import Document, DocumentLine, Mention
from inkbeam.export.markup import Element, add, line_mark, page_mark, sealed, xml_root
from inkbeam.schemas.records import Box

_NAMESPACE = "http://schema.primaresearch.org/PAGE/gts/pagecontent/{}-07-15"
_LANGUAGES = {
    "de": "German",
    "en": "English",
    "es": "Spanish",
    "fr": "French",
    "it": "Italian",
    "la": "Latin",
    "nl": "Dutch",
    "pt": "Portuguese",
}
# PAGE has no element for entities. These are Transkribus's tags in the attribute `custom`.
_TAGS = {"PER": "person", "LOC": "place", "ORG": "organization", "OCC": "occupation"}
_SYNTAX = re.compile(r"[\x00-\x20{}:;\\]")


def page_xml(document: Document, image_name: str, year: int = 2019) -> bytes:
    """Write PAGE 2019; or 2013, which Transkribus reads and which lacks a few things."""
    namespace, recent = _NAMESPACE.format(year), year >= 2019
    root = xml_root("PcGts", namespace, f"{namespace}/pagecontent.xsd")
    root.set("pcGtsId", page_mark(document))
    _describe(add(root, "Metadata"), document, recent)
    turn = document.rotation - 360 * (document.rotation > 180)
    page = add(
        root,
        "Page",
        imageFilename=image_name,
        imageWidth=document.width,
        imageHeight=document.height,
        **({"orientation": turn or None, "conf": document.confidence} if recent else {}),
    )
    regions = {f"{page_mark(document)}_r{n}": lines for n, lines in enumerate(document.regions())}
    if regions:
        order = add(add(page, "ReadingOrder"), "OrderedGroup", id="order")
        for index, name in enumerate(regions):
            add(order, "RegionRefIndexed", index=index, regionRef=name)
    if recent:
        _join_hyphenations(page, document)
    tags = _entity_tags(document)
    for index, (name, lines) in enumerate(regions.items()):
        language = _LANGUAGES.get(document.language or "")
        region = add(page, "TextRegion", id=name, custom=_order(index), primaryLanguage=language)
        add(region, "Coords", points=_points(Box.around(line.polygon for line in lines).corners))
        for row, line in enumerate(lines):
            custom = " ".join([_order(row), *tags[line.number]])
            name = line_mark(document, line)
            _fill_line(add(region, "TextLine", id=name, custom=custom), line)
        _add_text(region, "\n".join(line.text for line in lines))
    return sealed(root)


def _describe(metadata: Element, document: Document, recent: bool) -> None:
    add(metadata, "Creator", f"inkbeam {inkbeam.__version__}")
    for name in ("Created", "LastChange"):
        add(metadata, name, document.processed_at.isoformat(timespec="seconds"))
    items = [("sha256", document.sha256), *document.metadata.items()]
    if recent:
        for name, value in items:
            add(metadata, "MetadataItem", type="other", name=name, value=value)
    else:
        add(metadata, "Comments", "\n".join(f"{name}: {value}" for name, value in items))


def _join_hyphenations(page: Element, document: Document) -> None:
    if pairs := document.hyphenations():
        relations = add(page, "Relations")
        for first, second in pairs:
            join = add(relations, "Relation", id=f"hyphen{first.number}", type="join")
            add(join, "SourceRegionRef", regionRef=f"l{first.number}w{len(first.words) - 1}")
            add(join, "TargetRegionRef", regionRef=f"l{second.number}w0")


def _fill_line(element: Element, line: DocumentLine) -> None:
    add(element, "Coords", points=_points(line.polygon.tolist()))
    add(element, "Baseline", points=_points(line.baseline.tolist()))
    for index, word in enumerate(line.words):
        child = add(element, "Word", id=f"l{line.number}w{index}", custom=_order(index))
        add(child, "Coords", points=_points(word.box.corners))
        _add_text(child, word.text, word.confidence)
    _add_text(element, line.text, line.confidence)


def _add_text(element: Element, text: str, confidence: float | None = None) -> None:
    add(add(element, "TextEquiv", conf=confidence), "Unicode", text)


def _entity_tags(document: Document) -> dict[int, list[str]]:
    tags = defaultdict(list)
    for mention in document.mentions:
        for number, indices in groupby(mention.words, lambda index: index[0]):
            words = [word for _, word in indices]
            tags[number].append(_tag(mention, document.lines[number], words[0], words[-1] + 1))
    return tags


def _tag(mention: Mention, line: DocumentLine, first: int, end: int) -> str:
    before = "".join(f"{word.text} " for word in line.words[:first])
    text = " ".join(word.text for word in line.words[first:end])
    if mention.text in text:  # without the punctuation that its words have
        before, text = before + text[: text.index(mention.text)], mention.text
    properties = {
        "offset": _java_length(before),
        "length": _java_length(text),
        "continued": "true" if mention.words[0][0] != mention.words[-1][0] else None,
        "value": mention.value,
        "authority": mention.authority_id,
    }
    listed = (f"{name}:{_escaped(v)};" for name, v in properties.items() if v not in (None, ""))
    return f"{_TAGS.get(mention.type) or _escaped(mention.type.lower())} {{{' '.join(listed)}}}"


def _escaped(value: object) -> str:
    return _SYNTAX.sub(lambda match: f"\\u{ord(match[0]):04x}", str(value))


def _java_length(text: str) -> int:
    return len(text.encode("utf-16-le")) // 2


def _order(index: int) -> str:
    return f"readingOrder {{index:{index};}}"


def _points(points: Iterable[Sequence[int]]) -> str:
    return " ".join(f"{x},{y}" for x, y in points)
