"""Reads scans with Tesseract."""

import re
from pathlib import Path

import numpy as np
from lxml import html

from benchmarks.bench import Bench, measure
from inkbeam.formats.truthfiles import TruthFile
from inkbeam.schemas.geometry import Array

Lines = list[tuple[Array, str]]  # baselines and texts


def read_with_tesseract(
    bench: Bench, languages: dict[TruthFile, str]
) -> tuple[dict[TruthFile, Lines], float, float]:
    """Read each page in its language: the lines, CPU-seconds a page, and peak MB.

    A process a page, as people run it; the time of a blank page is taken off as start-up.
    """

    def read(scan: Path, language: str):
        words = ("-l", language, "-c", "debug_file=/dev/null", "hocr")
        return measure("tesseract", scan, bench.work / "tesseract", *words)

    (blank := bench.work / "blank.pgm").write_bytes(b"P5 64 64 255\n" + b"\xff" * 64 * 64)
    start = {language: read(blank, language).cpu_seconds for language in {*languages.values()}}
    found, seconds, peak = {}, 0.0, 0.0
    for file, language in languages.items():
        used = read(file.image, language)
        seconds, peak = seconds + used.cpu_seconds - start[language], max(peak, used.peak_mb)
        spans = html.parse(bench.work / "tesseract.hocr").xpath("//*[@class='ocr_par']/span")
        found[file] = [(_baseline(span.get("title")), span.text_content()) for span in spans]
    return found, seconds / len(found), peak


def _baseline(title: str) -> Array:
    left, _, right, bottom = map(float, re.search(r"bbox ([^;]*)", title)[1].split())
    given = re.search(r"baseline ([^;]*)", title)
    slope, offset = map(float, given[1].split()) if given else (0, 0)
    return np.array([[left, bottom + offset], [right, bottom + offset + slope * (right - left)]])
