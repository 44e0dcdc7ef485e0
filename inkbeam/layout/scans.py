"""From a file to its pages, with their lines found and cut."""

import hashlib
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from inkbeam.formats.groundtruth import fit_to_image, parse_truth
from inkbeam.formats.images import Scan
from inkbeam.formats.truthfiles import xml_beside
from inkbeam.layout.order import in_reading_order
from inkbeam.layout.segment import find_lines, size_lines
from inkbeam.layout.strips import Pyramid, cut_strip
from inkbeam.schemas.faults import BadFileError, SetupError
from inkbeam.schemas.geometry import LineShape
from inkbeam.schemas.limits import USUAL_LIMITS, Limits
from inkbeam.schemas.records import Failure, Line, Outcome, Page, Ticket
from inkbeam.serving.networks import Networks
from inkbeam.storage import files


def failure(ticket: Ticket, stage: str, error: Exception) -> Failure:
    """The row in `errors` for whatever went wrong with a page. A fault of the set-up is raised."""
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
    ticket: Ticket, networks: Networks, lines_from_xml: bool, limits: Limits = USUAL_LIMITS
) -> Iterator[Outcome]:
    """A page or a failure for each frame of the ticket's file. One raster is held at a time."""
    source = ticket.source
    try:
        files.size(source.path)
        data = files.read(source.path)
        scan = Scan(data, source.name, limits)
        if lines_from_xml and scan.frame_count > 1:
            raise BadFileError(source.name, "--lines-from-xml needs one page a file")
    except Exception as error:
        yield failure(ticket, "read", error)
        return
    sha256 = hashlib.sha256(data).hexdigest()
    for frame in range(scan.frame_count):
        own = replace(ticket, frame=frame, frame_count=scan.frame_count)
        yield _segment_frame(own, scan, sha256, networks, lines_from_xml)


def _segment_frame(
    ticket: Ticket, scan: Scan, sha256: str, networks: Networks, lines_from_xml: bool
) -> Outcome:
    stage = "read"
    try:
        page = Pyramid(scan.grey(ticket.frame))
        stage = "segment"
        if lines_from_xml:
            path = xml_beside(ticket.source.path)
            truth = fit_to_image(parse_truth(files.read(path), path), page.width, page.height, path)
            shapes = size_lines(networks.heat_maps, page, truth.lines)
        else:
            shapes = in_reading_order(find_lines(networks.heat_maps, page))
        lines = tuple(Line(shape, cut_strip(page, shape)) for shape in map(_as_stored, shapes))
    except Exception as error:
        return failure(ticket, stage, error)
    return Page(ticket, sha256, page.width, page.height, lines, lines_from_xml)


def _as_stored(shape: LineShape) -> LineShape:
    """Round as the tables do, so that stored frames map back to the very same pixels."""
    height, advance = np.array([shape.height, shape.advance], np.float32).tolist()
    return replace(
        shape, baseline=np.rint(shape.baseline).astype(np.float32), height=height, advance=advance
    )
