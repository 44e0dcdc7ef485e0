"""Entities from page to table: how many survive recognition, how they link, and what they cost.

The pages' names that are in the place and surname lists are found in the true text, and a seeded
30% of them are removed from the lists. A link is right if its name stands in the true text of the
entity's lines, so names that were never listed count against precision too. With `--split dev`
this also prints the weights for `inkbeam.entities.linking` that fit these pages best.
"""

import random
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from rapidfuzz import process
from rapidfuzz.distance import Levenshtein
from scipy.optimize import minimize
from scipy.special import logsumexp

import inkbeam
from benchmarks.bench import Bench, print_table, timed
from inkbeam.decoding.decoders import cached_decoder
from inkbeam.entities import linking
from inkbeam.entities.dates import is_date_heading
from inkbeam.entities.extraction import Mention, cells_of, mentions_in, tag_page
from inkbeam.entities.linking import AuthorityList, name_frames, name_key
from inkbeam.entities.names import linkable_parts
from inkbeam.entities.passages import text_of
from inkbeam.entities.tagger import Tagger, load_tagger
from inkbeam.formats.folding import fold
from inkbeam.formats.truthfiles import TruthFile, find_truth_files
from inkbeam.formats.wordlists import read_entries
from inkbeam.layout.records import find_records
from inkbeam.layout.scans import segment_file
from inkbeam.models.folder import ModelFolder
from inkbeam.results.measures import match_baselines
from inkbeam.results.reading import decode_page
from inkbeam.results.truth import read_truth
from inkbeam.schemas.geometry import LineShape
from inkbeam.schemas.records import Page, Source, Ticket
from inkbeam.serving.networks import load_networks
from inkbeam.training.pages import true_shapes

LISTS = {"LOC": ("fr-places", "world-places"), "PER": ("fr-surnames", "en-surnames")}
REMOVED_SHARE = 0.3


@dataclass(frozen=True, eq=False)
class Sample:
    """A page read with nothing given, and the true text of each of its lines that has a match."""

    collection: str
    page: Page
    truths: dict[int, str]
    found: list[Mention]
    true: list[Mention]  # what the tagger finds in the true text, lines that we missed included

    def true_words(self, mention: Mention) -> str | None:
        lines = dict.fromkeys(piece.line for token in mention.tokens for piece in token.pieces)
        if not all(line in self.truths for line in lines):
            return None
        text = " ".join(self.truths[line] for line in lines)
        return f" {name_key(text)} {name_key(text.replace('- ', ''))} "


def read_samples(bench: Bench) -> tuple[list[Sample], float]:
    """Also the CPU-seconds that reading took, tagging aside."""
    networks, tagger, decoder = (
        load_networks("default"),
        load_tagger("default"),
        cached_decoder(inkbeam.Settings()),
    )
    files = find_truth_files(bench.folders)

    def read(file: TruthFile) -> Page:
        (page,) = segment_file(
            Ticket(Source(str(file.image), 0, 0), 0, 1, "", 1), networks.heat_maps, False
        )
        return decode_page(networks.recognize(page), decoder)

    def mentions(shapes: Sequence[LineShape], texts: list[str]) -> list[Mention]:
        return list(
            mentions_in(cells_of(find_records(shapes, texts, is_date_heading), texts), tagger)
        )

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
        true = mentions(true_shapes(lines), [fold(line.text) for line in lines])
        samples.append(
            Sample(
                file.collection,
                page,
                truths,
                mentions(shapes, [r.text for r in page.readings]),
                true,
            )
        )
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


def thinned_lists(bench: Bench, samples: Sequence[Sample]) -> dict[str, AuthorityList]:
    lists = {}
    for kind, files in LISTS.items():
        names = {
            e.text for file in files for e in read_entries(bench.data / "lexicons" / f"{file}.txt")
        }
        parts = (
            p
            for s in samples
            for m in s.true
            if m.type == kind
            for p in linkable_parts(kind, m.tokens)
        )
        keys = set(map(name_key, names))
        listed = [key for part in parts if (key := name_key(text_of(part))) in keys]
        removed = set(
            random.Random(0).sample(sorted(set(listed)), round(REMOVED_SHARE * len(set(listed))))
        )
        print(
            f"{kind}: {len(listed)} mentions of {len(set(listed))} listed names; {len(removed)} removed"
        )
        path = bench.work / f"{kind}.txt"
        path.write_text(
            "\n".join(sorted(n for n in names if name_key(n) not in removed)), encoding="utf-8"
        )
        lists[kind] = AuthorityList.open(str(path))
    return lists


