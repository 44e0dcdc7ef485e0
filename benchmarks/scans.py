"""Scans as archives hold them: saved forms, turned pages, negatives, odd pages and limits."""

import time
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, cycle

import cv2
import numpy as np
import pandas as pd
import psutil
from PIL import Image

import inkbeam
from benchmarks.bench import Bench, measure_command, print_table
from inkbeam.decoding.decoders import cached_decoder
from inkbeam.decoding.page import decode_page
from inkbeam.evaluation.metrics import ErrorCounts, compare_page, match_baselines
from inkbeam.evaluation.pairing import read_truth
from inkbeam.formats.truthfiles import TruthFile, find_truth_files
from inkbeam.images.scan import Scan
from inkbeam.layout.order import in_reading_order
from inkbeam.layout.scans import segment_file
from inkbeam.layout.segment import find_lines
from inkbeam.layout.strips import Pyramid, as_stored, cut_strip
from inkbeam.schemas.geometry import Array
from inkbeam.schemas.records import Line, Outcome, Page, PageRef, Source
from inkbeam.serving.networks import load_networks
from tests import scan_forms as forms

POSES = [(degrees, negative) for negative in (False, True) for degrees in (0, 90, 180, 270)][1:]
MAP_SHAPE = (12_500, 16_000)


@dataclass(frozen=True, eq=False)
class Sample:
    file: TruthFile
    grey: Array
    clean: Page

    def tally(self, page: Page) -> ErrorCounts:
        true = read_truth(self.file, (page.width, page.height)).lines
        found = [line.shape.baseline for line in page.lines]
        match = match_baselines(found, [line.baseline for line in true], page.height)
        return compare_page([r.text for r in page.readings], [line.text for line in true], match)


def ticket_for(bench: Bench, scan: bytes | Array) -> PageRef:
    path = bench.work / "scan"
    path.write_bytes(scan if isinstance(scan, bytes) else forms.tiff(forms.frame(scan)))
    return PageRef(Source(str(path), 0, 0), 0, 1, "", 1)


def segment(ticket: PageRef) -> Outcome:
    (outcome,) = segment_file(ticket, load_networks("default"), False)
    return outcome


def finish(page: Outcome) -> Page:
    assert isinstance(page, Page), page
    return decode_page(load_networks("default").recognize(page), cached_decoder(inkbeam.Settings()))


def read(bench: Bench, scan: bytes | Array) -> Page:
    return finish(segment(ticket_for(bench, scan)))


def read_unguarded(ticket: PageRef, data: bytes) -> Page:
    """The baseline: decoded in this process, taken as it lies, and every found line kept."""
    page = Pyramid(Scan(data, "").grey())
    shapes = in_reading_order(find_lines(load_networks("default").heat_maps, page))
    lines = tuple(Line(shape, cut_strip(page, shape)) for shape in map(as_stored, shapes))
    return finish(Page(ticket, "", page.width, page.height, lines))


def cpu_seconds() -> float:
    return time.process_time() + sum(sum(c.cpu_times()[:2]) for c in psutil.Process().children())


def clean_pages(bench: Bench) -> tuple[list[Sample], list[list[object]]]:
    """Each page is read both ways in turn, so that the machine's moods fall on both."""
    samples, seconds, tallies = [], np.zeros(2), [ErrorCounts(), ErrorCounts()]
    for number, file in enumerate(find_truth_files(bench.folders)):
        assert file.image
        ticket, pages = ticket_for(bench, data := file.image.read_bytes()), {}
        if not number:
            finish(segment(ticket))
        for way in (number % 2, 1 - number % 2):
            started = cpu_seconds()
            pages[way] = finish(segment(ticket)) if way else read_unguarded(ticket, data)
            seconds[way] += cpu_seconds() - started
        samples.append(sample := Sample(file, Scan(data, "").grey(), pages[1]))
        tallies = [tally + sample.tally(pages[way]) for way, tally in enumerate(tallies)]
    return samples, [
        ["clean pages, baseline and inkbeam: CER", ", ".join(f"{t.cer:.2%}" for t in tallies)],
        ["the same: CPU-s a page", ", ".join(f"{s:.3f}" for s in seconds / len(samples))],
    ]


def first_of_each(samples: list[Sample], count: int) -> list[Sample]:
    names = sorted({sample.file.collection for sample in samples})
    return [s for name in names for s in [s for s in samples if s.file.collection == name][:count]]


