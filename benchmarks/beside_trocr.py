"""The given English lines beside TrOCR, which reads greedily and in 32-bit floats, on one thread.

`TROCR_PYTHON` names the Python of an environment with torch and transformers. Errors are those of
an evenly spaced sample of each collection. Our cost is the whole job's, over all the pages' lines.
"""

import argparse
import json
import os
import re
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import cv2
import numpy as np

from benchmarks.bench import Bench, measure, print_table
from benchmarks.our_job import read_with_inkbeam
from inkbeam.evaluation.metrics import compare_lines
from inkbeam.evaluation.pairing import read_truth
from inkbeam.formats.folding import fold_transcription
from inkbeam.formats.truthfiles import TruthFile, find_truth_files
from inkbeam.images.scan import Scan
from inkbeam.output.page_rows import points_of
from inkbeam.schemas.geometry import Array, TruthLine

COLLECTIONS = ("htr/hooker", "hands/stanford-memorials")
Reading = tuple[list[str], float, float]  # the sample's texts, CPU-s a line, peak MB


@dataclass(frozen=True)
class Given:
    file: TruthFile
    line: TruthLine


@lru_cache(maxsize=1)
def grey_of(file: TruthFile) -> Array:
    return Scan(file.image.read_bytes(), "").grey()


def evenly(files: list[TruthFile], count: int) -> list[Given]:
    """So many of the lines that have a text and an outline, or with 0 all of them."""
    lines = [
        Given(file, line)
        for file in files
        for line in read_truth(file, grey_of(file).shape[::-1]).lines
        if fold_transcription(line.text) and len(line.polygon) >= 3
    ]
    count = min(count or len(lines), len(lines))
    return [lines[(2 * n + 1) * len(lines) // (2 * count)] for n in range(count)]


def cut_out(given: Given) -> Array:
    """The box around a line's outline, with paper in place of what lies outside the outline."""
    grey = grey_of(given.file)
    outline = np.int32(given.line.polygon.round().clip(0, np.subtract(grey.shape[::-1], 1)))
    left, top, width, height = cv2.boundingRect(outline)
    box = grey[top : top + height, left : left + width]
    inside = cv2.fillPoly(np.zeros_like(box), [outline], 1, offset=(-left, -top)) > 0
    return np.where(inside, box, np.uint8(np.median(box[inside])))


def ours(bench: Bench, files: list[TruthFile], sample: list[Given]) -> Reading:
    found, seconds, peak = read_with_inkbeam(bench, files, "--lines-from-xml")

    def text_of(given: Given) -> str:
        middle = given.line.baseline.mean(axis=0)
        rows = found[given.file]
        gaps = [np.linalg.norm(points_of(row["baseline"]).mean(axis=0) - middle) for row in rows]
        return rows[np.argmin(gaps)]["text"]

    return list(map(text_of, sample)), seconds * len(files) / sum(map(len, found.values())), peak


def trocr(bench: Bench, python: str, model: str, sample: list[Given]) -> Reading:
    (folder := bench.fresh("trocr")).mkdir()
    images, result = [folder / f"{n}.png" for n in range(len(sample))], folder / "result.json"
    for image, given in zip(images, sample, strict=True):
        cv2.imwrite(str(image), cut_out(given))
    used = measure(python, "-P", Path(__file__).with_name("with_trocr.py"), result, model, *images)
    read = json.loads(result.read_text())
    return read["texts"], read["seconds"] / len(sample), used.peak_mb


def bare(text: str) -> str:
    """Keep letters and digits only: TrOCR learnt to set a space before each stop and comma."""
    return re.sub(r"[\W_]", "", fold_transcription(text).lower())


def error_rates(sample: list[Given], texts: list[str]) -> list[float]:
    """Each collection's CER; then the means of CER, WER and the CER of bare letters."""
    rates = []
    for collection in dict.fromkeys(given.file.collection for given in sample):
        own = [n for n, given in enumerate(sample) if given.file.collection == collection]
        read, true = [texts[n] for n in own], [sample[n].line.text for n in own]
        exact, letters = (
            compare_lines(read, true),
            compare_lines([*map(bare, read)], [*map(bare, true)]),
        )
        rates.append((exact.cer, exact.wer, letters.cer))
    return [*(cer for cer, _, _ in rates), *np.mean(rates, axis=0)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--model", default="microsoft/trocr-base-handwritten")
    parser.add_argument("--lines", type=int, default=20, help="of each collection; 0 for all")
    bench, options = Bench.with_options(parser)
    groups = [find_truth_files([bench.data / name / bench.split]) for name in COLLECTIONS]
    sample = [given for files in groups for given in evenly(files, options.lines)]
    tools = {"inkbeam": ours(bench, [file for files in groups for file in files], sample)}
    if python := os.environ.get("TROCR_PYTHON"):
        tools[options.model] = trocr(bench, python, options.model, sample)
    else:
        print("TrOCR is left out: TROCR_PYTHON is not set.")
    heading = ["tool", *(f"CER, {Path(name).name}" for name in COLLECTIONS), "CER", "WER"]
    heading += ["CER, letters and digits", "CPU-s a line", "times ours", "peak MB"]
    rows = (
        [
            name,
            *(f"{rate:.1%}" for rate in error_rates(sample, texts)),
            *(f"{cost:.4f}", f"{cost / tools['inkbeam'][1]:.0f}", f"{peak:.0f}"),
        ]
        for name, (texts, cost, peak) in tools.items()
    )
    print_table(f"{len(sample)} given lines, start-up aside", heading, rows)


if __name__ == "__main__":
    main()
