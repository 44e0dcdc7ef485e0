"""Builds a PDF font in which any character can be written, and found again.

Readers take text from the font's ToUnicode map, not from its glyphs (ISO 32000-1, 9.10). So every
character gets a code of its own, and one that the typeface lacks shares the glyph of `?`.
"""

import io
import struct
from functools import cache
from importlib.resources import files

from reportlab.pdfbase import pdfdoc
from reportlab.pdfbase.ttfonts import TTFontFile

_NAME = "/INKBEM+BitstreamVeraSans-Roman"
_STAND_IN = ord("?")
_MAX_CODES = 0xFFFF
_CMAP_BLOCK = 100  # entries, as the format allows
_CMAP = """/CIDInit /ProcSet findresource begin 12 dict begin begincmap
/CIDSystemInfo << /Registry (Adobe) /Ordering (UCS) /Supplement 0 >> def
/CMapName /Adobe-Identity-UCS def /CMapType 2 def
1 begincodespacerange <0000> <FFFF> endcodespacerange
{}
endcmap CMapName currentdict /CMap defineresource pop end end
"""


def stream(content: bytes | str, **entries: object) -> pdfdoc.PDFStream:
    """Make a stream, compressed unless `entries` name a filter that it has been through."""
    return pdfdoc.PDFStream(pdfdoc.PDFDictionary(entries), content, [pdfdoc.PDFZCompress])


@cache
def _typeface() -> TTFontFile:
    return TTFontFile(io.BytesIO((files("reportlab") / "fonts" / "Vera.ttf").read_bytes()))


@cache
def _drawn_as(character: str) -> int:
    code, face = ord(character), _typeface()
    return code if face.charToGlyph.get(code) and face.charWidths.get(code) else _STAND_IN


def text_width(text: str) -> float:
    """Measure a text at a font size of 1."""
    widths = _typeface().charWidths
    return sum(round(widths[_drawn_as(character)]) for character in text) / 1000


class Font:
    """Numbers the characters of one document as they come."""

    def __init__(self) -> None:
        self._codes = {" ": 1, "\ufffd": 2}

    def encode(self, text: str) -> str:
        """Encode a text as a string of a content stream."""
        for character in text:
            if character not in self._codes and len(self._codes) < _MAX_CODES:
                self._codes[character] = len(self._codes) + 1
        return f"<{''.join(f'{self._codes.get(character, 2):04X}' for character in text)}>"

    def entries(self) -> dict[str, object]:
        """Build the font's dictionary, once all text is encoded."""
        face, drawn = _typeface(), [_drawn_as(character) for character in self._codes]
        program = face.makeSubset(list(dict.fromkeys(drawn)))
        glyphs = [0, *(face.charToGlyph[code] for code in drawn)]
        kept = list(dict.fromkeys(glyphs))  # a subset numbers its glyphs as they first come
        numbers = [kept.index(glyph) for glyph in glyphs]
        descriptor = {
            "Type": "/FontDescriptor",
            "FontName": _NAME,
            "Flags": 4,
            "FontBBox": pdfdoc.PDFArray(face.bbox),
            "ItalicAngle": 0,
            "Ascent": face.ascent,
            "Descent": face.descent,
            "CapHeight": face.capHeight,
            "StemV": face.stemV,
            "FontFile2": stream(program, Length1=len(program)),
        }
        widths = pdfdoc.PDFArray([round(face.charWidths[code]) for code in drawn])
        glyph_font = {
            "Type": "/Font",
            "Subtype": "/CIDFontType2",
            "BaseFont": _NAME,
            "CIDSystemInfo": "<< /Registry (Adobe) /Ordering (Identity) /Supplement 0 >>",
            "FontDescriptor": _indirect(descriptor),
            "W": pdfdoc.PDFArray([1, widths]),
            "CIDToGIDMap": stream(struct.pack(f">{len(numbers)}H", *numbers)),
        }
        return {
            "Type": "/Font",
            "Subtype": "/Type0",
            "BaseFont": _NAME,
            "Encoding": "/Identity-H",
            "DescendantFonts": pdfdoc.PDFArray([_indirect(glyph_font)]),
            "ToUnicode": stream(self._to_unicode()),
        }

    def _to_unicode(self) -> str:
        pairs = [f"<{code:04X}> <{c.encode('utf-16-be').hex()}>" for c, code in self._codes.items()]
        blocks = (pairs[start : start + _CMAP_BLOCK] for start in range(0, len(pairs), _CMAP_BLOCK))
        lines = ([f"{len(block)} beginbfchar", *block, "endbfchar"] for block in blocks)
        return _CMAP.format("\n".join(map("\n".join, lines)))


def _indirect(entries: dict[str, object]) -> pdfdoc.PDFDictionary:
    dictionary = pdfdoc.PDFDictionary(entries)
    dictionary.__RefOnly__ = True
    return dictionary