def judged(samples: Sequence[Sample]) -> Iterator[tuple[Sample, int, Mention, str]]:
    for sample in samples:
        for number, mention in enumerate(sample.found):
            if mention.type in LISTS and (words := sample.true_words(mention)):
                yield sample, number, mention, words


def link_rows(samples: Sequence[Sample], lists: dict[str, AuthorityList]) -> Iterator[list[object]]:
    def row(name: str, verdicts: list[bool]) -> list[object]:
        return [name, sum(verdicts), len(verdicts) - sum(verdicts), f"{np.mean(verdicts):.3f}"]

    tagged = {
        sample: tag_page(sample.page, load_tagger("default"), lists).entities for sample in samples
    }
    links = ((tagged[sample][number].link, words) for sample, number, _, words in judged(samples))
    yield row("**ours**", [f" {name_key(link.name)} " in words for link, words in links if link])
    keys = {kind: sorted(authority.bearers) for kind, authority in lists.items()}
    nearest = [
        (
            words,
            [
                process.extractOne(
                    name_key(text_of(p)), keys[m.type], scorer=Levenshtein.distance, score_cutoff=2
                )
                for p in linkable_parts(m.type, m.tokens)
            ],
        )
        for _, _, m, words in judged(samples)
    ]
    rules = {
        "no edit": lambda n: 0,
        "1 edit from 8 letters": lambda n: n >= 8,
        "1 edit from 6 letters": lambda n: n >= 6,
        "1 edit": lambda n: 1,
        "2 edits": lambda n: 2,
    }
    for name, most in rules.items():
        firsts = (
            (words, next((m[0] for m in found if m and m[1] <= most(len(m[0]))), None))
            for words, found in nearest
        )
        yield row(
            f"nearest by edit distance, {name}",
            [f" {key} " in words for words, key in firsts if key],
        )


def fitted_weights(samples: Sequence[Sample], lists: dict[str, AuthorityList]) -> linking.Evidence:
    """A conditional logit over each name's rivals and "not in the list"."""
    cases = []
    for sample, _, mention, words in judged(samples):
        for part in linkable_parts(mention.type, mention.tokens):
            if name := name_frames(sample.page, part):
                rivals = list(
                    lists[mention.type].weigh(name[0], sample.page.posteriors[0].alphabet, name[1])
                )
                right = [
                    any(f" {name_key(n)} " in words for n in bearers.values())
                    for bearers, _ in rivals
                ]
                cases.append(
                    (
                        np.array([e for _, e in rivals] + [[0] * 5], float),
                        np.array([*right, not any(right)]),
                    )
                )

    def loss(weights: np.ndarray) -> float:
        return (
            sum(logsumexp(e @ weights) - logsumexp((e @ weights)[right]) for e, right in cases)
            + 0.1 * weights @ weights
        )

    return linking.Evidence(*minimize(loss, np.array(linking.WEIGHTS)).x.round(2).tolist())


def main() -> None:
    bench = Bench.from_command_line(__doc__)
    samples, reading_seconds = read_samples(bench)
    heading = ["collection", "in the true text", "also in ours", "with up to a quarter misread"]
    print_table("Entities end to end", heading, survival(samples))
    lists = thinned_lists(bench, samples)
    print_table("Links", ["method", "right", "wrong", "precision"], link_rows(samples, lists))
    costs = [["reading and decoding", f"{1000 * reading_seconds / len(samples):.0f}", ""]]
    for name, authorities in (("records and tagging", {}), ("with linking too", lists)):
        tagger, started = Tagger.open(ModelFolder.named("default")), time.process_time()
        for sample in samples:
            tag_page(sample.page, tagger, authorities)
        seconds = time.process_time() - started
        costs.append(
            [name, f"{1000 * seconds / len(samples):.0f}", f"{seconds / reading_seconds:.1%}"]
        )
    print_table("Cost", ["step", "CPU-ms a page", "adds"], costs)
    if bench.split == "dev":
        print(f"\n{fitted_weights(samples, lists)}")


if __name__ == "__main__":
    main()
