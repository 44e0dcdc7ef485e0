"""Makes a PDF searchable as it is: its pages, images, links and outline stay, and text is added."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
from pypdf import PageObject, PdfReader, PdfWriter
from pypdf.generic import (
    ArrayObject,
    ContentStream,
    DecodedStreamObject,
    DictionaryObject,
    IndirectObject,
    NameObject,
)

from inkbeam.export.document import Document
from inkbeam.export.pdf import COPY_KEY, Pdf, marks_of
from inkbeam.export.pdf_text import FONT_NAME, text_content
from inkbeam.export.pictures import StoredScan
from inkbeam.images.pdf_images import any_stream_length
from inkbeam.images.pdf_scans import plain_copy
from inkbeam.schemas.errors import BadFileError
from inkbeam.schemas.geometry import Array
from inkbeam.schemas.records import Word

_SHOWING, _UNSEEN = (b"Tj", b"TJ", b"'", b'"'), 3  # operators, and a text rendering mode
_MAX_TYPED_HEIGHT = 1.5  # in line heights; a higher box is a watermark's, across the writing
_MIN_TYPED_SHARE = 0.2  # of a word's box, which has room for ascenders and descenders


class PdfCopy:
    """Adds text to a copy of a PDF; unless `is_whole`, to a copy of only those pages."""

    def __init__(self, first: Document, stored: StoredScan, is_whole: bool) -> None:
        self._first, self._scan, self._is_whole = first, stored.scan, is_whole
        self._font_file = Pdf(first)  # a blank page, from which the finished font is taken
        with self._naming_faults():
            self._reader = PdfReader(plain_copy(io.BytesIO(stored.data), first.source))
            if len(self._reader.pages) != self._scan.frame_count:
                raise ValueError("its list of pages is damaged")
            self._writer = PdfWriter(clone_from=self._reader if is_whole else None)
            self._writer.pdf_header = max(self._reader.pdf_header, "%PDF-1.4")
        self._font = self._writer._add_object(DictionaryObject())

    def add(self, document: Document) -> None:
        """Give a page its text, in the place of any that is unseen."""
        with self._naming_faults():
            if not self._is_whole:
                self._writer.add_page(self._reader.pages[document.frame])
            page = self._writer.pages[document.frame if self._is_whole else -1]
        if not any(line.words for line in document.lines):
            return
        place = self._scan.place(document.frame, (document.width, document.height))
        assert place
        typed = set(_typed_words(document, place.typed))
        text = text_content(self._font_file.font, document, place.to_points, left_out=typed)
        with self._naming_faults():
            # Ours comes first, so that no state that the page's content leaves behind moves it.
            streams = [self._stream(text.encode()), *self._contents_of(page)]
            page[NameObject("/Contents")] = ArrayObject(streams)
            _within(_within(page, "/Resources"), "/Font")[NameObject(FONT_NAME)] = self._font

    def finish(self) -> bytes:
        self._font_file.add(replace(self._first, lines=()), None, None)
        ours: Any = PdfReader(io.BytesIO(self._font_file.finish()))
        font = ours.pages[0]["/Resources"]["/Font"][FONT_NAME]
        self._font.get_object().update(  # type: ignore[union-attr]
            {key: value.clone(self._writer) for key, value in font.items()}
        )
        if self._first.metadata and not ((info := self._writer.metadata) and info.subject):
            self._writer.add_metadata({"/Subject": ours.metadata.subject})
        marks = ArrayObject(NameObject(f"/{mark}") for mark in marks_of(self._first))
        self._writer.root_object[NameObject(COPY_KEY)] = marks
        self._writer.write(sink := io.BytesIO())
        return sink.getvalue()

    def _contents_of(self, page: PageObject) -> list[Any]:
        """List a page's streams, without the text of an earlier OCR: it would be found twice."""
        for form in _forms_of(page, set()):
            if (content := _without_unseen_text(ContentStream(form, None))) is not None:
                form.pop("/DecodeParms", None)
                form.pop("/Filter", None)
                form._data, form.decoded_self = content, None
        if (content := _without_unseen_text(page.get_contents())) is not None:
            return [self._stream(content)]
        if "/Contents" not in page:
            return []
        old = page["/Contents"]
        return list(old) if isinstance(old, list) else [page.raw_get("/Contents")]

    def _stream(self, content: bytes) -> IndirectObject:
        (stream := DecodedStreamObject()).set_data(content)
        return self._writer._add_object(stream.flate_encode())

    @contextmanager
    def _naming_faults(self) -> Iterator[None]:
        try:
            with any_stream_length():
                yield
        except BadFileError:
            raise
        except Exception as error:  # pypdf raises many types on damaged input
            raise BadFileError(self._first.source, f"the PDF cannot be copied ({error})") from error


def _typed_words(document: Document, boxes: Array) -> Iterator[Word]:
    """Find the words that were read from text which the PDF has already."""
    for line in document.lines if len(boxes) else ():
        low = boxes[(boxes[:, 1] - boxes[:, 0]).min(axis=1) <= _MAX_TYPED_HEIGHT * line.height]
        for word in line.words:
            shared = low.clip((word.x, word.y), (word.x + word.width, word.y + word.height))
            area = np.prod(shared[:, 1] - shared[:, 0], axis=1).sum()
            if area > _MIN_TYPED_SHARE * word.width * word.height:
                yield word


def _within(holder: Any, key: str) -> Any:
    if not (key in holder and isinstance(holder[key], dict)):
        holder[NameObject(key)] = DictionaryObject()
    return holder[key]


def _forms_of(holder: Any, seen: set[int]) -> Iterator[Any]:
    for key in ("/Resources", "/XObject"):
        holder = holder[key] if key in holder and isinstance(holder[key], dict) else {}
    for part in (holder[name] for name in holder):
        if isinstance(part, dict) and part.get("/Subtype") == "/Form" and id(part) not in seen:
            seen.add(id(part))
            yield part
            yield from _forms_of(part, seen)


def _without_unseen_text(content: ContentStream | None) -> bytes | None:
    """Take the words out of each text object of which nothing is seen; None if there is none."""
    if content is None or b"Tr" not in content.get_data():
        return None
    modes, shown = [0], {}
    unseen: set[int] = set()
    for index, (operands, operator) in enumerate(content.operations):
        if operator == b"q":
            modes.append(modes[-1])
        elif operator == b"Q":
            modes = modes[:-1] or [0]
        elif operator == b"Tr" and operands:
            modes[-1] = operands[0]
        elif operator in _SHOWING:
            shown[index] = modes[-1]
        elif operator == b"ET":
            unseen.update(shown if set(shown.values()) == {_UNSEEN} else ())
            shown = {}
    if not unseen:
        return None
    content.operations = [
        own for index, own in enumerate(content.operations) if index not in unseen
    ]
    return content.get_data()
