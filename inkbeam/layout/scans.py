"""Decodes a file into pages, and finds and cuts their lines."""

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from inkbeam.formats.groundtruth import check_xml_size, fit_to_image, parse_truth
from inkbeam.formats.truthfiles import xml_beside
from inkbeam.images.sandbox import IsolatedScan
from inkbeam.layout import polylines
from inkbeam.layout.false_lines import find_false_lines
from inkbeam.layout.order import reading_order
from inkbeam.layout.orientation import set_upright
from inkbeam.layout.segment import find_lines, size_lines
from inkbeam.layout.strips import MAX_CHARACTERS, cut_grey, cut_strip, lift_ink
from inkbeam.schemas.errors import BadFileError, SetupError
from inkbeam.schemas.geometry import Array, LineShape
from inkbeam.schemas.limits import USUAL_LIMITS, Limits
from inkbeam.schemas.records import Failure, Line, Outcome, Page, PageRef, Source
from inkbeam.serving.networks import Networks
from inkbeam.storage import files

# A larger file on a mounted disk is not loaded: the decoder reads from it what a page needs.
_MAX_BYTES_LOADED = 32 * 2**20


def failure(ticket: PageRef, stage: str, error: Exception) -> Failure:
    """Turn a page's exception into a `Failure`. A fault of the set-up is raised."""
    if isinstance(error, SetupError):
        raise error
    if isinstance(error, BadFileError):
        reason = error.cause if error.path == ticket.source.name else str(error)
    elif isinstance(error, OSError) and error.strerror:
        reason = f"cannot be read ({error.strerror})"
    else:
        reason = f"{type(error).__name__}: {error}"
    return Failure(ticket, stage, reason.encode(errors="backslashreplace").decode())


def segment_file(
    ticket: PageRef, networks: Networks, lines_from_xml: bool, limits: Limits = USUAL_LIMITS
) -> Iterator[Outcome]:
    """Yield a page or a failure for each page of a file. One raster is held at a time."""
    source, sha256 = ticket.source, ""
    try:
        content = _content(source, limits)
        scan = IsolatedScan(content, source.name, limits)
    except Exception as error:
        yield failure(ticket, "read", error)
        return
    with scan:
        if lines_from_xml and scan.frame_count > 1:
            yield Failure(ticket, "read", "--lines-from-xml needs one page a file")
            return
        for frame in range(scan.frame_count):
            own, stage = replace(ticket, frame=frame, frame_count=scan.frame_count), "read"
            outcome: Outcome
            try:
                grey = scan.grey(frame)
                sha256, stage = sha256 or _sha256(content), "segment"
                find = _given_lines if lines_from_xml else _found_lines
                lines, quarters = find(source, grey, networks, limits)
                height, width = grey.shape
                rotation = -90 * quarters % 360
                outcome = Page(own, sha256, width, height, lines, lines_from_xml, rotation=rotation)
                del grey
            except Exception as error:
                outcome = failure(own, stage, error)
            yield outcome


def _content(source: Source, limits: Limits) -> bytes | Path:
    limits.check_bytes(source.name, size := files.size(source.path))
    stays = size > _MAX_BYTES_LOADED and not files.is_remote(source.path)
    return Path(source.path) if stays else files.read(source.path)


def _sha256(content: bytes | Path) -> str:
    if isinstance(content, bytes):
        return hashlib.sha256(content).hexdigest()
    with content.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _found_lines(
    source: Source, grey: Array, networks: Networks, limits: Limits
) -> tuple[tuple[Line, ...], int]:
    """Find the lines, and the quarter turns anticlockwise that make them upright."""
    upright = set_upright(networks.heat_maps, grey)
    page, found = upright.glance.page, find_lines(networks.heat_maps, upright.glance)
    limits.check_lines(source.name, len(found))
    _check_widths(source.name, found)
    shapes = [as_stored(shape) for shape in found]
    greys = [cut_grey(page, shape) for shape in shapes]
    strips = [lift_ink(strip) for strip in greys]
    false_lines = find_false_lines(networks.log_probs, shapes, greys, strips)
    kept = [index for index in range(len(shapes)) if index not in false_lines]

    def as_scanned(points: Array) -> Array:
        return polylines.turned_back(points, page.width, page.height, upright.quarters)

    lines = []
    for region, indices in enumerate(reading_order([found[index] for index in kept])):
        for index in indices:
            shape, strip = shapes[kept[index]], strips[kept[index]]
            baseline, polygon = as_scanned(shape.baseline), as_scanned(shape.polygon)
            lines.append(
                Line(replace(shape, baseline=baseline, polygon=polygon, region=region), strip)
            )
    return tuple(lines), upright.quarters if lines else 0


def _given_lines(
    source: Source, grey: Array, networks: Networks, limits: Limits
) -> tuple[tuple[Line, ...], int]:
    path = xml_beside(source.path)
    check_xml_size(files.size(path), path)
    height, width = grey.shape
    truth = fit_to_image(parse_truth(files.read(path), path, limits), width, height, path)
    if not truth.lines:
        return (), 0
    glance = set_upright(networks.heat_maps, grey, may_turn=False).glance
    shapes = [as_stored(shape) for shape in size_lines(networks.heat_maps, glance, truth.lines)]
    _check_widths(path, shapes)
    lines = tuple(Line(shape, cut_strip(glance.page, shape)) for shape in shapes)
    return lines, polylines.main_direction([shape.baseline for shape in shapes])


def _check_widths(path: str, shapes: Sequence[LineShape]) -> None:
    for shape in shapes:
        if (characters := polylines.length(shape.baseline) / shape.advance) > MAX_CHARACTERS:
            cause = f"a line of about {characters:,.0f} characters is over the limit"
            raise BadFileError(path, f"{cause} of {MAX_CHARACTERS:,}; cut the page into parts")


def as_stored(shape: LineShape) -> LineShape:
    """Round as the tables do, so that stored frames map back to the very same pixels."""
    height, advance = np.array([shape.height, shape.advance], np.float32).tolist()
    return replace(
        shape, baseline=np.rint(shape.baseline).astype(np.float32), height=height, advance=advance
    )
