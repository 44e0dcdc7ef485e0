"""The whole job at several resolutions: cost, memory, storage, and redecoding."""

import shutil
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import torch
from PIL import Image

from benchmarks.bench import SMALL_PAGE, Bench, Usage, measure_command, print_table
from inkbeam.evaluation.report import evaluate
from inkbeam.formats.truthfiles import find_truth_files
from inkbeam.layout.heatmaps import ink_of
from inkbeam.layout.strips import Pyramid, cut_strip
from inkbeam.models.folder import ModelFolder
from inkbeam.output.folder import Output
from inkbeam.serving.networks import load_networks, width_buckets
from inkbeam.training.pages import load_pages
from inkbeam.training.recognizer import load_recognizer
from inkbeam.training.segmenter import load_segmenter

ENLARGEMENT = 2.5


def copy_pages(bench: Bench, name: str, scale: float = 1, pixels: float = 0) -> list[Path]:
    """The pages under new paths; if enlarged, as colour JPEG like real scans."""
    root = bench.fresh(name)
    for file in find_truth_files(bench.folders):
        assert file.image
        (folder := root / file.collection).mkdir(parents=True, exist_ok=True)
        if scale == 1 and not pixels:
            shutil.copy(file.image, folder)
            continue
        image = Image.open(file.image).convert("RGB")
        scale = (pixels / image.width / image.height) ** 0.5 if pixels else scale
        size = round(image.width * scale), round(image.height * scale)
        image.resize(size, Image.Resampling.BICUBIC).save(
            folder / f"{file.xml.stem}.jpg", quality=90
        )
    return [root]


def redecode(bench: Bench, stored: str, name: str) -> Usage:
    return measure_command("redecode", bench.work / stored, "-o", bench.fresh(name), "--workers", 1)


def costs(bench: Bench) -> Iterator[list[object]]:
    """Start-up is left out as the difference between one small page, and it with all the rest."""
    pages, greedy = len(find_truth_files(bench.folders)), ("--decoder", "greedy")
    measure_command("run", SMALL_PAGE, "-o", bench.fresh("small"))  # compiles
    for name, inputs, flags in (
        ("greedy", bench.folders, greedy),
        ("default", bench.folders, ()),
        ("enlarged", copy_pages(bench, "enlarged-scans", ENLARGEMENT), ()),
        ("25-megapixels", copy_pages(bench, "large-scans", pixels=25e6), ()),
    ):
        small = measure_command("run", SMALL_PAGE, "-o", bench.fresh("small"), *flags)
        whole = measure_command(
            "run", SMALL_PAGE, *inputs, "-o", bench.fresh(name), "--workers", 1, *flags
        )
        yield [
            name,
            f"{(whole.cpu_seconds - small.cpu_seconds) / pages:.3f}",
            f"{small.cpu_seconds:.1f}",
            f"{whole.peak_mb:.0f}",
        ]
    redecode(bench, "small", "small-again")  # compiles
    small, whole = redecode(bench, "small", "small-again"), redecode(bench, "greedy", "redecoded")
    yield [
        "redecode",
        f"{(whole.cpu_seconds - small.cpu_seconds) / pages:.3f}",
        f"{small.cpu_seconds:.1f}",
        f"{whole.peak_mb:.0f}",
    ]


def accuracy(bench: Bench) -> Iterator[list[object]]:
    found, enlarged = (
        evaluate(Output.open(str(bench.work / name)), bench.folders)["mean"]
        for name in ("default", "enlarged")
    )
    yield ["page CER, and enlarged", f"{found['page_cer']:.1%}, {enlarged['page_cer']:.1%}"]
    yield ["extra lines a page", f"{found['extra_lines']:.1f}"]


def five_times(run: Callable[[], Usage]) -> str:
    seconds = sorted(run().seconds for _ in range(5))
    return f"{seconds[2]:.2f} ({seconds[0]:.2f} to {seconds[4]:.2f})"


def checks(bench: Bench) -> Iterator[list[object]]:
    folder, networks = ModelFolder.named("default"), load_networks("default")
    recognizer, segmenter = load_recognizer(folder), load_segmenter(folder)
    agreed, gaps, changed, lines = [], [], 0, 0
    for page in load_pages(find_truth_files(bench.folders)[::3]):
        pyramid = Pyramid(page.grey)
        strips = [cut_strip(pyramid, shape) for shape in page.shapes]
        together = dict(networks.log_probs(strips))
        for places, batch, widths in width_buckets(strips):
            expected = recognizer(torch.from_numpy(batch), torch.from_numpy(widths)).exp().numpy()
            for row, place in enumerate(places):
                ours = together[place]
                agreed += list(ours.argmax(axis=1) == expected[row, : len(ours)].argmax(axis=1))
                changed += not np.array_equal(ours, next(networks.log_probs([strips[place]]))[1])
        ink = ink_of(pyramid.resized(0.45))[:256, :224].copy()
        expected = segmenter(torch.from_numpy(ink[None]))[0].numpy()
        gaps.append(np.abs(networks.heat_maps(ink) - expected).mean())
        lines += len(strips)
    yield [
        "integers against torch: frames with the same best label; mean gap of heat maps",
        f"{np.mean(agreed):.1%}; {np.mean(gaps):.3f}",
    ]
    yield ["lines whose posteriors differ alone and in a batch", f"{changed} of {lines}"]
    fresh, again = (
        pd.read_parquet(bench.work / name / "lines")
        .sort_values(["page_id", "line"])
        .text.to_numpy()
        for name in ("default", "redecoded")
    )
    yield [
        "lines that `redecode` and `run` read differently",
        f"{(fresh != again).sum()} of {len(fresh)}",
    ]
    yield ["`inkbeam --help`, seconds", five_times(lambda: measure_command("--help"))]
    yield [
        "one page in new processes, with the decoder compiled, seconds",
        five_times(lambda: measure_command("run", bench.scans[0], "-o", bench.fresh("one"))),
    ]
    pages = len(pd.read_parquet(bench.work / "default" / "pages"))
    for name, pattern in (("posteriors", "posteriors/*"), ("all tables", "*/*.parquet")):
        size = sum(file.stat().st_size for file in (bench.work / "default").glob(pattern))
        yield [f"{name}, kB a page", f"{size / pages / 1000:.1f}"]
    yield [
        "bundled models, MB",
        f"{sum(file.stat().st_size for file in folder.path.rglob('*')) / 1e6:.1f}",
    ]


def main() -> None:
    bench = Bench.from_command_line(__doc__)
    torch.set_grad_enabled(False)
    print_table("Cost", ["run", "CPU-s a page", "start-up, CPU-s", "peak MB"], costs(bench))
    print_table("Checks", ["what", "measured"], [*accuracy(bench), *checks(bench)])


if __name__ == "__main__":
    main()
