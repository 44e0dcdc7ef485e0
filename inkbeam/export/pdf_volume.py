"""Writes a volume as one PDF, object by object, so that no page stays in memory.

reportlab and pypdf both hold a whole document until its end. The file's structure is that of
ISO 32000-1, 7.5, and its page labels are those of 12.4.2.
"""

import io
import zlib
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, BinaryIO

from pypdf import PdfReader
from pypdf.generic import IndirectObject, StreamObject

import inkbeam
from inkbeam.export.document import Document
from inkbeam.export.markup import xml_text
from inkbeam.export.pdf import Pdf, draw_page, image_stream
from inkbeam.export.pdf_text import FONT_NAME
from inkbeam.export.pictures import Picture, Resolution
from inkbeam.images.pdf_images import any_stream_length

_HEADER = b"%PDF-1.7\n%\xe2\xe3\xcf\xd3\n"
# These lead to parts of a copied page's own document that are left behind.
_OF_ITS_DOCUMENT = ("/Parent", "/B", "/StructParents")


class VolumePdf:
    def __init__(self, sink: BinaryIO, first: Document) -> None:
        self._sink, self._first = sink, first
        self._offsets: list[int] = []  # by object number, from 1
        self._pages: list[tuple[int, str]] = []  # each one's object and label
        self._font_file = Pdf(first)  # a blank page, from which the finished font is taken
        self._tree, self._font = self._reserve(), self._reserve()
        sink.write(_HEADER)

    def add(self, document: Document, picture: Picture | None, dpi: Resolution | None) -> None:
        """Add a page. Without a picture the text is shown, on white."""
        drawn = draw_page(self._font_file.font, document, picture, dpi)
        resources = f"/Font << {FONT_NAME} {self._font} 0 R >>"
        if picture:
            data, entries = image_stream(picture)
            about = " ".join(f"/{name} {value}" for name, value in entries.items())
            resources += f" /XObject << /Scan {self._write(about, data)} 0 R >>"
        content = self._write("/Filter /FlateDecode", zlib.compress(drawn.content.encode()))
        page = self._write(
            f"/Type /Page /Parent {self._tree} 0 R /Rotate {drawn.degrees} /Contents {content} 0 R"
            f" /MediaBox [0 0 {drawn.width:.3f} {drawn.height:.3f}] /Resources << {resources} >>"
        )
        self._pages.append((page, document.label))

    def add_copies(self, pdf: bytes, labels: Mapping[int, str]) -> None:
        """Copy pages of a PDF as they are. `labels` has those pages, counted from 0."""
        with any_stream_length():
            reader = PdfReader(io.BytesIO(pdf))
            pages: list[Any] = [reader.pages[frame] for frame in labels]
            copier = _Copier(self, {p.indirect_reference.idnum: self._reserve() for p in pages})
            for page, label in zip(pages, labels.values(), strict=True):
                number = copier.numbers[page.indirect_reference.idnum]
                own = {key: value for key, value in page.items() if key not in _OF_ITS_DOCUMENT}
                self._write(f"/Parent {self._tree} 0 R {copier.entries(own)}", number=number)
                copier.write_waiting()
                self._pages.append((number, label))

    def finish(self, title: str, columns: Mapping[str, str]) -> None:
        self._font_file.add(replace(self._first, lines=()), None, None)
        blank: Any = PdfReader(io.BytesIO(self._font_file.finish())).pages[0]
        copier = _Copier(self, {})
        self._write(copier.entries(blank["/Resources"]["/Font"][FONT_NAME]), number=self._font)
        copier.write_waiting()
        kids = " ".join(f"{page} 0 R" for page, _ in self._pages)
        self._write(f"/Type /Pages /Count {len(self._pages)} /Kids [{kids}]", number=self._tree)
        labels = " ".join(f"{n} << /P {_text(own)} >>" for n, (_, own) in enumerate(self._pages))
        language = f"/Lang {_text(self._first.language)}" if self._first.language else ""
        root = self._write(
            f"/Type /Catalog /Pages {self._tree} 0 R /PageLabels << /Nums [{labels}] >> {language}"
        )
        subject = "; ".join(f"{name}: {value}" for name, value in columns.items())
        creator = f"(inkbeam {inkbeam.__version__})"
        info = self._write(f"/Title {_text(title)} /Subject {_text(subject)} /Creator {creator}")
        size, start = len(self._offsets) + 1, self._sink.tell()
        table = "".join(f"{offset:010} 00000 n \n" for offset in self._offsets)
        trailer = f"<< /Size {size} /Root {root} 0 R /Info {info} 0 R >>"
        end = f"xref\n0 {size}\n0000000000 65535 f \n{table}trailer\n{trailer}\nstartxref\n{start}"
        self._sink.write(f"{end}\n%%EOF\n".encode())

    def _reserve(self) -> int:
        self._offsets.append(0)
        return len(self._offsets)

    def _write(self, entries: str, data: bytes | None = None, number: int | None = None) -> int:
        """Write a dictionary, or with `data` a stream, and give its object's number."""
        number = number or self._reserve()
        if data is None:
            self._write_object(number, f"<< {entries} >>".encode("latin-1"))
        else:
            head = f"<< {entries} /Length {len(data)} >>\nstream\n".encode("latin-1")
            self._write_object(number, head, data, b"\nendstream")
        return number

    def _write_object(self, number: int, *pieces: bytes) -> None:
        self._offsets[number - 1] = self._sink.tell()
        self._sink.writelines([f"{number} 0 obj\n".encode(), *pieces, b"\nendobj\n"])


class _Copier:
    """Copies another PDF's objects under new numbers, each once."""

    def __init__(self, volume: VolumePdf, numbers: dict[int, int]) -> None:
        self._volume, self.numbers = volume, numbers  # the new, by the old
        self._waiting: list[tuple[int, Any]] = []

    def entries(self, dictionary: Mapping[Any, Any]) -> str:
        return " ".join(f"{self._value(k)} {self._value(v)}" for k, v in dictionary.items())

    def write_waiting(self) -> None:
        while self._waiting:
            number, part = self._waiting.pop()
            if isinstance(part, StreamObject):
                own = {key: value for key, value in part.items() if key != "/Length"}
                self._volume._write(self.entries(own), part._data, number)
            else:
                self._volume._write_object(number, self._value(part).encode("latin-1"))

    def _value(self, value: Any) -> str:
        if isinstance(value, IndirectObject):
            return self._reference(value)
        if isinstance(value, dict):
            return f"<< {self.entries(value)} >>"
        if isinstance(value, list):
            return f"[{' '.join(map(self._value, value))}]"
        value.write_to_stream(sink := io.BytesIO())
        return sink.getvalue().decode("latin-1")

    def _reference(self, reference: IndirectObject) -> str:
        if reference.idnum not in self.numbers:
            part: Any = reference.get_object()
            # A link to a page that is not copied must not bring that page along.
            if part is None or (
                isinstance(part, dict) and part.get("/Type") in ("/Page", "/Pages")
            ):
                return "null"
            self.numbers[reference.idnum] = self._volume._reserve()
            self._waiting.append((self.numbers[reference.idnum], part))
        return f"{self.numbers[reference.idnum]} 0 R"


def _text(text: str) -> str:
    return f"<feff{xml_text(text).encode('utf-16-be').hex()}>"
