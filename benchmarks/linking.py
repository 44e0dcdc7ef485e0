"""Entities from page to table: how many survive recognition, how they link, and what they cost.

The pages' names that are in the place and surname lists are found in the true text, and a seeded
30% of them are removed from the lists. A link is right if its name is what the true text has in
that place. Links are counted over those names, and over all names, listed or not. The short lists
keep the same names of the pages, and a fiftieth of the others, as an archive's own list might.
With `--split dev` this also prints the `WEIGHTS` of `inkbeam.entities.linking` that fit best.
"""

import random
import re
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import product

import numpy as np
from rapidfuzz import process
from rapidfuzz.distance import Levenshtein

import inkbeam
from benchmarks.bench import Bench, print_table, timed
from benchmarks.choices import fit_choices
from inkbeam.decoding.decoders import cached_decoder
from inkbeam.decoding.page import decode_page
from inkbeam.entities import linking
from inkbeam.entities.dates import is_date_heading
from inkbeam.entities.extraction import find_mentions, parts_to_link, tag_page
from inkbeam.entities.linking import AuthorityList, WrittenName, name_key, written_name
from inkbeam.entities.mentions import Mention, all_mentions, cells_of
from inkbeam.entities.passages import Token, text_of
from inkbeam.entities.person_rows import find_persons
from inkbeam.entities.registers.page_records import draft_records
from inkbeam.entities.tagger import Tagger, load_tagger
from inkbeam.evaluation.metrics import match_baselines
from inkbeam.evaluation.pairing import read_truth
from inkbeam.formats.folding import fold
from inkbeam.formats.truthfiles import TruthFile, find_truth_files
from inkbeam.formats.wordlists import read_entries
from inkbeam.layout.scans import segment_file
from inkbeam.layout.table_records import find_records
from inkbeam.models.folder import ModelFolder
from inkbeam.schemas.geometry import LineShape
from inkbeam.schemas.records import Page, PageRef, Source
from inkbeam.serving.networks import load_networks
from inkbeam.training.pages import true_shapes

LISTS = {"LOC": ("fr-places", "world-places"), "PER": ("fr-surnames", "en-surnames")}
REMOVED_SHARE = 0.3
OTHERS_KEPT = {"whole": 1.0, "short": 0.02}  # of the names that the pages do not have


@dataclass(frozen=True, eq=False)
class Sample:
    """A page read with nothing given, and the true text of each of its lines that has a match."""

    collection: str
    page: Page
    truths: dict[int, str]
    found: list[Mention]
    true: list[Mention]  # what the tagger finds in the true text, lines that we missed included

    def true_name(self, tokens: Sequence[Token]) -> str | None:
        """The key of the true words that align with these tokens."""
        parts = []
        for token in tokens:
            for number, (line, start, end) in enumerate(token.pieces):
                if line not in self.truths:
                    return None
                true, read = self.truths[line], self.page.readings[line].text
                words = [
                    m.span() for m in re.finditer(r"[A-ZÀ-Ý]*[^\WA-ZÀ-Ý]+|\w+", true)
                ]  # unglued
                blocks = [
                    b for b in Levenshtein.opcodes(read, true) if b.tag in ("equal", "replace")
                ]
                hits = [
                    b.dest_start + n - b.src_start
                    for b in blocks
                    for n in range(max(start, b.src_start), min(end, b.src_end))
                ]
                own = [
                    (a, b)
                    for a, b in words
                    if 2 * sum(a <= hit < b for hit in hits) >= min(b - a, max(1, len(hits)))
                ]
                parts += [
                    (line, span, " " * (not number))
                    for span in own
                    if (line, span, " ") not in parts
                ]
        return name_key("".join(gap + self.truths[line][a:b] for line, (a, b), gap in parts))


