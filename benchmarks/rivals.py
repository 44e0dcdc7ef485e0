"""The whole job beside kraken's segmentation alone and Tesseract, on the same pages, a thread each.

`KRAKEN_PYTHON` names the Python of kraken's environment; docs/benchmarks.md says how to make one.
"""

import json
import os
import re
import shutil
from collections import defaultdict
from pathlib import Path

import numpy as np
from lxml import html

from benchmarks.bench import SMALL_PAGE, Bench, measure, measure_command, print_table
from benchmarks.stages import print_stages
from inkbeam.evaluation.metrics import ErrorCounts, compare_page, match_baselines
from inkbeam.evaluation.pairing import read_truth
from inkbeam.evaluation.report import evaluate
from inkbeam.formats.folding import fold
from inkbeam.formats.truthfiles import TruthFile, find_truth_files
from inkbeam.images.scan import Scan
from inkbeam.output.folder import Output
from inkbeam.schemas.geometry import Array

Lines = list[tuple[Array, str]]  # baselines and texts
Row = tuple[float, float, float, float | None]  # CPU-s a page, peak MB, line F, page CER
ROUNDS = 3  # of our own job, whose one round is too short to time well


def score(found: dict[TruthFile, Lines]) -> tuple[float, float]:
    tallies = defaultdict(ErrorCounts)
    for file, lines in found.items():
        truth = read_truth(file, Scan(file.image.read_bytes(), "").grey().shape[::-1])
        texts = [line.text for line in truth.lines]
        match = match_baselines(
            [baseline for baseline, _ in lines],
            [line.baseline for line in truth.lines],
            truth.height,
            {n for n, text in enumerate(texts) if not fold(text)},
        )
        tallies[file.collection] += match.tally + compare_page([t for _, t in lines], texts, match)
    line_f, cer = np.mean([(own.line_f, own.cer) for own in tallies.values()], axis=0)
    return line_f, cer


def ours(bench: Bench) -> Row:
    def run(*inputs: Path):
        return measure_command("run", *inputs, "-o", bench.fresh("rivals"), "--workers", 1)

    run(SMALL_PAGE)  # compiles
    pages, small = ROUNDS * len(bench.scans), run(SMALL_PAGE)
    whole = run(SMALL_PAGE, bench.repeated(pages - len(bench.scans)), *bench.folders)
    mean = evaluate(Output.open(str(bench.work / "rivals")), bench.folders)["mean"]
    cost = (whole.cpu_seconds - small.cpu_seconds) / pages
    return cost, whole.peak_mb, mean["line_f"], mean["page_cer"]


def kraken(bench: Bench, python: str, files: list[TruthFile]) -> Row:
    result, scans = bench.work / "kraken.json", [str(file.image) for file in files]
    used = measure(python, "-P", Path(__file__).with_name("with_kraken.py"), result, *scans)
    pages = json.loads(result.read_text())
    found = {f: [(np.array(b), "") for b in pages[str(f.image)]["baselines"]] for f in files}
    return (
        np.mean([page["seconds"] for page in pages.values()]),
        used.peak_mb,
        score(found)[0],
        None,
    )


def tesseract(bench: Bench, files: list[TruthFile]) -> Row:
    """A process a page, as people run it; the time of a blank page is taken off as start-up."""

    def read(scan: Path, language: str):
        words = ("-l", language, "-c", "debug_file=/dev/null", "hocr")
        return measure("tesseract", scan, bench.work / "tesseract", *words)

    (blank := bench.work / "blank.pgm").write_bytes(b"P5 64 64 255\n" + b"\xff" * 64 * 64)
    start = {language: read(blank, language).cpu_seconds for language in ("eng", "fra")}
    found, seconds, peak = {}, 0.0, 0.0
    for file in files:
        used = read(file.image, language := "eng" if file.collection == "hooker" else "fra")
        seconds, peak = seconds + used.cpu_seconds - start[language], max(peak, used.peak_mb)
        spans = html.parse(bench.work / "tesseract.hocr").xpath("//*[@class='ocr_par']/span")
        found[file] = [(_baseline(span.get("title")), span.text_content()) for span in spans]
    return seconds / len(files), peak, *score(found)


def _baseline(title: str) -> Array:
    left, _, right, bottom = map(float, re.search(r"bbox ([^;]*)", title)[1].split())
    given = re.search(r"baseline ([^;]*)", title)
    slope, offset = map(float, given[1].split()) if given else (0, 0)
    return np.array([[left, bottom + offset], [right, bottom + offset + slope * (right - left)]])


def main() -> None:
    bench = Bench.from_command_line(__doc__)
    files, rows = find_truth_files(bench.folders), {"inkbeam, the whole job": ours(bench)}
    print_stages(bench, rows["inkbeam, the whole job"][0])
    if shutil.which("tesseract"):
        rows["Tesseract"] = tesseract(bench, files)
    if python := os.environ.get("KRAKEN_PYTHON"):
        rows["kraken, segmentation alone"] = kraken(bench, python, files)
    own = next(iter(rows.values()))[0]
    cells = (
        [
            name,
            f"{cost:.3f}",
            f"{cost / own:.1f}",
            f"{peak:.0f}",
            f"{f:.3f}",
            f"{cer:.1%}" if cer else "",
        ]
        for name, (cost, peak, f, cer) in rows.items()
    )
    heading = ["tool", "CPU-s a page", "times ours", "peak MB", "line F", "page CER"]
    print_table("Side by side; a tool that is not installed is left out", heading, cells)


if __name__ == "__main__":
    main()
