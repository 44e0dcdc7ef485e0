"""Reads lines and their text from ALTO 2-4 and PAGE 2013-2019 files."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import TypeAlias

import numpy as np
from lxml import etree

from inkbeam.formats.hyphenation import HYPHENS
from inkbeam.formats.region_texts import share_out_region_texts
from inkbeam.formats.textfiles import ENCODINGS, UNICODE, decode_bytes
from inkbeam.schemas.errors import BadFileError
from inkbeam.schemas.geometry import Array, TruthLine, TruthPage
from inkbeam.schemas.limits import USUAL_LIMITS, Limits
from inkbeam.schemas.records import Box

Element: TypeAlias = etree._Element

MAX_XML_BYTES = 64 * 2**20
_LEGACY_ENCODING = re.compile(rb"""\s*<\?xml[^>]{0,99}encoding\s*=\s*["'](?!(?i:utf))([\w.-]+)""")
_LINE_INDEX = re.compile(r"readingOrder ?\{index: ?([0-9]{1,9})")  # as Transkribus writes it
_UNDECLARED = [etree.ErrorTypes.WAR_UNDECLARED_ENTITY]
_MAX_COORDINATE = 1e7
_MAX_STRETCH = 1.05
_MAX_WINDING = 4  # a baseline's length, in widths plus heights of its page; a ring has 2
# With no baseline given, it is put this far down the line's outline: descenders take the rest.
_BASELINE_DEPTH = 0.75


def check_xml_size(size: int, path: str) -> None:
    if size > MAX_XML_BYTES:
        raise BadFileError(path, f"the XML is over the limit of {MAX_XML_BYTES >> 20} MB")


def parse_truth(
    data: bytes, path: str, limits: Limits = USUAL_LIMITS, *, region_texts: bool = False
) -> TruthPage:
    """Parse an ALTO or PAGE document. `path` names it in errors."""
    check_xml_size(len(data), path)
    root = _parse_xml(data, path)
    kind = root.tag.rpartition("}")[2]
    if kind not in ("alto", "PcGts"):
        raise BadFileError(
            path, f"the root element is <{kind:.50}>, which is neither ALTO nor PAGE"
        )
    pages = root.findall(".//{*}Page")
    if len(pages) != 1:
        raise BadFileError(path, f"it describes {len(pages)} pages; give one file a page")
    limits.check_lines(path, sum(1 for _ in root.iter("{*}TextLine")))
    try:
        if region_texts:
            share_out_region_texts(pages[0], path)
        return _alto_page(root, pages[0]) if kind == "alto" else _page_xml_page(pages[0])
    except ValueError as error:
        raise BadFileError(path, str(error)) from error


def _parse_xml(data: bytes, path: str) -> Element:
    """Parse XML. Editors leave a wrong encoding declared, so that is only one of the candidates."""
    declared = _LEGACY_ENCODING.match(data)
    text = decode_bytes(data, path, (*UNICODE, declared[1].decode()) if declared else ENCODINGS)
    parser = etree.XMLParser(
        encoding="utf-8",
        resolve_entities=False,
        no_network=True,
        remove_comments=True,
        remove_pis=True,
    )
    try:
        root = etree.fromstring(text.lstrip("\ufeff \t\r\n").encode(), parser)
    except etree.XMLSyntaxError as error:
        raise BadFileError(path, f"broken XML: {error.msg:.200}") from error
    # Left unresolved, an entity would silently take the rest of its line's text with it.
    subset = root.getroottree().docinfo.internalDTD
    if subset is not None and (subset.entities() or parser.error_log.filter_types(_UNDECLARED)):
        raise BadFileError(path, "it uses XML entities, which are never resolved; write them out")
    return root


def fit_to_image(page: TruthPage, width: int, height: int, path: str) -> TruthPage:
    """Express the lines in pixels of an image of this size, whatever size was declared."""
    if page.width and page.height:
        scale = np.array([width / page.width, height / page.height], np.float32)
        if scale.max() > _MAX_STRETCH * scale.min():
            sizes = f"{page.width:g} x {page.height:g}, but the image is {width} x {height}"
            raise BadFileError(path, f"its page is {sizes}; was the image turned or cropped since?")
    elif page.in_pixels:
        scale = np.ones(2, np.float32)
    else:
        raise BadFileError(path, "its unit is not the pixel and it declares no page size")
    lines = tuple(
        replace(
            line,
            baseline=np.clip(line.baseline * scale, 0, (width, height)).astype(np.float32),
            polygon=np.clip(line.polygon * scale, 0, (width, height)).astype(np.float32),
        )
        for line in page.lines
    )
    for line in lines:
        if np.abs(np.diff(line.baseline, axis=0)).sum() > _MAX_WINDING * (width + height):
            raise BadFileError(
                path, f"the baseline of line `{line.id:.50}` winds all over the page"
            )
    return TruthPage(lines, width, height)


def _numbers(element: Element | None, attribute: str) -> list[float]:
    if element is None:
        return []
    fault = f"line {element.sourceline}: {attribute} does not hold coordinates"
    try:
        values = [float(part) for part in re.findall(r"[^\s,;()]+", element.get(attribute, ""))]
    except ValueError:
        raise ValueError(fault) from None
    if not all(abs(value) < _MAX_COORDINATE for value in values):
        raise ValueError(fault)
    return values


def _number(element: Element, attribute: str) -> float | None:
    return next(iter(_numbers(element, attribute)), None)