def read_samples(bench: Bench) -> tuple[list[Sample], float]:
    """Also the CPU-seconds that reading took, tagging aside."""
    networks, tagger, decoder = (
        load_networks("default"),
        load_tagger("default"),
        cached_decoder(inkbeam.Settings()),
    )
    files = find_truth_files(bench.folders)

    def read(file: TruthFile) -> Page:
        (page,) = segment_file(PageRef(Source(str(file.image), 0, 0), 0, 1, "", 1), networks, False)
        return decode_page(networks.recognize(page), decoder)

    def mentions(
        shapes: Sequence[LineShape], texts: list[str], language: str | None
    ) -> list[Mention]:
        cells = cells_of(find_records(shapes, texts, is_date_heading), texts)
        return find_persons(cells, all_mentions(cells, tagger, language), language, True)[0]

    pages, seconds = timed(read, files)
    samples = []
    for file, page in zip(files, pages, strict=True):
        lines, shapes = (
            read_truth(file, (page.width, page.height)).lines,
            [line.shape for line in page.lines],
        )
        match = match_baselines(
            [s.baseline for s in shapes], [ln.baseline for ln in lines], page.height
        )
        truths = {found: fold(lines[true].text) for found, true in match.true_of.items()}
        true = mentions(true_shapes(lines), [fold(line.text) for line in lines], page.language)
        found = find_mentions(*draft_records(page, None), tagger)[0]
        samples.append(Sample(file.collection, page, truths, found, true))
    return samples, seconds


def survival(samples: Sequence[Sample]) -> Iterator[list[object]]:
    """Each true entity is paired, one to one, with one of its type on its page."""
    shares = []
    for name in sorted({sample.collection for sample in samples}):
        counts = np.zeros(3)
        for sample in (sample for sample in samples if sample.collection == name):
            true, found = (
                Counter((m.type, name_key(text_of(m.tokens))) for m in ms)
                for ms in (sample.true, sample.found)
            )
            near, spare = 0, list((found - true).elements())
            for kind, text in (true - found).elements():
                like = [
                    o
                    for o in spare
                    if o[0] == kind and Levenshtein.normalized_distance(o[1], text) <= 0.25
                ]
                near += bool(like and spare.pop(spare.index(like[0])))
            counts += (true.total(), (true & found).total(), (true & found).total() + near)
        shares.append(counts[1:] / counts[0])
        yield [name, int(counts[0]), *(f"{share:.0%}" for share in shares[-1])]
    yield ["mean", "", *(f"{share:.0%}" for share in np.mean(shares, axis=0))]


def names_of(bench: Bench, kind: str) -> set[str]:
    files = (bench.data / "lexicons" / f"{name}.txt" for name in LISTS[kind])
    return {entry.text for file in files for entry in read_entries(file)}


def thinned_lists(
    bench: Bench, samples: Sequence[Sample], share: float
) -> dict[str, AuthorityList]:
    lists = {}
    for kind in LISTS:
        names = names_of(bench, kind)
        parts = (
            p
            for s in samples
            for m in s.true
            if m.type == kind
            for p in parts_to_link(m, s.page.language)
        )
        keys = set(map(name_key, names))
        listed = [key for part in parts if (key := name_key(text_of(part))) in keys]
        removed = set(
            random.Random(0).sample(sorted(set(listed)), round(REMOVED_SHARE * len(set(listed))))
        )
        print(f"{kind}: {len(listed)} mentions of {len(set(listed))} names, {len(removed)} removed")
        others = sorted(keys - set(listed))
        removed |= set(random.Random(0).sample(others, round((1 - share) * len(others))))
        path = bench.work / f"{kind}.txt"
        path.write_text(
            "\n".join(sorted(n for n in names if name_key(n) not in removed)), encoding="utf-8"
        )
        lists[kind] = AuthorityList.open(str(path))
    return lists


@dataclass(frozen=True, eq=False)
class Case:
    """A mention on transcribed lines: its parts that can be looked up, and the truth of each."""

    kind: str
    parts: list[WrittenName]
    names: list[str]


def judged(samples: Sequence[Sample]) -> Iterator[Case]:
    for sample in samples:
        for mention in (mention for mention in sample.found if mention.type in LISTS):
            parts = parts_to_link(mention, sample.page.language)
            if None not in (names := [sample.true_name(part) for part in parts]):
                written = (written_name(sample.page, part) for part in parts)
                yield Case(mention.type, list(filter(None, written)), names)


@dataclass(frozen=True)
class Links:
    right: int
    wrong: int
    over_all_names: float

    @property
    def precision(self) -> float:
        return self.right / max(1, self.right + self.wrong)


