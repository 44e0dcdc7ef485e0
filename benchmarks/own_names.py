"""What a collection's own names are worth, gathered from its readings with no truth.

A register is read whole, from its bare scans, as its owner would read it. The other sets are read
only in this split, so they have few names to gather, and must come to no harm. With `--split dev`
this also prints the `WEIGHTS` of `inkbeam.decoding.name_reading` that fit best.
"""

import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

import inkbeam
from benchmarks.bench import Bench, print_table
from benchmarks.choices import fit_choices
from benchmarks.sets import GIVEN_LINES, SETS
from inkbeam.decoding import name_reading
from inkbeam.decoding.candidates import candidates_for
from inkbeam.decoding.decoders import Decoder
from inkbeam.decoding.language import WORD
from inkbeam.decoding.name_lists import GatheredNames
from inkbeam.decoding.page import decode_page
from inkbeam.decoding.resources import read_resources
from inkbeam.evaluation.metrics import (
    BaselineMatch,
    ErrorCounts,
    compare_page,
    exact_shares,
    match_baselines,
)
from inkbeam.evaluation.pairing import read_truth, truth_by_source
from inkbeam.formats.folding import fold_transcription
from inkbeam.formats.truthfiles import find_truth_files
from inkbeam.models.folder import ModelFolder
from inkbeam.output.folder import Output
from inkbeam.output.from_rows import stored_outcomes
from inkbeam.output.gathering import gather_names
from inkbeam.schemas.records import Page

REGISTERS = ("htr/lectaurep-repertoires", "unseen/lectaurep-mariages")


@dataclass(frozen=True, eq=False)
class Sample:
    collection: str
    page: Page
    true: list[str]
    match: BaselineMatch


@dataclass(frozen=True, eq=False)
class Reading:
    """An output's pages that are in the split, and a folder with the names of all its pages."""

    samples: list[Sample]
    folder: ModelFolder

    def decoder(self, with_names: bool = True, lexicon: Path | None = None) -> Decoder:
        resources = read_resources(inkbeam.Settings(lexicon=lexicon))
        return Decoder(
            replace(resources, names=GatheredNames.open(self.folder) if with_names else None)
        )


@dataclass(frozen=True)
class Score:
    names: int = 0
    wrong: int = 0
    errors: ErrorCounts = field(default_factory=ErrorCounts)
    seconds: float = 0.0

    def __add__(self, other: "Score") -> "Score":
        return Score(
            *(a + b for a, b in zip(vars(self).values(), vars(other).values(), strict=True))
        )


def read(bench: Bench, scans: Sequence[Path], path: Path) -> Reading:
    inkbeam.run(scans, path, workers=1, refresh=True)
    output, folder = Output.open(str(path)), ModelFolder(bench.fresh(f"names-{path.name}"))
    started = time.process_time()
    print(f"{path.name}: {gather_names(output, folder)}, {time.process_time() - started:.2f} s")
    truth = truth_by_source(output, find_truth_files([f for f in scans if f.name == bench.split]))
    samples = []
    for page in (page for part in output.parts("pages") for page in stored_outcomes(output, part)):
        if isinstance(page, Page) and (file := truth.get(page.ticket.source.name)):
            lines = read_truth(file, (page.width, page.height)).lines
            true = [fold_transcription(line.text) for line in lines]
            found = [line.shape.baseline for line in page.lines]
            empty = {n for n, text in enumerate(true) if not text}
            match = match_baselines(found, [line.baseline for line in lines], page.height, empty)
            samples.append(Sample(file.collection, page, true, match))
    return Reading(samples, folder)


def decoded(page: Page, decoder: Decoder) -> Page:
    if lexicon := decoder.resources.lexicon:
        lines = (ln.with_candidates(candidates_for(ln.posteriors, lexicon)) for ln in page.lines)
        page = replace(page, lines=tuple(lines))
    return decode_page(page, decoder)


