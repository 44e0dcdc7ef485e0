"""Makes the file that holds or lists a volume's pages: a PDF, a METS file or a IIIF manifest."""

import tempfile
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain, groupby, islice

from inkbeam.export.destination import WAY_OUT, Destination, NewFile, Outcome, Unit
from inkbeam.export.document import Document, read_documents, read_without_text
from inkbeam.export.iiif import manifest_json
from inkbeam.export.mets import mets_xml
from inkbeam.export.pdf import Pdf, may_replace
from inkbeam.export.pdf_copy import PdfCopy
from inkbeam.export.pdf_volume import VolumePdf
from inkbeam.export.pictures import ScanPictures
from inkbeam.export.tasks import Job, Task
from inkbeam.output.groups import shared_columns
from inkbeam.schemas.errors import BadFileError
from inkbeam.storage import files


def write_volumes(job: Job) -> Outcome:
    destination, request = job.destination(), job.request
    owners = {page.page_id: n for n, task in enumerate(job.tasks) for page in task.members}
    volumes: list[list[Document]] = [[] for _ in job.tasks]
    for page in read_without_text(job.output, job.pages):
        volumes[owners[page.page_id]].append(page)
    if request.format == "pdf":
        parts = {page_id: part for part, page_id in job.pages}
        in_order = [(parts[page.page_id], page.page_id) for page in chain(*volumes)]
        documents = read_documents(job.output, in_order)
    for task, pages in zip(job.tasks, volumes, strict=True):
        if request.format == "pdf":
            writer = _PdfWriter(destination, task, pages, job)
            write = writer.write_group if request.key else writer.write_source
            write(islice(documents, len(pages)))
        elif request.format == "iiif":
            file = NewFile(f"{task.new.place}.json", manifest_json(request, task, pages))
            destination.add(Unit(task.old, task.new, [file]))
        else:
            file = NewFile(f"{task.new.place}.xml", mets_xml(request, task, pages), _is_earlier)
            destination.add(Unit(task.old, task.new, [file]))
    return destination.flush()


def _is_earlier(path: str) -> bool:
    """Refuse any other file: it may bear our mark, but only the ledger tells a volume's pages."""
    return False


class _PdfWriter:
    def __init__(
        self, destination: Destination, task: Task, pages: list[Document], job: Job
    ) -> None:
        self._destination, self._task, self._pages = destination, task, pages
        self._is_whole, self._overwrite = not job.request.worst, job.request.overwrite
        self._name = f"{task.new.place}.pdf"
        self._shown = dict.fromkeys(task.new.members, False)  # whether a page has its scan
        self._has_notice = False

    def write_source(self, documents: Iterable[Document]) -> None:
        first, pictures = self._pages[0], ScanPictures(self._notify)
        documents = self._with_failed_pages(first, documents)
        if copy := self._copy(first, pictures, self._is_whole):
            self._fill(copy, documents)
            data = copy.finish()
        else:
            self._draw(pdf := Pdf(first), documents, pictures)
            data = pdf.finish()
        self._add(
            NewFile(self._name, data, lambda path: may_replace(first, data, files.read(path)))
        )

    def write_group(self, documents: Iterable[Document]) -> None:
        with tempfile.TemporaryFile() as draft:
            volume = VolumePdf(draft, self._pages[0])
            for _, own in groupby(documents, lambda document: document.source):
                first, pictures = next(own), ScanPictures(self._notify)
                pages = self._with_failed_pages(first, chain([first], own))  # noqa: B031
                if copy := self._copy(first, pictures, is_whole=True):
                    labels = self._fill(copy, pages)
                    volume.add_copies(copy.finish(), labels)
                else:
                    self._draw(volume, pages, pictures)
            volume.finish(self._task.new.note, shared_columns([p.metadata for p in self._pages]))
            self._add(NewFile(self._name, draft, _is_earlier))
            self._destination.flush()

    def _copy(self, first: Document, pictures: ScanPictures, is_whole: bool) -> PdfCopy | None:
        try:
            scan = pictures.scan(first)
            return PdfCopy(first, scan, is_whole) if scan and scan.scan.is_pdf else None
        except BadFileError as error:
            self._notify(f"{error}; its pages are exported as pictures")
            return None

    def _fill(self, copy: PdfCopy, documents: Iterable[Document]) -> dict[int, str]:
        """Add the text to a copy of a PDF, and give the pages' labels by frame."""
        labels = {}
        for document in documents:
            labels[document.frame], self._shown[document.page_id] = document.label, True
            try:
                copy.add(document)
            except BadFileError as error:
                self._notify(f"{error}; page {document.frame + 1} is exported without its text")
        return labels

    def _draw(
        self, pdf: Pdf | VolumePdf, documents: Iterable[Document], pictures: ScanPictures
    ) -> None:
        for document in documents:
            picture = pictures.of(document, may_turn=True) if document.page_id else None
            scan, self._shown[document.page_id] = pictures.scan(document), picture is not None
            pdf.add(document, picture, scan.scan.resolution(document.frame) if scan else None)

    def _add(self, file: NewFile) -> None:
        old, destination = self._task.old, self._destination
        self._shown.pop("", None)
        loses = any(had and not self._shown.get(page) for page, had in old.members.items())
        # But a page that was withdrawn must go, whatever else is lost with it.
        is_kept = loses and old.members.keys() <= self._shown.keys() and not self._overwrite
        if is_kept and any(map(destination.unchanged, old.files)):
            path = destination.path(file.name)
            destination.notify(f"{path}: kept, as its scans would be lost; {WAY_OUT}")
            return
        new = self._task.new._replace(members=self._shown)
        new = new._replace(stamp="") if self._has_notice else new
        scans = {page.sha256 for page in self._pages}
        destination.add(Unit(old, new, [file], len(self._pages), scans))

    def _notify(self, notice: str) -> None:
        self._has_notice = True
        self._destination.notify(notice)

    def _with_failed_pages(
        self, first: Document, documents: Iterable[Document]
    ) -> Iterator[Document]:
        """Add a blank with no id for each failed page, so that the others keep their numbers."""
        expected = 0
        for document in chain(documents, [None]):
            frame = document.frame if document else first.frame_count
            for missing in range(expected, frame) if self._is_whole else ():
                yield replace(first, page_id="", frame=missing, lines=(), mentions=())
            if document:
                yield document
            expected = frame + 1