def link_rows(
    bench: Bench, cases: Sequence[Case], lists: dict[str, AuthorityList]
) -> Iterator[list[object]]:
    whole = {kind: set(map(name_key, names_of(bench, kind))) for kind in LISTS}

    def counted(choices: Iterable[Iterable[str]]) -> Links:
        """Count the first of each case's choices."""
        made = [
            (link in case.names, not whole[case.kind].isdisjoint(case.names))
            for own, case in zip(choices, cases, strict=True)
            if (link := next(iter(own), None))
        ]
        listed = [right for right, was_listed in made if was_listed]
        return Links(sum(listed), len(listed) - sum(listed), sum(listed) / max(1, len(made)))

    def ours(least: float) -> Links:
        return counted(
            (name_key(link.name) for link in own if link and link.confidence >= least)
            for own in links
        )

    def nearest_within(most: Callable[[int], int]) -> Links:
        return counted((m[0] for m in own if m and m[1] <= most(len(m[0]))) for own in nearest)

    links = [[lists[case.kind].link(part, 0.0) for part in case.parts] for case in cases]
    keys = {kind: sorted(authority.bearers) for kind, authority in lists.items()}
    search = partial(process.extractOne, scorer=Levenshtein.distance, score_cutoff=1)
    nearest = [[search(name_key(part.text), keys[c.kind]) for part in c.parts] for c in cases]
    exact = nearest_within(lambda _: 0)
    curve = {least: ours(least) for least in np.arange(0.05, 1, 0.05)}
    level = max(curve, key=lambda at: (min(curve[at].precision, exact.precision), curve[at].right))
    rows = {
        "exact lookup": exact,
        f"**ours**, from a confidence of {linking.MIN_CONFIDENCE}": ours(linking.MIN_CONFIDENCE),
        f"ours nearest the precision of exact lookup, from {level:.2f}": curve[level],
        "nearest entry, 1 edit from 8 letters": nearest_within(lambda n: n >= 8),
        "nearest entry, 1 edit": nearest_within(lambda _: 1),
        "oracle: every true name that is listed": counted(
            (name for name in case.names if name in lists[case.kind].bearers) for case in cases
        ),
    }
    for method, own in rows.items():
        shares = (f"{own.precision:.3f}", f"{own.over_all_names:.3f}")
        yield [method, own.right, f"{own.right / exact.right - 1:+.1%}", own.wrong, *shares]


def fitted_weights(
    cases: Sequence[Case], all_lists: Iterable[dict[str, AuthorityList]]
) -> linking.Evidence:
    """A conditional logit over each name's rivals and "not in the list"."""
    choices = []
    for lists, (case, part) in product(all_lists, ((c, p) for c in cases for p in c.parts)):
        rivals = list(lists[case.kind].weigh(part))
        right = [any(name_key(n) in case.names for n in bearers.values()) for bearers, _ in rivals]
        features = [evidence for _, evidence in rivals] + [[0] * len(linking.WEIGHTS)]
        choices.append((np.array(features, float), np.array([*right, not any(right)])))
    return linking.Evidence(*fit_choices(choices, linking.WEIGHTS, 0.05))


def main() -> None:
    bench = Bench.from_command_line(__doc__)
    samples, reading_seconds = read_samples(bench)
    heading = ["collection", "in the true text", "also in ours", "with up to a quarter misread"]
    print_table("Entities end to end", heading, survival(samples))
    all_lists = {name: thinned_lists(bench, samples, share) for name, share in OTHERS_KEPT.items()}
    cases = list(judged(samples))
    heading = ["method", "right", "more", "wrong", "precision", "over all names"]
    for name, lists in all_lists.items():
        sizes = " and ".join(f"{own.index.size:,}" for own in lists.values())
        print_table(
            f"Links to the {name} lists, of {sizes}", heading, link_rows(bench, cases, lists)
        )
    costs = [["reading and decoding", f"{1000 * reading_seconds / len(samples):.0f}", ""]]
    for name, authorities in (
        ("records and tagging", {}),
        ("with linking too", all_lists["whole"]),
    ):
        tagger, started = Tagger.open(ModelFolder.named("default")), time.process_time()
        for sample in samples:
            tag_page(sample.page, tagger, authorities)
        seconds = time.process_time() - started
        costs.append(
            [name, f"{1000 * seconds / len(samples):.0f}", f"{seconds / reading_seconds:.1%}"]
        )
    print_table("Cost", ["step", "CPU-ms a page", "adds"], costs)
    if bench.split == "dev":
        print(f"\n{fitted_weights(cases, all_lists.values())}")


if __name__ == "__main__":
    main()
