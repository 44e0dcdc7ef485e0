"""Gives the text of a PAGE region to its lines, where they have none of their own."""

from lxml import etree

from inkbeam.schemas.errors import BadFileError


class NoLineTextError(BadFileError):
    """A file of ground truth is sound, but has no text that a line could be compared with."""


def share_out_region_texts(page: etree._Element, path: str) -> None:
    """Write each row of a region's text into its line, if there are as many rows as lines."""
    causes = []
    for region in page.iter("{*}TextRegion"):
        lines, rows = region.findall("{*}TextLine"), _rows(region)
        if not rows or _has_line_text(region):
            continue
        if len(rows) != len(lines):
            name = f"region `{region.get('id', ''):.50}`"
            causes.append(f"the rows of {name} ({len(rows)}) do not fit its lines ({len(lines)})")
            continue
        for line, row in zip(lines, rows, strict=True):
            for empty in line.findall("{*}TextEquiv"):
                line.remove(empty)
            etree.SubElement(etree.SubElement(line, "TextEquiv"), "Unicode").text = row
    if causes and not _has_line_text(page):
        raise NoLineTextError(path, f"only its regions have text, and {causes[0]}")


def _rows(region: etree._Element) -> list[str]:
    readings = region.iterfind("{*}TextEquiv")
    main = min(readings, key=lambda reading: float(reading.get("index") or 0), default=None)
    text = "" if main is None else main.findtext("{*}Unicode") or ""
    return [row for row in map(str.strip, text.splitlines()) if row]


def _has_line_text(element: etree._Element) -> bool:
    texts = element.iterfind(".//{*}TextLine//{*}Unicode")
    return any((own.text or "").strip() for own in texts)
