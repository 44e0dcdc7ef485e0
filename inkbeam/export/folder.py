"""Exports an output into a folder, file by file."""

import hashlib
import heapq
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import chain, groupby

from inkbeam.export.alto import alto_xml
from inkbeam.export.document import Document, read_documents
from inkbeam.export.markup import is_export_of
from inkbeam.export.names import Layout, Names
from inkbeam.export.page import page_xml
from inkbeam.export.pdf import Pdf, may_replace
from inkbeam.export.pdf_copy import PdfCopy
from inkbeam.export.pictures import Picture, StoredScan
from inkbeam.export.table import save_table
from inkbeam.export.text import plain_text
from inkbeam.output.folder import Output
from inkbeam.output.integrity import require_whole
from inkbeam.schemas.errors import BadFileError, UsageError
from inkbeam.schemas.tables import SCHEMAS
from inkbeam.storage import files

FORMATS = ("alto", "page", "transkribus", "txt", "pdf", "csv")


@dataclass(frozen=True, kw_only=True)
class Request:
    """What to export. Each field is the `inkbeam export` flag of the same name."""

    format: str = "alto"
    worst: int | None = None
    with_images: bool = False
    overwrite: bool = False
    table: str | None = None

    def __post_init__(self) -> None:
        if self.format not in FORMATS:
            known = ", ".join(FORMATS)
            raise UsageError(f"no format is called `{self.format}`; choose from {known}")
        if self.worst is not None and self.worst < 1:
            raise UsageError("--worst must be 1 or more")
        if self.with_images and self.format == "pdf":
            raise UsageError("a PDF holds its images; leave out --with-images")
        if self.format != "csv":
            if self.table:
                raise UsageError("--table goes with --format csv")
        elif self.table not in SCHEMAS:
            raise UsageError(f"--format csv needs --table with one of {', '.join(SCHEMAS)}")
        elif self.worst or self.with_images:
            raise UsageError("a CSV file holds a whole table; leave out --worst and --with-images")


@dataclass
class ExportCounts:
    total: int  # pages to export
    pages: int = 0
    files: int = 0
    notices: int = 0
    rows: int = 0  # of a table


def export(
    output: Output,
    folder: str,
    request: Request,
    notify: Callable[[str], None] = lambda notice: None,
    progress: Callable[[ExportCounts], None] = lambda counts: None,
) -> ExportCounts:
    """Write the pages below `folder`. `notify` hears of each scan or file that was left out."""
    folder = files.canonical(folder)
    inside = f"{folder}/".removeprefix(f"{output.root}/").partition("/")[0]
    if f"{folder}/".startswith(f"{output.root}/") and (inside in SCHEMAS or inside[:1] in "_"):
        raise UsageError(f"{folder}: the tables lie there; export to a folder of its own")
    require_whole(output)
    if request.table:
        rows = save_table(output, request.table, folder, request.overwrite, notify)
        return ExportCounts(0, notices=1) if rows is None else ExportCounts(0, files=1, rows=rows)
    began, layout = time.time(), Layout.TREE
    if request.with_images:
        layout = Layout.FLAT if request.worst else Layout.UNIQUE_TREE
    parts = output.parts("pages")
    names = Names.survey(output, layout, by_file=request.format == "pdf")
    if request.worst:
        chosen = least_confident(output, request.worst)
        counts = ExportCounts(sum(map(len, chosen.values())))
        documents = (read_documents(output, part, page_ids) for part, page_ids in chosen.items())
    else:
        counts = ExportCounts(sum(part.num_rows for part in output.scan("pages", ["frame"])))
        documents = (read_documents(output, part, None) for part in parts)
    writer = _Writer(folder, request, names, counts, notify)
    for _, own in groupby(chain.from_iterable(documents), lambda document: document.source):
        writer.write_source(own)
        progress(counts)
    for written in writer.folders:
        files.sweep_drafts(written, began)
    return counts


def least_confident(output: Output, count: int) -> dict[str, set[str]]:
    """Choose pages for review, as ids by part. Blank and corrected pages need none."""
    candidates = (
        (row["confidence"], row["page_id"], part)
        for part in output.parts("pages")
        for row in output.read("pages", part, ["page_id", "confidence", "origin"]).to_pylist()
        if row["confidence"] is not None and row["origin"] != "human"
    )
    chosen: dict[str, set[str]] = {}
    for _, page_id, part in heapq.nsmallest(count, candidates):
        chosen.setdefault(part, set()).add(page_id)
    return chosen


