"""The known pages from a real IIIF image server, beside the same pages as files."""

import math
import random
import sys
from collections.abc import Iterator
from pathlib import Path

from PIL import Image

import inkbeam
from benchmarks.bench import Bench, print_table
from inkbeam.evaluation.report import evaluate
from inkbeam.output.folder import Output

sys.path.append(str(Path(__file__).parents[1] / "tests"))

from faulty_proxy import TRANSIENT
from iiif_site import Site, publish, real_site, reference_server

ENLARGEMENT = 3  # the known pages were reduced; an archive's masters are about so much larger
FAILING = 0.1


def read(bench: Bench, name: str, inputs: list[Path] | str) -> list[object]:
    """Read pages into a new output. Gives how many, the failed ones, line F and page CER."""
    output = bench.fresh(f"iiif-{name}")
    summary = inkbeam.run(inputs, output, workers=1)
    mean = evaluate(Output.open(str(output)), bench.folders)["mean"]
    return [summary.pages, summary.failed, f"{mean['line_f']:.3f}", f"{mean['page_cer']:.2%}"]


def over_iiif(
    bench: Bench, site: Site, name: str, scans: list[Path], version: int, canvas_scale: float = 1
) -> list[object]:
    """Also give the requests, those that were spoilt, and the share of the pixels that was sent."""
    site.counts.clear()
    site.image_pixels = 0
    figures = read(bench, name, publish(site, scans, version, canvas_scale))
    share = site.image_pixels / sum(math.prod(Image.open(scan).size) for scan in scans)
    requests = site.counts.total()
    return [*figures, requests, requests - site.counts["_reply"], f"{share:.0%}"]


def rows(bench: Bench) -> Iterator[list[object]]:
    images, scratch = bench.fresh("iiif-images"), bench.fresh("iiif-server")
    images.mkdir()
    scratch.mkdir()
    scans = [
        images / f"{scan.stem}{'.jpg' if scan.suffix == '.jpg' else '.png'}" for scan in bench.scans
    ]
    for scan, copy in zip(bench.scans, scans, strict=True):
        if scan.suffix == copy.suffix:
            copy.write_bytes(scan.read_bytes())
        else:
            Image.open(scan).save(copy)
    yield ["files", *read(bench, "files", bench.folders), "", "", ""]
    with real_site(images, scratch) as site:
        yield ["Presentation 2, Image API 2.1", *over_iiif(bench, site, "2", scans, 2)]
        yield ["Presentation 3, Image API 3", *over_iiif(bench, site, "3", scans, 3)]
        chance = random.Random(0)
        site.fault = lambda _: chance.choice(TRANSIENT) if chance.random() < FAILING else None
        yield [
            "the same, each request failing one time in ten",
            *over_iiif(bench, site, "faults", scans, 3),
        ]
        site.fault = lambda _: None
        for scan in scans:
            small = Image.open(scan)
            size = small.width * ENLARGEMENT, small.height * ENLARGEMENT
            small.resize(size, Image.Resampling.BICUBIC).save(scan, quality=92)
        name = f"images {ENLARGEMENT} times as wide as their canvases"
        yield [name, *over_iiif(bench, site, "large", scans, 3, 1 / ENLARGEMENT)]


def main() -> None:
    bench = Bench.from_command_line(__doc__)
    if not reference_server():
        raise SystemExit("it needs PyPI's `iiif`, which `make bench` installs")
    heading = [
        "input",
        "pages",
        "failed",
        "line F",
        "page CER",
        "requests",
        "spoilt",
        "pixels sent",
    ]
    print_table("IIIF", heading, rows(bench))


if __name__ == "__main__":
    main()
