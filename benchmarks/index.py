"""Schall's Table III again: single words, with real posteriors, against half a million entries."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from rapidfuzz import process
from rapidfuzz.distance import Levenshtein

from benchmarks.bench import Bench, print_table, timed
from benchmarks.lexicon_beams import flat_beam, tree_beam
from inkbeam.decoding.alignment import align
from inkbeam.decoding.index.extraction import PAPER
from inkbeam.decoding.index.ranking import Ranking
from inkbeam.decoding.index.scoring import score_entries
from inkbeam.decoding.index.search import THOROUGH, Index, Lookup
from inkbeam.decoding.index.shard import from_units
from inkbeam.decoding.labels import spell, to_labels
from inkbeam.decoding.language import WORD
from inkbeam.decoding.prefix_tree import plant
from inkbeam.formats.folding import fold
from inkbeam.formats.wordlists import Entry
from inkbeam.models.folder import ModelFolder
from inkbeam.schemas.geometry import Array
from inkbeam.schemas.posteriors import best_path_text

ALPHABET = ModelFolder.named("default").alphabet()
SAMPLE = 1000  # exhaustive scoring is too slow for every word
TIMED_ONLY = 100  # and the slowest baselines read only these first ones
Reader = Callable[[Array], str]


@dataclass(frozen=True, eq=False)
class Word:
    text: str
    probs: Array


def true_words(bench: Bench) -> list[Word]:
    """Every word with its own frames, found by aligning its true line; in a seeded random order."""
    words = []
    for page in sorted(bench.known_pages(), key=lambda page: page.truths):
        for line, truth in zip(page.lines, page.truths, strict=True):
            text, log_probs = spell(fold(truth), ALPHABET), line.posteriors.dense()
            peaks = [-1, *align(log_probs, to_labels(text, ALPHABET)).frames, len(log_probs)]
            for match in WORD.finditer(text):
                first, end = peaks[match.start()] + 1, peaks[match.end() + 1]
                if end - first >= len(match[0]):
                    probs = np.exp(log_probs[first:end], dtype=float)
                    # The space around a word may last longer than its peak; here it is a blank.
                    probs[:, 0] += probs[:, ALPHABET.index(" ") + 1]
                    words.append(Word(match[0], probs))
    return [words[n] for n in np.random.default_rng(0).permutation(len(words))]


def filtered(index: Index, lookup: Lookup) -> Reader:
    return lambda probs: "".join(m.text for m in index.search(probs, ALPHABET, lookup, 1))


def readers(texts: set[str]) -> Iterator[tuple[str, Reader, bool]]:
    """Each method, and whether it is quick enough for the whole sample."""
    index = Index.of(map(Entry, texts))
    entries, labels = index.shard(0)[0], index.tables_for(ALPHABET)[2]
    everything = np.arange(index.size)
    tree, ordered = plant((spell(text, ALPHABET) for text in texts), ALPHABET)
    ordered.append("")  # for -1: no entry survived
    sums, slots = (
        np.zeros((len(tree.labels) + len(ordered), 2)),
        np.full(len(tree.nodes), -1, np.int32),
    )

    def exhaustive(probs: Array) -> str:
        best = score_entries(probs, entries, everything, labels, 1)[0].argmax()
        return from_units(entries.units[entries.offsets[best] : entries.offsets[best + 1]])[0].text

    def greedy(probs: Array) -> str:
        return best_path_text(probs.argmax(axis=1), ALPHABET)

    def top_ranked(probs: Array) -> str:
        return filtered(index, Lookup(THOROUGH.extraction, Ranking(1), 1))(probs)

    yield "exhaustive CTC scoring", exhaustive, True
    yield (
        "**ours**: `Index.best`",
        lambda probs: m.text if (m := index.best(probs, ALPHABET)) else "",
        True,
    )
    yield "our n-grams, one pass", filtered(index, THOROUGH), True
    yield "our n-grams, no CTC scoring", top_ranked, True
    for most in (100, 500):
        yield (
            f"the paper's n-grams, top {most}",
            filtered(index, Lookup(PAPER, Ranking(most, 0.5, 255), 1)),
            True,
        )
    for width in (10_000, 100_000):
        yield (
            f"the paper's beam search, width {width:,}",
            lambda p, w=width: ordered[flat_beam(p, tree, w, sums)],
            False,
        )
    for width in (10, 30, 100, 300):
        yield (
            f"prefix-tree beam search, width {width}",
            lambda p, w=width: ordered[tree_beam(p, tree.nodes, w, slots)],
            True,
        )
    yield (
        "best path, nearest entry",
        lambda p: process.extractOne(greedy(p), ordered, scorer=Levenshtein.distance)[0],
        False,
    )
    yield "best path, no lexicon", greedy, True


def cer(read: Sequence[str], words: Sequence[Word]) -> float:
    pairs = list(zip(read, words, strict=False))
    edits = sum(Levenshtein.distance(spell(text, ALPHABET), word.text) for text, word in pairs)
    return 100 * edits / sum(len(word.text) for _, word in pairs)


def rows(texts: set[str], words: Sequence[Word]) -> Iterator[list[object]]:
    exact, exact_seconds = [], 0.0
    for name, reader, quick in readers(texts):
        sample = words[: SAMPLE if quick else TIMED_ONLY]
        read, seconds = timed(reader, [word.probs for word in sample])
        exact, exact_seconds = exact or read, exact_seconds or seconds / len(sample)
        gap = cer(read, sample) - cer(exact, sample)
        each = seconds / len(sample)
        yield [
            name,
            len(sample),
            f"{cer(read, sample):.2f}%",
            f"{gap:+.2f}",
            f"{1000 * each:.3f}",
            f"{exact_seconds / each:,.0f}",
        ]


def main() -> None:
    bench = Bench.from_command_line(__doc__)
    words = true_words(bench)
    texts = bench.lexicon() | {word.text for word in words}
    heading = ["method", "words", "CER", "points above exhaustive", "ms a word", "times as fast"]
    print_table(f"{len(texts):,} entries", heading, rows(texts, words))


if __name__ == "__main__":
    main()
