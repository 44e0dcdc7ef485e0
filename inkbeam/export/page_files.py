"""Makes the files that each page has to itself: its text, its annotations and its image."""

from collections.abc import Callable
from dataclasses import replace
from itertools import groupby

from inkbeam.export.alto import alto_xml
from inkbeam.export.destination import Destination, NewFile, Outcome, Unit
from inkbeam.export.document import Document, read_documents
from inkbeam.export.iiif import annotations_json, source_image
from inkbeam.export.iiif_service import StaticService
from inkbeam.export.ledger import Record, Written
from inkbeam.export.markup import is_export_of
from inkbeam.export.page import page_xml
from inkbeam.export.pictures import ScanPictures
from inkbeam.export.request import Request
from inkbeam.export.tasks import IMAGE_SUFFIXES, Job, Task
from inkbeam.export.text import plain_text
from inkbeam.export.truth import truth_xml
from inkbeam.output.groups import scan_name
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
    new, made, service = task.new, [], None
    if request.format == "iiif" and (request.with_images or not source_image(page)):
        service = StaticService(request.base, new.place, page.width, page.height)
    if service or request.with_images:
        new = new._replace(note=f"{page.sha256[:16]} {page.frame} {page.width} {page.height}")
        # After a correction the images are the same, and their scan need not be fetched.
        kept = _sound_images(task.old, destination) if task.old.note == new.note else ()
        is_whole = len(kept) == (len(service.sizes) if service else 1)
        if is_whole and (all(own.is_ours for own in kept) or not request.overwrite):
            new = new._replace(files=kept)
        elif not (picture := pictures.of(page)):
            new = new._replace(stamp="", files=kept)
        elif service:  # images come first: the text must not lie beside another picture
            made = service.image_files(picture)
        else:
            suffix, data = picture.file()
            made = [NewFile(new.place + suffix, data)]
    image_name = scan_name(page.source)
    if images := made or new.files:
        image_name = images[0].name.removeprefix(new.place[: new.place.rfind("/") + 1])
        made += [service.info_file()] if service else []
    made += _text_files(request, page, new.place, image_name)
    return Unit(task.old, new, made, 1, [page.sha256])


def _sound_images(record: Record, destination: Destination) -> tuple[Written, ...]:
    """List a page's image files that are still as they were written."""
    images = (own for own in record.files if own.name.endswith(IMAGE_SUFFIXES) and own.version)
    return tuple({own.name: own for own in map(destination.unchanged, images) if own}.values())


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
    elif request.format == "iiif":  # it is public, and the source's address may hold a key
        columns = {k: v for k, v in page.metadata.items() if k != "iiif_manifest"}
        xml = alto_xml(replace(page, metadata=columns), image_name)
    else:
        xml = alto_xml(page, image_name, for_editors=request.with_images)
    made = [NewFile(f"{place}.xml", xml, _is_export_of(page.page_id, page.sha256))]
    if request.format == "iiif":
        made.append(NewFile(f"{place}.json", annotations_json(page, request.base, place)))
    return made


def _is_export_of(page_id: str, sha256: str) -> Callable[[str], bool]:
    return lambda path: is_export_of(page_id, sha256, files.read(path))
