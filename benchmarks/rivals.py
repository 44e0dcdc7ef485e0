"""The whole job beside kraken's segmentation alone and Tesseract, on the same pages, a thread each.

`KRAKEN_PYTHON` names the Python of kraken's environment; docs/benchmarks.md says how to make one.
"""

import json
import os
import shutil
from collections import defaultdict
from pathlib import Path

import numpy as np

from benchmarks.bench import SMALL_PAGE, Bench, measure, measure_command, print_table
from benchmarks.stages import print_stages
from benchmarks.with_tesseract import Lines, read_with_tesseract
from inkbeam.evaluation.metrics import ErrorCounts, compare_page, match_baselines
from inkbeam.evaluation.pairing import read_truth
from inkbeam.evaluation.report import evaluate
from inkbeam.formats.folding import fold
from inkbeam.formats.truthfiles import TruthFile, find_truth_files
from inkbeam.images.scan import Scan
from inkbeam.output.folder import Output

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
    languages = {file: "eng" if file.collection == "hooker" else "fra" for file in files}
    found, cost, peak = read_with_tesseract(bench, languages)
    return cost, peak, *score(found)


def main() -> None:
    bench = Bench.from_command_line(__doc__)
    files, rows = find_truth_files(bench.folders), {"inkbeam, the whole job": ours(bench)}
    print_stages(bench, rows["inkbeam, the whole job"][0])
    if shutil.which("tesseract"):
        rows["Tesseract"] = tesseract(bench, files)
    else:
        print("Tesseract is left out: there is no `tesseract` on the PATH.")
    if python := os.environ.get("KRAKEN_PYTHON"):
        rows["kraken, segmentation alone"] = kraken(bench, python, files)
    else:
        print("kraken is left out: KRAKEN_PYTHON is not set.")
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
    print_table("Side by side", heading, cells)


if __name__ == "__main__":
    main()
