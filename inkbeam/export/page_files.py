"""Makes the files that each page has to itself: its text, its annotations and its image."""

from collections.abc import Callable
from itertools import groupby

from inkbeam.export.alto import alto_xml
from inkbeam.export.destination import Destination, NewFile, Outcome, Unit
from inkbeam.export.document import Document, read_documents
from inkbeam.export.iiif import annotations_json, source_image
from inkbeam.export.markup import is_export_of
from inkbeam.export.page import page_xml
from inkbeam.export.pictures import ScanPictures
from inkbeam.export.request import Request
from inkbeam.export.tasks import IMAGE_SUFFIXES, Job, Task
from inkbeam.export.text import plain_text
from inkbeam.export.truth import truth_xml
from inkbeam.storage import files


def write_pages(job: Job) -> Outcome:
    destination = job.destination()
    pairs = zip(job.tasks, read_documents(job.output, job.pages), strict=True)
    for _, own in groupby(pairs, lambda pair: pair[1].source):
        pictures = ScanPictures(destination.notify)
        for task, document in own:
            destination.add(_unit(job.request, task, document, pictures, destination))
    return destination.flush()


def _unit(
    request: Request, task: Task, page: Document, pictures: ScanPictures, destination: Destination
) -> Unit:
    new, image_name, made = task.new, page.source.rpartition("/")[2], []
    if request.with_images or (request.format == "iiif" and not source_image(page)):
        new = new._replace(note=f"{page.sha256[:16]} {page.frame} {page.width} {page.height}")
        # After a correction the image is the same, and its scan need not be fetched.
        old = task.old.files if task.old.note == new.note else ()
        images = (own for own in old if own.name.endswith(IMAGE_SUFFIXES) and own.version)
        kept = next(filter(None, map(destination.unchanged, images)), None)
        if kept and (kept.is_ours or not request.overwrite):
            new, image_name = new._replace(files=(kept,)), kept.name
        elif picture := pictures.of(page):
            suffix, data = picture.file()
            # It comes first: the text must not lie beside another picture.
            made.append(NewFile(image_name := new.place + suffix, data))
        else:
            new = new._replace(stamp="")
    made += _text_files(request, page, new.place, image_name.rpartition("/")[2])
    return Unit(task.old, new, made, 1, [page.sha256])


def _text_files(request: Request, page: Document, place: str, image_name: str) -> list[NewFile]:
    if request.format == "txt":
        return [NewFile(f"{place}.txt", plain_text(page).encode())]
    if request.format == "page":
        xml = page_xml(page, image_name)
    elif request.format == "truth":
        xml = truth_xml(page, image_name)
    elif request.format == "transkribus":
        folder, slash, stem = place.rpartition("/")
        xml, place = page_xml(page, image_name, 2013), f"{folder}{slash}page/{stem}"
    else:
        xml = alto_xml(page, image_name, for_editors=request.with_images)
    made = [NewFile(f"{place}.xml", xml, _is_export_of(page.page_id, page.sha256))]
    if request.format == "iiif":
        made.append(NewFile(f"{place}.json", annotations_json(page, request.base, place)))
    return made


def _is_export_of(page_id: str, sha256: str) -> Callable[[str], bool]:
    return lambda path: is_export_of(page_id, sha256, files.read(path))