def _side(page: Element, attribute: str) -> float | None:
    """Read a page's width or height. Tools write 0 or -1 for one that they do not know."""
    side = _number(page, attribute)
    return side if side and side >= 1 else None


def _points(element: Element | None, attribute: str) -> Array:
    values = _numbers(element, attribute)
    if element is not None and len(values) % 2:
        raise ValueError(f"line {element.sourceline}: {attribute} has an x without its y")
    return np.array(values, np.float32).reshape(-1, 2)


def _level_baseline(element: Element, polygon: Array, y: float | None = None) -> Array:
    if not len(polygon):
        raise ValueError(f"line {element.sourceline}: a TextLine has no baseline and no outline")
    (left, top), (right, bottom) = polygon.min(axis=0), polygon.max(axis=0)
    if y is None or not top <= y <= bottom:
        y = top + _BASELINE_DEPTH * (bottom - top)
    return np.array([[left, y], [right, y]], np.float32)


def _with_region_numbers(lines: Iterable[Element]) -> Iterator[tuple[Element, int]]:
    numbers: dict[Element | None, int] = {}
    for line in lines:
        yield line, numbers.setdefault(line.getparent(), len(numbers))


def _alto_page(root: Element, page: Element) -> TruthPage:
    numbered = _with_region_numbers(page.iter("{*}TextLine"))
    lines = tuple(filter(None, (_alto_line(*pair) for pair in numbered)))
    unit = (root.findtext(".//{*}MeasurementUnit") or "pixel").strip()
    return TruthPage(lines, _side(page, "WIDTH"), _side(page, "HEIGHT"), unit.lower() == "pixel")


def _rectangle(outlines: Iterable[Array]) -> Array:
    filled = list(filter(len, outlines))
    return np.array(Box.around(filled).corners if filled else [], np.float32).reshape(-1, 2)


def _alto_outline(element: Element) -> Array:
    polygon = _points(element.find("{*}Shape/{*}Polygon"), "POINTS")
    x, y, width, height = (_number(element, name) for name in ("HPOS", "VPOS", "WIDTH", "HEIGHT"))
    if not len(polygon) and x is not None and y is not None and width and height:
        return _rectangle([np.array([[x, y], [x + width, y + height]])])
    return polygon


def _alto_line(line: Element, region: int) -> TruthLine | None:
    """Parse a TextLine; None for what a stray click leaves, with neither text nor a place."""
    text = " ".join(word.get("CONTENT", "") for word in line.iterfind("{*}String"))
    if line.find("{*}HYP") is not None and not text.endswith(tuple(HYPHENS)):
        text += "-"
    polygon = _alto_outline(line)
    if not len(polygon):
        polygon = _rectangle(map(_alto_outline, line.iterfind("{*}String")))
    if len(given := _numbers(line, "BASELINE")) > 2:
        baseline = _points(line, "BASELINE")
    elif not len(polygon) and not text.strip():
        return None
    else:  # before ALTO 4.2 a baseline is one number, its y
        baseline = _level_baseline(line, polygon, given[-1] if given else None)
    return TruthLine(line.get("ID", ""), baseline, polygon, text, region)


def _ordered_ids(group: Element) -> Iterator[str]:
    """Flatten a reading order. Groups may hold groups, and each numbers its own members."""
    for member in sorted(group.iterfind("{*}*"), key=lambda member: _number(member, "index") or 0):
        yield from filter(None, [member.get("regionRef")])
        yield from _ordered_ids(member)


def _page_xml_page(page: Element) -> TruthPage:
    order = page.find("{*}ReadingOrder")
    rank = {name: index for index, name in enumerate(() if order is None else _ordered_ids(order))}

    found = list(page.iter("{*}TextLine"))
    regions = dict(_with_region_numbers(found))

    def index(line: Element) -> tuple[int, int, int]:
        ranked = (rank[up.get("id")] for up in line.iterancestors() if up.get("id") in rank)
        own = _LINE_INDEX.search(line.get("custom", ""))
        return next(ranked, len(rank)), regions[line], int(own[1]) if own else len(found)

    # Where lines have text of their own, an empty one was emptied, and its words are stale.
    by_line = any(map(_main_text, found))
    ordered = _with_region_numbers(sorted(found, key=index))
    lines = tuple(filter(None, (_page_xml_line(*pair, by_line) for pair in ordered)))
    return TruthPage(lines, _side(page, "imageWidth"), _side(page, "imageHeight"))


def _page_xml_line(line: Element, region: int, by_line: bool) -> TruthLine | None:
    words = filter(None, map(_main_text, line.iterfind("{*}Word")))
    has_own = by_line and line.find("{*}TextEquiv") is not None
    text = _main_text(line) if has_own else " ".join(words)
    polygon = _points(line.find("{*}Coords"), "points")
    if not len(polygon):
        polygon = _rectangle(_points(word, "points") for word in line.iterfind("{*}Word/{*}Coords"))
    baseline = _points(line.find("{*}Baseline"), "points")
    if not (len(baseline) or len(polygon) or text):
        return None
    if len(baseline) < 2:
        baseline = _level_baseline(line, polygon if len(polygon) else baseline)
    return TruthLine(line.get("id", ""), baseline, polygon, text, region)


def _main_text(element: Element) -> str:
    """Read an element's text. Of several, PAGE means the one with the lowest index."""
    readings = sorted(element.iterfind("{*}TextEquiv"), key=lambda r: _number(r, "index") or 0)
    text = (readings[0].findtext("{*}Unicode") or "") if readings else ""
    return text if text.strip() else ""