def scores(samples: Sequence[Sample], decoder: Decoder) -> dict[str, Score]:
    found: dict[str, Score] = defaultdict(Score)
    decoded(samples[0].page, decoder)
    for sample in samples:
        started = time.process_time()
        texts = [reading.text for reading in decoded(sample.page, decoder).readings]
        seconds = time.process_time() - started
        right, names = exact_shares(texts, sample.true)["names"]
        errors = compare_page(texts, sample.true, sample.match)
        found[sample.collection] += Score(names, names - right, errors, seconds)
    return found


def register_rows(bench: Bench, reading: Reading) -> Iterator[list[object]]:
    uncounted = bench.work / "uncounted.txt"
    uncounted.write_text("\n".join(GatheredNames.open(reading.folder).counts), encoding="utf-8")
    decoders = {
        "none": (False, None),
        "**gathered into the model folder**": (True, None),
        "the same list as `--lexicon`": (False, reading.folder.names),
        "that, without its counts": (False, uncounted),
    }
    plain = None
    for name, choice in decoders.items():
        ((collection, own),) = scores(reading.samples, reading.decoder(*choice)).items()
        plain = plain or own
        yield [
            collection,
            name,
            f"{own.wrong} of {own.names}",
            f"{1 - own.wrong / plain.wrong:.1%}",
            f"{own.errors.cer:.2%}",
            f"{1000 * own.seconds / len(reading.samples):.0f}",
        ]


def set_row(name: str, reading: Reading) -> list[object]:
    before, after = (scores(reading.samples, reading.decoder(own)) for own in (False, True))
    worst = max(after[c].errors.cer - before[c].errors.cer for c in before)
    return [
        name,
        *(sum(own.values(), Score()).wrong for own in (before, after)),
        *(f"{np.mean([s.errors.cer for s in own.values()]):.2%}" for own in (before, after)),
        f"{100 * worst:+.2f}",
    ]


def choices(reading: Reading, samples: Sequence[Sample]) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Each doubtful word's ways to read it, if one is right, and which are."""
    plain, decoder = reading.decoder(False), reading.decoder()
    for sample in samples:
        page = decode_page(sample.page, plain)
        for doubt in decoder.name_reader(page.language, page.posteriors[0].alphabet).doubts(page):
            if (line := sample.match.true_of.get(doubt.line)) is not None:
                true = WORD.findall(sample.true[line])
                ours = WORD.findall(page.readings[doubt.line].text)
                first, *rivals = doubt.readings
                right = [first in true, *(true.count(w) > ours.count(w) for w in rivals)]
                if any(right):
                    yield np.array(list(doubt.readings.values()), float), np.array(right)


def main() -> None:
    bench = Bench.from_command_line(__doc__)
    whole = [bench.data / name for name in REGISTERS]
    registers = [read(bench, sorted(c.glob("*/")), bench.work.parent / c.name) for c in whole]
    sets = {}
    for name, group in SETS.items():
        folders = sorted(bench.data.glob(f"{group}/*/{bench.split}"))
        scans = [folder for folder in folders if folder.parent.name not in GIVEN_LINES]
        sets[name] = read(bench, scans, bench.work / f"bundled-{group}")
    heading = ["collection", "names", "wrong", "fewer", "page CER", "decoding, ms a page"]
    print_table("Registers", heading, (row for r in registers for row in register_rows(bench, r)))
    heading = ["set", "wrong names", "gathered", "page CER", "gathered", "worst collection, points"]
    print_table("Few pages", heading, (set_row(*pair) for pair in sets.items()))
    if bench.split == "dev":
        done = {collection.name for collection in whole}
        cases = [case for r in registers for case in choices(r, r.samples)]
        for own in sets.values():
            cases += choices(own, [s for s in own.samples if s.collection not in done])
        print(f"\n{name_reading.Evidence(*fit_choices(cases, name_reading.WEIGHTS, 0.25))}")


if __name__ == "__main__":
    main()
