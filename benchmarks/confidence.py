"""Whether confidences come true: for words, lines and pages, and for the other decoders.

pip install matplotlib
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy.special import expit
from scipy.stats import rankdata, spearmanr

import inkbeam
from benchmarks import sets
from benchmarks.bench import Bench, print_table, timed
from inkbeam.decoding import confidence
from inkbeam.decoding.alignment import align
from inkbeam.decoding.decoders import cached_decoder
from inkbeam.decoding.labels import to_labels
from inkbeam.evaluation.metrics import compare_lines
from inkbeam.evaluation.report import evaluate
from inkbeam.evaluation.tuning import KnownPage, calibrate, judged_words, known_pages
from inkbeam.output.folder import Output
from inkbeam.schemas.settings import DECODERS, Settings
from inkbeam.schemas.tuning import Calibration, ConfidenceFeatures, Tuning

# Of the lines, the slow decoders read one in so many.
SLOW_SAMPLES = {"words": 4, "ngrams": 4, "forecast": 8, "forecast-sample": 8, "token-passing": 24}
GOOD_WORD = 0.9


def read(bench: Bench, split: str) -> tuple[Output, list[KnownPage]]:
    """With nothing given; read again only if the model changed."""
    folders, path = replace(bench, split=split).folders, bench.work.parent / split / "found"
    inkbeam.run(folders, path, workers=1, refresh=True)
    output = Output.open(str(path))
    return output, known_pages(output, folders, cached_decoder(Settings()))


def words_and_lines(pages: Sequence[KnownPage]) -> tuple[pd.DataFrame, pd.DataFrame, float]:
    """Confidences beside the recogniser's own probabilities; and their CPU-ms a page."""
    decoder, words, lines, cases = cached_decoder(Settings()), [], [], []
    for number, page in enumerate(pages):
        texts, language = decoder.decode(page.lines)
        confidence_model = confidence.ConfidenceModel.of(decoder, language)
        for line, text, truth in zip(page.lines, texts, page.truths, strict=True):
            if not text:
                continue
            spans = confidence.word_spans(text)
            alignment = align(line.posteriors.dense(), to_labels(text, line.posteriors.alphabet))
            cases.append((confidence_model, text, spans, alignment))
            if (tally := compare_lines([text], [truth])).characters:
                own, whole = confidence_model.confidences(text, spans, alignment)
                raw = [alignment.probabilities[start:end].prod() for start, end in spans]
                right = confidence.right_words(text, truth)
                words += zip([page.collection] * len(own), own, raw, right, strict=True)
                share, mean = max(0, 1 - tally.cer), alignment.probabilities.mean()
                lines.append((number, len(text), whole, mean, share))
    _, seconds = timed(lambda case: case[0].confidences(*case[1:]), cases)
    return (
        pd.DataFrame(words, columns=["collection", "calibrated", "raw", "right"]),
        pd.DataFrame(lines, columns=["page", "length", "calibrated", "raw", "right"]),
        1000 * seconds / len(pages),
    )


def error_of(rows: pd.DataFrame, column: str) -> str:
    return f"{confidence.calibration_error(rows[column].to_numpy(), rows.right.to_numpy()):.3f}"


def area_under_curve(words: pd.DataFrame, column: str) -> str:
    """The chance that a right word has a higher confidence than a wrong one."""
    right = words.right.sum()
    wins = rankdata(words[column])[words.right].sum() - right * (right + 1) / 2
    return f"{wins / right / (len(words) - right):.3f}"


def error_with(pages: Sequence[KnownPage], name: str, tuning: Tuning | None = None) -> str:
    words = judged_words(pages, cached_decoder(Settings(decoder=name)))
    confidences = expit(words.features @ confidence.calibration_for(name, tuning).word)
    return f"{confidence.calibration_error(confidences, words.right):.3f}"


def by_collection(
    words: pd.DataFrame, pages: Sequence[KnownPage], dev: Sequence[KnownPage]
) -> Iterator[list[object]]:
    decoder, nothing = (
        cached_decoder(Settings()),
        ConfidenceFeatures(*[0.0] * len(ConfidenceFeatures._fields)),
    )
    blank = dict.fromkeys(confidence.CALIBRATED, Calibration(nothing, nothing))
    start = replace(decoder.resources.tuning, confidence=blank)
    for name, own in words.groupby("collection"):
        without = calibrate([page for page in dev if page.collection != name], decoder, start)
        unseen = error_with([page for page in pages if page.collection == name], "default", without)
        yield [name, len(own), error_of(own, "raw"), error_of(own, "calibrated"), unseen]


def by_decoder(pages: Sequence[KnownPage]) -> Iterator[list[object]]:
    for name in DECODERS:
        step = SLOW_SAMPLES.get(name, 1)
        sample = [replace(p, lines=p.lines[::step], truths=p.truths[::step]) for p in pages]
        yield [f"`{name}`", step, error_with(sample, name)]


