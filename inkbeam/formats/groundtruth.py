"""Reads lines and their text from ALTO 2-4 and PAGE 2010-2019 files."""

import cmath
import math
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import TypeAlias

import numpy as np
from lxml import etree

from inkbeam.formats.hyphenation import HYPHENS
from inkbeam.formats.outlines import GivenLine, with_baselines
from inkbeam.formats.region_texts import share_out_region_texts
from inkbeam.formats.textfiles import ENCODINGS, UNICODE, decode_bytes
from inkbeam.schemas.errors import BadFileError
from inkbeam.schemas.geometry import Array, PagePlace, TruthLine, TruthPage
from inkbeam.schemas.limits import USUAL_LIMITS, Limits
from inkbeam.schemas.records import Box

Element: TypeAlias = etree._Element

MAX_XML_BYTES = 64 * 2**20
_LEGACY_ENCODING = re.compile(rb"""\s*<\?xml[^>]{0,99}encoding\s*=\s*["'](?!(?i:utf))([\w.-]+)""")
_LINE_INDEX = re.compile(r"readingOrder ?\{index: ?([0-9]{1,9})")  # as Transkribus writes it
_DEGREES = re.compile(r"[-+]?[0-9]{1,3}(\.[0-9]*)?")
_UNDECLARED = [etree.ErrorTypes.WAR_UNDECLARED_ENTITY]
_MAX_COORDINATE = 1e7
_MAX_STRETCH = 1.05
_MAX_WINDING = 4  # a baseline's length, in widths plus heights of its page; a ring has 2


def check_xml_size(size: int, path: str) -> None:
    if size > MAX_XML_BYTES:
        raise BadFileError(path, f"the XML is over the limit of {MAX_XML_BYTES >> 20} MB")


def parse_truth(
    data: bytes, path: str, limits: Limits = USUAL_LIMITS, *, region_texts: bool = False
) -> TruthPage:
    """Parse an ALTO or PAGE document. `path` names it in errors."""
    check_xml_size(len(data), path)
    root = parse_xml(data, path)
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


def parse_xml(data: bytes, path: str) -> Element:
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


def fit_to_image(
    page: TruthPage,
    width: int,
    height: int,
    path: str,
    place: Callable[[], PagePlace | None] = lambda: None,
) -> TruthPage:
    """Express the lines in pixels of an image of this size, whatever size was declared.

    `place` is asked, if the sizes differ, where the image lies on its PDF page.
    """
    corner = np.zeros(2, np.float32)
    if page.width and page.height:
        declared = np.array([page.width, page.height])
        corner, end = _box_meant(declared, np.array([width, height]), place).astype(np.float32)
        scale = ((end - corner) / declared).astype(np.float32)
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
            baseline=np.clip(line.baseline * scale + corner, 0, (width, height)).astype(np.float32),
            polygon=np.clip(line.polygon * scale + corner, 0, (width, height)).astype(np.float32),
        )
        for line in page.lines
    )
    for line in lines:
        if np.abs(np.diff(line.baseline, axis=0)).sum() > _MAX_WINDING * (width + height):
            raise BadFileError(
                path, f"the baseline of line `{line.id:.50}` winds all over the page"
            )
    return TruthPage(lines, width, height)


def _box_meant(declared: Array, size: Array, place: Callable[[], PagePlace | None]) -> Array:
    """Choose the image, or its whole PDF page: other tools draw that with its margins."""

    def misfit(box: Array) -> float:
        across, down = (box[1] - box[0]) / declared
        return abs(math.log(across / down))

    image = np.array([(0, 0), size])
    if np.abs(declared - size).max() <= 1 or not (found := place()):
        return image
    return found.sheet if misfit(found.sheet) <= misfit(image) + (1 / declared).sum() else image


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
    if element is not None and not values:  # as PAGE had them before 2013
        pairs = ((_number(own, "x"), _number(own, "y")) for own in element.iterfind("{*}Point"))
        values = [value for x, y in pairs if x is not None and y is not None for value in (x, y)]
    return np.array(values, np.float32).reshape(-1, 2)


def _given(element: Element, line: TruthLine, level: float | None = None) -> GivenLine:
    if not len(line.baseline) and not len(line.polygon):
        raise ValueError(f"line {element.sourceline}: a TextLine has no baseline and no outline")
    # Both formats give the degrees by which the writing is turned anticlockwise.
    holders = (element, *element.iterancestors())
    told = (own.get(name, "") for own in holders for name in ("orientation", "ROTATION"))
    degrees = next(filter(_DEGREES.fullmatch, told), None)
    return GivenLine(line, cmath.rect(1, -math.radians(float(degrees))) if degrees else None, level)


def _with_region_numbers(lines: Iterable[Element]) -> Iterator[tuple[Element, int]]:
    numbers: dict[Element | None, int] = {}
    for line in lines:
        yield line, numbers.setdefault(line.getparent(), len(numbers))


def _alto_page(root: Element, page: Element) -> TruthPage:
    numbered = _with_region_numbers(page.iter("{*}TextLine"))
    lines = with_baselines(list(filter(None, (_alto_line(*pair) for pair in numbered))))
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


def _alto_line(line: Element, region: int) -> GivenLine | None:
    """Parse a TextLine; None for what a stray click leaves, with neither text nor a place."""
    text = " ".join(word.get("CONTENT", "") for word in line.iterfind("{*}String"))
    if line.find("{*}HYP") is not None and not text.endswith(tuple(HYPHENS)):
        text += "-"
    polygon = _alto_outline(line)
    if not len(polygon):
        polygon = _rectangle(map(_alto_outline, line.iterfind("{*}String")))
    given = _numbers(line, "BASELINE")
    baseline = _points(line, "BASELINE") if len(given) > 2 else polygon[:0]
    if not (len(baseline) or len(polygon) or text.strip()):
        return None
    level = given[-1] if 0 < len(given) <= 2 else None  # before ALTO 4.2 a baseline is only its y
    return _given(line, TruthLine(line.get("ID", ""), baseline, polygon, text, region), level)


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
    lines = with_baselines(list(filter(None, (_page_xml_line(*own, by_line) for own in ordered))))
    return TruthPage(lines, _side(page, "imageWidth"), _side(page, "imageHeight"))


def _page_xml_line(line: Element, region: int, by_line: bool) -> GivenLine | None:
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
        baseline, polygon = baseline[:0], polygon if len(polygon) else baseline
    return _given(line, TruthLine(line.get("id", ""), baseline, polygon, text, region))


def _main_text(element: Element) -> str:
    """Read an element's text. Of several, PAGE means the one with the lowest index."""
    readings = sorted(element.iterfind("{*}TextEquiv"), key=lambda r: _number(r, "index") or 0)
    text = (readings[0].findtext("{*}Unicode") or "") if readings else ""
    return text if text.strip() else ""
