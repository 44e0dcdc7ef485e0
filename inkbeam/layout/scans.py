"""Decodes a file into pages, and finds and cuts their lines."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from inkbeam.formats.groundtruth import check_xml_size, fit_to_image, parse_truth
from inkbeam.formats.line_texts import is_line_image
from inkbeam.formats.truthfiles import xml_beside
from inkbeam.images.sandbox import IsolatedScan
from inkbeam.images.volumes import content_of
from inkbeam.layout import polylines
from inkbeam.layout.attempts import best_attempt
from inkbeam.layout.canvases import CanvasScan, on_canvas, open_iiif
from inkbeam.layout.cutting import cut_given_lines, cut_line
from inkbeam.layout.given_lines import shape_lines
from inkbeam.layout.line_images import cut_whole_image
from inkbeam.layout.order import reading_order
from inkbeam.layout.orientation import set_upright
from inkbeam.layout.strips import MAX_CHARACTERS, as_stored
from inkbeam.schemas.blame import UnavailableError, failure, fetching
from inkbeam.schemas.errors import BadFileError
from inkbeam.schemas.geometry import Array, LineShape, PagePlace
from inkbeam.schemas.limits import USUAL_LIMITS, Limits
from inkbeam.schemas.records import Line, Outcome, Page, PageRef, Source
from inkbeam.serving.networks import Networks
from inkbeam.storage import files


def segment_file(
    ticket: PageRef, networks: Networks, lines_from_xml: bool, limits: Limits = USUAL_LIMITS
) -> Iterator[Outcome]:
    """Yield a page or a failure for each wanted page of a file. One raster is held at a time."""
    source, sha256 = ticket.source, ""
    scan: IsolatedScan | CanvasScan
    try:
        if source.unavailable:
            raise UnavailableError(source.name, source.unavailable)
        with fetching(source.name):
            if not source.canvas:
                content, sha256 = content_of(source, limits)
                scan = IsolatedScan(content, source.name, limits)
            elif lines_from_xml:
                raise BadFileError(
                    source.name, "--lines-from-xml needs files, with XML beside them"
                )
            else:
                scan = open_iiif(source, source.canvas, networks.heat_maps, limits)
                sha256 = source.canvas.sha256
    except Exception as error:
        yield from (failure(own, "read", error, sha256) for own in ticket.pages())
        return
    with scan:
        if lines_from_xml and scan.frame_count > 1:
            refusal = BadFileError(source.name, "--lines-from-xml needs one page a file")
            yield from (failure(own, "read", refusal, sha256) for own in ticket.pages())
            return
        for own in ticket.pages(scan.frame_count):
            stage = "read"
            outcome: Outcome
            try:
                if own.frame >= scan.frame_count:
                    raise UnavailableError(source.name, "it changed during the run")
                with fetching(source.name):
                    grey = scan.grey(own.frame)
                    is_one_line = lines_from_xml and is_line_image(source.path)
                    place = scan.place(own.frame) if lines_from_xml else None
                stage, has_ink = "segment", False
                if is_one_line:
                    lines, quarters = _one_line(source, grey, networks, limits)
                elif lines_from_xml:
                    lines, quarters = _given_lines(source, grey, networks, limits, place)
                else:
                    lines, quarters, has_ink = _found_lines(source, grey, networks, limits)
                height, width = grey.shape
                if isinstance(scan, CanvasScan):
                    lines, (width, height) = on_canvas(lines, grey, scan.size), scan.size
                rotation = -90 * quarters % 360
                outcome = Page(own, sha256, width, height, lines, lines_from_xml, rotation=rotation)
                outcome = replace(outcome, has_ink=has_ink or bool(lines))
                del grey
            except Exception as error:
                outcome = failure(own, stage, error, sha256)
            yield outcome


def _found_lines(
    source: Source, grey: Array, networks: Networks, limits: Limits
) -> tuple[tuple[Line, ...], int, bool]:
    """Find the lines, the quarter turns anticlockwise that make them upright, and any ink."""

    def check(shapes: Sequence[LineShape]) -> None:
        limits.check_lines(source.name, len(shapes))
        _check_widths(source.name, shapes)

    found = best_attempt(networks, grey, check)
    page, quarters = found.upright.glance.page, found.upright.quarters

    def as_scanned(points: Array) -> Array:
        return polylines.turned_back(points, page.width, page.height, quarters)

    lines, form = [], networks.strip_format
    for region, indices in enumerate(reading_order(found.shapes)):
        for index in indices:
            shape, strip = as_stored(found.shapes[index]), found.strips[index]
            line = Line(shape, strip) if form.cut == "ink" else cut_line(form, page, shape)
            baseline, polygon = as_scanned(shape.baseline), as_scanned(shape.polygon)
            shape = replace(line.shape, baseline=baseline, polygon=polygon, region=region)
            lines.append(replace(line, shape=shape))
    return tuple(lines), quarters if lines else 0, found.has_ink


def _given_lines(
    source: Source, grey: Array, networks: Networks, limits: Limits, place: PagePlace | None
) -> tuple[tuple[Line, ...], int]:
    with fetching(source.name):
        path = xml_beside(source.path)
    with fetching(path):
        check_xml_size(files.size(path), path)
        data = files.read(path)
    height, width = grey.shape
    truth = fit_to_image(parse_truth(data, path, limits), width, height, path, lambda: place)
    if not truth.lines:
        return (), 0
    glance = set_upright(networks.heat_maps, grey, may_turn=False).glance
    shapes = [as_stored(shape) for shape in shape_lines(networks, glance, truth.lines)]
    _check_widths(path, shapes)
    lines = cut_given_lines(networks.strip_format, glance.page, shapes, truth.lines)
    return lines, polylines.main_direction([shape.baseline for shape in shapes])


def _one_line(
    source: Source, grey: Array, networks: Networks, limits: Limits
) -> tuple[tuple[Line, ...], int]:
    line = cut_whole_image(networks, grey, source.name)
    _check_widths(source.name, [line.shape])
    return (replace(line, shape=as_stored(line.shape)),), 0


def _check_widths(path: str, shapes: Sequence[LineShape]) -> None:
    for shape in shapes:
        if (characters := polylines.length(shape.baseline) / shape.advance) > MAX_CHARACTERS:
            cause = f"a line of about {characters:,.0f} characters is over the limit"
            raise BadFileError(path, f"{cause} of {MAX_CHARACTERS:,}; cut the page into parts")
