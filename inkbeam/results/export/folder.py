"""Exports an output into a folder, file by file."""

import hashlib
import heapq
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain, groupby

from inkbeam.results.export.alto import alto_xml
from inkbeam.results.export.markup import is_export_of
from inkbeam.results.export.names import Layout, Names
from inkbeam.results.export.page import page_xml
from inkbeam.results.export.pdf import Pdf
from inkbeam.results.export.pictures import Picture, StoredScan
from inkbeam.results.export.sheets import Sheet, read_sheets
from inkbeam.schemas.faults import BadFileError, UsageError
from inkbeam.schemas.tables import SCHEMAS
from inkbeam.storage import files
from inkbeam.storage.output import Output

FORMATS = ("alto", "page", "transkribus", "txt", "pdf")


@dataclass(frozen=True, kw_only=True)
class Request:
    """Each field is the `inkbeam export` flag of the same name."""

    format: str = "alto"
    worst: int | None = None
    with_images: bool = False
    overwrite: bool = False

    def __post_init__(self) -> None:
        if self.format not in FORMATS:
            known = ", ".join(FORMATS)
            raise UsageError(f"no format is called `{self.format}`; choose from {known}")
        if self.worst is not None and self.worst < 1:
            raise UsageError("--worst must be 1 or more")
        if self.with_images and self.format == "pdf":
            raise UsageError("a PDF holds its images; leave out --with-images")


@dataclass
class Tally:
    total: int  # pages to export
    pages: int = 0
    files: int = 0
    notices: int = 0


def export(
    output: Output,
    folder: str,
    request: Request,
    notify: Callable[[str], None] = lambda notice: None,
    progress: Callable[[Tally], None] = lambda tally: None,
) -> Tally:
    """Write the pages below `folder`. `notify` hears of each scan or file that was left out."""
    folder = files.canonical(folder)
    inside = f"{folder}/".removeprefix(f"{output.root}/").partition("/")[0]
    if f"{folder}/".startswith(f"{output.root}/") and (inside in SCHEMAS or inside[:1] in "_"):
        raise UsageError(f"{folder}: the tables lie there; export to a folder of its own")
    layout = Layout.TREE
    if request.with_images:
        layout = Layout.FLAT if request.worst else Layout.UNIQUE_TREE
    parts = output.parts("pages")
    names = Names.survey(output, layout, by_file=request.format == "pdf")
    if request.worst:
        chosen = least_confident(output, request.worst)
        tally = Tally(sum(map(len, chosen.values())))
        sheets = (read_sheets(output, part, page_ids) for part, page_ids in chosen.items())
    else:
        tally = Tally(sum(part.num_rows for part in output.scan("pages", ["frame"])))
        sheets = (read_sheets(output, part, None) for part in parts)
    writer = _Writer(folder, request, names, tally, notify)
    for _, own in groupby(chain.from_iterable(sheets), lambda sheet: sheet.source):
        writer.write_source(own)
        progress(tally)
    return tally


def least_confident(output: Output, count: int) -> dict[str, set[str]]:
    """Page ids by part. A page with no text, or one that a person corrected, needs no review."""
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
    tally: Tally
    notify: Callable[[str], None]

    def write_source(self, sheets: Iterator[Sheet]) -> None:
        """The files for the pages of one source."""
        first, scan = next(sheets), None
        if self.request.with_images or self.request.format == "pdf":
            try:
                scan = StoredScan(first.source, first.sha256)
            except BadFileError as error:
                self._notice(f"{error}; its text is exported without it")
        if self.request.format == "pdf":
            self._write_pdf(first, chain([first], sheets), scan)
        else:
            for sheet in chain([first], sheets):
                self._write_page(sheet, scan)

    def _write_page(self, sheet: Sheet, scan: StoredScan | None) -> None:
        folders, stem = self.names.of(sheet)
        image_name = sheet.source.rpartition("/")[2]
        if picture := self._picture(sheet, scan):
            suffix, data = picture.file()
            image_name = stem + suffix
            if not self._write(sheet, [*folders, image_name], data):
                return  # the text must not lie beside another picture
        if self.request.format == "txt":
            text = "".join(f"{line.text}\n" for line in sheet.lines).encode()
            # Text bears no mark of ours, so another one may be someone's work or another page's.
            written = self._write(sheet, [*folders, f"{stem}.txt"], text)
        else:
            if self.request.format == "alto":
                xml = alto_xml(sheet, image_name, for_editors=self.request.with_images)
            elif self.request.format == "page":
                xml = page_xml(sheet, image_name)
            else:
                xml, folders = page_xml(sheet, image_name, 2013), [*folders, "page"]
            earlier = partial(is_export_of, sheet)
            written = self._write(sheet, [*folders, f"{stem}.xml"], xml, earlier)
        self.tally.pages += written

    def _write_pdf(self, first: Sheet, sheets: Iterable[Sheet], scan: StoredScan | None) -> None:
        pdf, count = Pdf(first), 0
        for sheet in sheets if self.request.worst else _with_failed_pages(first, sheets):
            if not sheet.page_id:
                self._notice(f"{sheet.source}: page {sheet.frame + 1} failed, and is left blank")
            picture = self._picture(sheet, scan) if sheet.page_id else None
            pdf.add(sheet, picture, scan.dpi if scan else None)
            count += bool(sheet.page_id)
        folders, stem = self.names.of(first)
        if self._write(first, [*folders, f"{stem}.pdf"], pdf.finish(), pdf.may_replace):
            self.tally.pages += count

    def _picture(self, sheet: Sheet, scan: StoredScan | None) -> Picture | None:
        size, may_turn = (sheet.width, sheet.height), self.request.format == "pdf"
        try:
            return scan.picture(sheet.frame, size, may_turn) if scan else None
        except BadFileError as error:
            self._notice(f"{error}; the text of page {sheet.frame + 1} is exported without it")
            return None

    def _write(
        self,
        sheet: Sheet,
        names: list[str],
        data: bytes,
        may_replace: Callable[[bytes], bool] = lambda old: False,
    ) -> bool:
        """Never over a scan, and over someone's work or another page's only on request."""
        path = "/".join([self.folder, *names])
        old = files.read(path) if files.exists(path) else None
        if old is not None and old != data:
            if hashlib.sha256(old).hexdigest() == sheet.sha256:
                self._notice(f"{path}: this is the scan itself; export to another folder")
                return False
            if not (self.request.overwrite or may_replace(old)):
                way_out = "export to another folder, or use --overwrite"
                self._notice(f"{path}: kept, as something in it would be lost; {way_out}")
                return False
        if old != data:
            files.write(path, data)
        self.tally.files += 1
        return True

    def _notice(self, notice: str) -> None:
        self.tally.notices += 1
        self.notify(notice)


def _with_failed_pages(first: Sheet, sheets: Iterable[Sheet]) -> Iterator[Sheet]:
    """Adds a sheet with no id for each page in `errors`, so that the others keep their numbers."""
    expected = 0
    for sheet in chain(sheets, [None]):
        frame = sheet.frame if sheet else first.frame_count
        for missing in range(expected, frame):
            yield replace(first, page_id="", frame=missing, lines=(), mentions=())
        if sheet:
            yield sheet
        expected = frame + 1
