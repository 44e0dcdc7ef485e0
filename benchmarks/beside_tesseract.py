"""The print set from bare scans, beside Tesseract, which is told each page's language.

Where the true lines run across columns, each tool's pieces of one true line are joined before
scoring. Words missed ignores lines altogether.
"""

import shutil
from collections import Counter, defaultdict

import numpy as np

from benchmarks.bench import Bench, print_table
from benchmarks.our_job import read_with_inkbeam
from benchmarks.sets import GIVEN_LINES
from benchmarks.with_tesseract import Lines, read_with_tesseract
from inkbeam.decoding.language import WORD
from inkbeam.evaluation.metrics import ErrorCounts, compare_page, match_baselines
from inkbeam.evaluation.pairing import read_truth
from inkbeam.formats.folding import fold_transcription
from inkbeam.formats.truthfiles import TruthFile, find_truth_files
from inkbeam.images.scan import Scan
from inkbeam.layout import polylines
from inkbeam.output.page_rows import points_of
from inkbeam.schemas.geometry import TruthPage

# By how a file's name begins, or else by its collection; the rest is French. Tesseract has no
# Alsatian (gsw) and no Louisiana Creole (cre), so they get German and French.
BY_NAME = {"english": "eng", "german": "deu", "danish": "dan", "ita_": "ita", "gsw_": "deu"}
BY_COLLECTION = {"print-en": "eng", "print-es": "spa"}


def language_of(file: TruthFile) -> str:
    named = (code for start, code in BY_NAME.items() if file.xml.name.startswith(start))
    return next(named, BY_COLLECTION.get(file.collection, "fra"))


def joined(lines: Lines, truth: TruthPage) -> Lines:
    """Join from left to right the lines whose middles lie on the same true line."""
    true = [line.baseline for line in truth.lines]
    pitch, rows = polylines.page_pitch(true), defaultdict(list)
    points = [polylines.resample(line, pitch / 16) for line in true]
    for number, (baseline, text) in enumerate(sorted(lines, key=lambda line: line[0][0, 0])):
        gaps = [np.linalg.norm(own - baseline.mean(axis=0), axis=1).min() for own in points]
        rows[np.argmin(gaps) if min(gaps) < pitch / 2 else -1 - number].append((baseline, text))
    pieces = (zip(*row, strict=True) for row in rows.values())
    return [(np.concatenate(baselines), " ".join(texts)) for baselines, texts in pieces]


def words(texts: list[str]) -> Counter[str]:
    return Counter(WORD.findall(" ".join(map(fold_transcription, texts))))


def score(found: dict[TruthFile, Lines]) -> dict[str, tuple[float, float, float]]:
    """Each collection's line F, page CER and share of words missed."""
    tallies, missed, written = defaultdict(ErrorCounts), Counter(), Counter()
    for file, lines in found.items():
        truth = read_truth(file, Scan(file.image.read_bytes(), "").grey().shape[::-1])
        lines = joined(lines, truth) if file.collection in GIVEN_LINES else lines
        read, true = [text for _, text in lines], [line.text for line in truth.lines]
        match = match_baselines(
            [baseline for baseline, _ in lines],
            [line.baseline for line in truth.lines],
            truth.height,
            {n for n, text in enumerate(true) if not fold_transcription(text)},
        )
        tallies[file.collection] += match.tally + compare_page(read, true, match)
        missed[file.collection] += (words(true) - words(read)).total()
        written[file.collection] += words(true).total()
    return {n: (own.line_f, own.cer, missed[n] / written[n]) for n, own in sorted(tallies.items())}


def main() -> None:
    bench = Bench.from_command_line(__doc__)
    files = find_truth_files(sorted(bench.data.glob(f"print/*/{bench.split}")))
    rows, seconds, peak = read_with_inkbeam(bench, files)
    ours = {f: [(points_of(row["baseline"]), row["text"]) for row in rows[f]] for f in files}
    tools = {"inkbeam": (ours, seconds, peak)}
    if shutil.which("tesseract"):
        tools["Tesseract"] = read_with_tesseract(bench, {f: language_of(f) for f in files})
    else:
        print("Tesseract is left out: there is no `tesseract` on the PATH.")
    scores = [score(found) for found, _, _ in tools.values()]
    table = {name: np.transpose([own[name] for own in scores]) for name in scores[0]}
    table["**print**"] = np.mean(list(table.values()), axis=0)
    measures = ("line F", "page CER", "words missed")
    print_table(
        f"Errors on {len(files)} pages",
        ["collection", *(f"{measure}, {tool}" for measure in measures for tool in tools)],
        (
            [name, *(f"{f:.3f}" for f in line_f), *(f"{rate:.1%}" for rate in (*cer, *missed))]
            for name, (line_f, cer, missed) in table.items()
        ),
    )
    costs = (
        [name, f"{cost:.3f}", f"{cost / tools['inkbeam'][1]:.1f}", f"{peak:.0f}"]
        for name, (_, cost, peak) in tools.items()
    )
    print_table("Costs, start-up aside", ["tool", "CPU-s a page", "times ours", "peak MB"], costs)


if __name__ == "__main__":
    main()