def same_text(bench: Bench, samples: list[Sample]) -> Iterator[list[object]]:
    few = first_of_each(samples, 1)
    same = [
        read(bench, save(s.grey)).text == s.clean.text
        for save in forms.LOSSLESS.values()
        for s in few
    ]
    yield [f"lossless forms of {len(few)} pages: the same text", f"{sum(same)} of {len(same)}"]
    bitmaps = [
        Image.fromarray(cv2.threshold(s.grey, 0, 1, cv2.THRESH_OTSU)[1].astype(bool)) for s in few
    ]
    texts = [read(bench, forms.saved(bitmap, "PNG")).text for bitmap in bitmaps]
    same = [
        read(bench, save(bitmap)).text == text
        for save in forms.ONE_BIT.values()
        for bitmap, text in zip(bitmaps, texts, strict=True)
    ]
    yield ["Group 4 forms of those: the text of the bitmap as PNG", f"{sum(same)} of {len(same)}"]
    right = 0
    for sample, (degrees, negative) in zip(samples, cycle(POSES)):
        page = read(bench, np.rot90(255 - sample.grey if negative else sample.grey, degrees // 90))
        right += (page.text, page.rotation) == (sample.clean.text, degrees)
    yield [
        "turned, negative or both: the same text and the right rotation",
        f"{right} of {len(samples)}",
    ]


def lossy(bench: Bench, samples: list[Sample]) -> Iterator[list[object]]:
    some = first_of_each(samples, 2)
    clean = sum((s.tally(s.clean) for s in some), ErrorCounts()).cer
    points = [
        100 * (sum((s.tally(read(bench, save(s.grey))) for s in some), ErrorCounts()).cer - clean)
        for save in forms.LOSSY.values()
    ]
    yield [
        f"{len(points)} lossy forms of {len(some)} pages: change in CER",
        f"{min(points):+.2f} to {max(points):+.2f} points",
    ]


def invented(bench: Bench, samples: list[Sample]) -> Iterator[list[object]]:
    kinds = {"no writing": [g for seed in (11, 12) for g in forms.odd_pages(seed).values()]}
    for strength in (0.15, 0.3, 0.6):
        backs = [forms.bleed_through(s.grey, strength) for s in first_of_each(samples, 2)]
        kinds[f"bleed-through at {strength:.0%} of the ink"] = backs
    for name, greys in kinds.items():
        counts = []
        for grey in greys:
            ticket = ticket_for(bench, data := forms.tiff(forms.frame(grey)))
            pages = read_unguarded(ticket, data), finish(segment(ticket))
            counts.append([len("".join(page.text.split())) for page in pages])
        yield [name, len(greys), *(f"{total:,}" for total in np.sum(counts, axis=0))]


def refusals(bench: Bench) -> Iterator[list[object]]:
    dot = np.zeros((1, 1), np.uint8)
    for name, data in {
        "900 megapixels": forms.saved(Image.new("1", (30_000, 30_000)), "PNG", compress_level=1),
        "a TIFF of 100,000 pages": forms.tiff(*[forms.frame(dot)] * 100_000),
    }.items():
        ticket, started = ticket_for(bench, data), time.monotonic()
        assert not isinstance(segment(ticket), Page), name
        yield [f"refusing {name}, seconds", f"{time.monotonic() - started:.2f}"]


def large_map(bench: Bench, sample: Sample) -> Iterator[list[object]]:
    """One page at twice its size, on an otherwise empty sheet."""
    page = cv2.resize(sample.grey, None, fx=2, fy=2, interpolation=cv2.INTER_CUBIC)
    sheet = np.full(MAP_SHAPE, np.median(page), np.uint8)
    sheet[: page.shape[0], : page.shape[1]] = page
    (path := bench.work / "map.jpg").write_bytes(forms.saved(sheet, "JPEG", "RGB", quality=90))
    usage = measure_command("run", path, "-o", output := bench.fresh("map"), "--workers", 1)
    (count,) = pd.read_parquet(output / "pages").line_count
    yield [
        "a 200-megapixel sheet with one page on it: lines found, CPU-s with start-up, peak MB",
        f"{count} of {len(sample.clean.lines)}, {usage.cpu_seconds:.0f}, {usage.peak_mb:.0f}",
    ]


def main() -> None:
    bench = Bench.from_command_line(__doc__)
    cv2.setNumThreads(1)
    samples, clean = clean_pages(bench)
    rows = chain(
        clean,
        same_text(bench, samples),
        lossy(bench, samples),
        refusals(bench),
        large_map(bench, samples[0]),
    )
    print_table("Scans", ["what", "measured"], rows)
    heading = ["pages", "count", "baseline", "inkbeam"]
    print_table("Invented characters", heading, invented(bench, samples))


if __name__ == "__main__":
    main()