def by_set(bench: Bench) -> Iterator[list[object]]:
    """On the outputs of `benchmarks.sets`. The fit saw the dev pages of all sets but the last."""
    for name, group in sets.SETS.items():
        sets.collections(bench, group, "default", "bundled")
        output = Output.open(str(bench.work / f"bundled-{group}"))
        folders = sorted(bench.data.glob(f"{group}/*/{bench.split}"))
        words = words_and_lines(known_pages(output, folders, cached_decoder(Settings())))[0]
        each = [error_of(own, "calibrated") for _, own in words.groupby("collection")]
        yield [name, f"{len(words):,}", error_of(words, "calibrated"), min(each), max(each)]


def scored_pages(output: Output, bench: Bench) -> pd.DataFrame:
    scores = pd.DataFrame(evaluate(output, bench.folders)["pages"])
    pages = pd.read_parquet(f"{output.root}/pages", columns=["page_id", "source", "confidence"])
    lines = pd.read_parquet(f"{output.root}/lines", columns=["page_id", "text", "confidence"])
    means = [
        (page_id, np.average(own.confidence, weights=own.text.str.len()))
        for page_id, own in lines.groupby("page_id")
    ]
    return scores.merge(pages).merge(pd.DataFrame(means, columns=["page_id", "by_length"]))


def by_page_measure(pages: pd.DataFrame, lines: pd.DataFrame) -> Iterator[list[object]]:
    for column, name in (
        ("confidence", "`pages.confidence`"),
        ("by_length", "lines weighted by length"),
    ):
        gap = np.abs(1 - pages.page_cer - pages[column]).mean()
        yield [name, f"{spearmanr(pages[column], pages.page_cer)[0]:.2f}", f"{gap:.3f}"]
    said, right = np.transpose(
        [
            np.average(own[["calibrated", "right"]], 0, own.length)
            for _, own in lines.groupby("page")
        ]
    )
    figures = f"{spearmanr(said, 1 - right)[0]:.2f}", f"{np.abs(said - right).mean():.3f}"
    yield ["by length, over the transcribed lines alone on both sides", *figures]


def plot(words: pd.DataFrame, pages: pd.DataFrame, path: Path) -> None:
    figure, (left, right) = plt.subplots(1, 2, figsize=(8, 3.6), layout="constrained")
    for column, label in (("calibrated", "confidence"), ("raw", "the recogniser's probability")):
        bins = confidence.reliability(words[column].to_numpy(), words.right.to_numpy())
        left.plot(bins[:, 1], bins[:, 2], marker="o", label=label)
    left.set(title="Words", xlabel="confidence", ylabel="share right")
    for name, own in pages.groupby("collection"):
        right.scatter(own.confidence, 1 - own.page_cer, s=18, label=name)
    right.set(title="Pages", xlabel="confidence", ylabel="1 - page CER")
    for axes in (left, right):
        axes.axline((0.9, 0.9), slope=1, color="grey", linewidth=0.8, zorder=0)
        axes.legend(fontsize=8)
        axes.grid(alpha=0.3)
    figure.savefig(path, dpi=100)


def main() -> None:
    bench = Bench.from_command_line(__doc__)
    (output, known), (_, dev) = read(bench, bench.split), read(bench, "dev")
    words, lines, milliseconds = words_and_lines(known)
    pages, both = scored_pages(output, bench), ("raw", "calibrated")
    good = [words.right[words[column] >= GOOD_WORD] for column in both]
    print_table(
        f"{len(words):,} words, {len(lines):,} lines",
        ["measure", "the recogniser's probability", "confidence"],
        [
            ["words: calibration error", *(error_of(words, c) for c in both)],
            ["words: area under the ROC curve", *(area_under_curve(words, c) for c in both)],
            [
                f"words at {GOOD_WORD} or more: share of all, share right",
                *(f"{len(own) / len(words):.0%}, {own.mean():.1%}" for own in good),
            ],
            ["lines: calibration error", *(error_of(lines, c) for c in both)],
            [
                "lines: Spearman with CER",
                *(f"{-spearmanr(lines[c], lines.right)[0]:.2f}" for c in both),
            ],
        ],
    )
    print_table(
        f"{len(pages)} pages",
        ["measure", "Spearman with page CER", "mean gap to 1 - CER"],
        by_page_measure(pages, lines),
    )
    print(f"\nCost: {milliseconds:.1f} CPU-ms a page")
    plot(words, pages, bench.work / "reliability.png")
    heading = ["set", "words", "calibration error", "least of a collection", "most"]
    print_table("By set", heading, by_set(bench))
    collections = list(by_collection(words, known, dev))
    heading = ["collection", "words", "probability", "confidence", "fitted without it"]
    print_table("By collection", heading, collections)
    decoders = {name: error for name, _, error in by_decoder(known)}
    errors = {
        "by collection, fitted on the other four alone": [row[4] for row in collections],
        "`token-passing`": [decoders.pop("`token-passing`")],
        "the other decoders": list(decoders.values()),
    }
    spans = ([name, min(own), max(own)] for name, own in errors.items())
    print_table("In sum", ["words' calibration error", "least", "most"], spans)


if __name__ == "__main__":
    main()
