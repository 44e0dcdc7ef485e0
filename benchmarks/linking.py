"""Entities from page to table: how many survive recognition, how they link, and what they cost.

The pages' names that are in the place and surname lists are found in the true text, and a seeded
30% of them are removed from the lists. A link is right if its name is what the true text has in
that place. Links are counted over those names, and over all names, listed or not. With
`--split dev` this also prints the `WEIGHTS` of `inkbeam.entities.linking` that fit best.
"""

import random
import re
import time
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from rapidfuzz import process
from rapidfuzz.distance import Levenshtein
from scipy.optimize import minimize
from scipy.special import logsumexp

import inkbeam
from benchmarks.bench import Bench, print_table, timed
from inkbeam.decoding.decoders import cached_decoder
from inkbeam.decoding.page import decode_page
from inkbeam.entities import linking
from inkbeam.entities.dates import is_date_heading
from inkbeam.entities.extraction import tag_page
from inkbeam.entities.linking import AuthorityList, name_frames, name_key
from inkbeam.entities.mentions import Mention, cells_of, mentions_in
from inkbeam.entities.names import linkable_parts
from inkbeam.entities.passages import Token, text_of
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


def names_of(bench: Bench, kind: str) -> set[str]:
    files = (bench.data / "lexicons" / f"{name}.txt" for name in LISTS[kind])
    return {entry.text for file in files for entry in read_entries(file)}


def thinned_lists(bench: Bench, samples: Sequence[Sample]) -> dict[str, AuthorityList]:
    lists = {}
    for kind in LISTS:
        names = names_of(bench, kind)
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
        print(f"{kind}: {len(listed)} mentions of {len(set(listed))} names, {len(removed)} removed")
        path = bench.work / f"{kind}.txt"
        path.write_text(
            "\n".join(sorted(n for n in names if name_key(n) not in removed)), encoding="utf-8"
        )
        lists[kind] = AuthorityList.open(str(path))
    return lists


def judged(samples: Sequence[Sample]) -> Iterator[tuple[Sample, int, Mention, list[str]]]:
    """Each name on transcribed lines, with the truth of each of its linkable parts."""
    for sample in samples:
        for number, mention in enumerate(sample.found):
            names = [
                sample.true_name(part) for part in linkable_parts(mention.type, mention.tokens)
            ]
            if mention.type in LISTS and None not in names:
                yield sample, number, mention, names


def link_rows(
    bench: Bench, samples: Sequence[Sample], lists: dict[str, AuthorityList]
) -> Iterator[list[object]]:
    cases, whole = (
        list(judged(samples)),
        {kind: set(map(name_key, names_of(bench, kind))) for kind in LISTS},
    )

    def row(method: str, links: Iterable[str | None]) -> list[object]:
        made = [
            (link in names, bool(whole[m.type] & set(names)))
            for link, (_, _, m, names) in zip(links, cases, strict=True)
            if link
        ]
        listed = [right for right, was_listed in made if was_listed]
        return [
            method,
            sum(listed),
            len(listed) - sum(listed),
            f"{np.mean(listed):.3f}",
            f"{np.mean([right for right, _ in made]):.3f}",
        ]

    tagged = {s: tag_page(s.page, load_tagger("default"), lists).entities for s in samples}
    links = (tagged[sample][number].link for sample, number, _, _ in cases)
    yield row("**ours**", (link and name_key(link.name) for link in links))
    keys = {kind: sorted(authority.bearers) for kind, authority in lists.items()}
    nearest = [
        [
            process.extractOne(
                name_key(text_of(p)), keys[m.type], scorer=Levenshtein.distance, score_cutoff=2
            )
            for p in linkable_parts(m.type, m.tokens)
        ]
        for _, _, m, _ in cases
    ]
    rules = {
        "no edit": lambda n: 0,
        "1 edit from 8 letters": lambda n: n >= 8,
        "1 edit from 6 letters": lambda n: n >= 6,
        "1 edit": lambda n: 1,
        "2 edits": lambda n: 2,
    }
    for name, most in rules.items():
        yield row(
            f"nearest entry, {name}",
            (
                next((m[0] for m in found if m and m[1] <= most(len(m[0]))), None)
                for found in nearest
            ),
        )


def fitted_weights(samples: Sequence[Sample], lists: dict[str, AuthorityList]) -> linking.Evidence:
    """A conditional logit over each name's rivals and "not in the list"."""
    cases = []
    for sample, _, mention, names in judged(samples):
        for part in linkable_parts(mention.type, mention.tokens):
            if name := name_frames(sample.page, part):
                rivals = list(
                    lists[mention.type].weigh(name[0], sample.page.posteriors[0].alphabet, name[1])
                )
                right = [
                    any(name_key(n) in names for n in bearers.values()) for bearers, _ in rivals
                ]
                cases.append(
                    (
                        np.array([e for _, e in rivals] + [[0] * len(linking.WEIGHTS)], float),
                        np.array([*right, not any(right)]),
                    )
                )

    def loss(weights: np.ndarray) -> float:
        return (
            sum(logsumexp(e @ weights) - logsumexp((e @ weights)[right]) for e, right in cases)
            + 0.01 * weights @ weights
        )

    return linking.Evidence(*minimize(loss, np.array(linking.WEIGHTS)).x.round(2).tolist())


def main() -> None:
    bench = Bench.from_command_line(__doc__)
    samples, reading_seconds = read_samples(bench)
    heading = ["collection", "in the true text", "also in ours", "with up to a quarter misread"]
    print_table("Entities end to end", heading, survival(samples))
    lists = thinned_lists(bench, samples)
    print_table(
        "Links",
        ["method", "right", "wrong", "precision", "over all names"],
        link_rows(bench, samples, lists),
    )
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