@dataclass(frozen=True)
class _Writer:
    folder: str
    request: Request
    names: Names
    counts: ExportCounts
    notify: Callable[[str], None]
    folders: set[str] = field(default_factory=set)  # that it has files in

    def write_source(self, documents: Iterator[Document]) -> None:
        """Write the files for the pages of one source."""
        first, scan = next(documents), None
        if self.request.with_images or self.request.format == "pdf":
            try:
                scan = StoredScan(first.source, first.sha256, first.frame_count)
            except BadFileError as error:
                self._notice(f"{error}; its text is exported without it")
        if self.request.format == "pdf":
            self._write_pdf(first, chain([first], documents), scan)
        else:
            for document in chain([first], documents):
                self._write_page(document, scan)

    def _write_page(self, document: Document, scan: StoredScan | None) -> None:
        folders, stem = self.names.of(document)
        image_name = document.source.rpartition("/")[2]
        if picture := self._picture(document, scan):
            suffix, data = picture.file()
            image_name = stem + suffix
            if not self._write(document, [*folders, image_name], data):
                return  # the text must not lie beside another picture
        if self.request.format == "txt":
            text = plain_text(document).encode()
            # Text bears no mark of ours, so another one may be someone's work or another page's.
            written = self._write(document, [*folders, f"{stem}.txt"], text)
        else:
            if self.request.format == "alto":
                xml = alto_xml(document, image_name, for_editors=self.request.with_images)
            elif self.request.format == "page":
                xml = page_xml(document, image_name)
            else:
                xml, folders = page_xml(document, image_name, 2013), [*folders, "page"]
            earlier = partial(is_export_of, document)
            written = self._write(document, [*folders, f"{stem}.xml"], xml, earlier)
        self.counts.pages += written

    def _write_pdf(
        self, first: Document, documents: Iterable[Document], scan: StoredScan | None
    ) -> None:
        pdf, count, copy = Pdf(first), 0, self._copy(first, scan)
        for document in documents if self.request.worst else _with_failed_pages(first, documents):
            if not document.page_id:
                fate = "has no text" if copy else "is left blank"
                self._notice(f"{document.source}: page {document.frame + 1} failed, and {fate}")
            if copy:
                try:
                    copy.add(document)
                except BadFileError as error:
                    self._notice(f"{error}; page {document.frame + 1} is exported without its text")
                    continue
            else:
                picture = self._picture(document, scan) if document.page_id else None
                pdf.add(document, picture, scan.scan.resolution(document.frame) if scan else None)
            count += bool(document.page_id)
        data, (folders, stem) = (copy or pdf).finish(), self.names.of(first)
        if self._write(first, [*folders, f"{stem}.pdf"], data, partial(may_replace, first, data)):
            self.counts.pages += count

    def _copy(self, first: Document, scan: StoredScan | None) -> PdfCopy | None:
        try:
            is_whole = not self.request.worst
            return PdfCopy(first, scan, is_whole) if scan and scan.scan.is_pdf else None
        except BadFileError as error:
            self._notice(f"{error}; its pages are exported as pictures")
            return None

    def _picture(self, document: Document, scan: StoredScan | None) -> Picture | None:
        size, may_turn = (document.width, document.height), self.request.format == "pdf"
        try:
            return scan.picture(document.frame, size, may_turn) if scan else None
        except BadFileError as error:
            self._notice(f"{error}; the text of page {document.frame + 1} is exported without it")
            return None

    def _write(
        self,
        document: Document,
        names: list[str],
        data: bytes,
        is_earlier: Callable[[bytes], bool] = lambda old: False,
    ) -> bool:
        """Write a file: never over a scan, and over other work only on request."""
        path = "/".join([self.folder, *names])
        self.folders.add(path.rpartition("/")[0])
        old = files.read(path) if files.exists(path) else None
        if old is not None and old != data:
            if hashlib.sha256(old).hexdigest() == document.sha256:
                self._notice(f"{path}: this is the scan itself; export to another folder")
                return False
            if not (self.request.overwrite or is_earlier(old)):
                way_out = "export to another folder, or use --overwrite"
                self._notice(f"{path}: kept, as something in it would be lost; {way_out}")
                return False
        if old != data:
            files.write(path, data)
        self.counts.files += 1
        return True

    def _notice(self, notice: str) -> None:
        self.counts.notices += 1
        self.notify(notice)


def _with_failed_pages(first: Document, documents: Iterable[Document]) -> Iterator[Document]:
    """Add a blank with no id for each failed page, so that the others keep their numbers."""
    expected = 0
    for document in chain(documents, [None]):
        frame = document.frame if document else first.frame_count
        for missing in range(expected, frame):
            yield replace(first, page_id="", frame=missing, lines=(), mentions=())
        if document:
            yield document
        expected = frame + 1
