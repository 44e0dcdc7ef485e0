"""An index of up to ten million entries: building, opening and searching."""

import time
from collections.abc import Iterator

import numpy as np

from benchmarks.bench import Bench, measure_command, print_table, timed
from benchmarks.index import ALPHABET, true_words
from inkbeam.decoding.index.search import THOROUGH, Index

SIZES = (1_000_000, 10_000_000)
QUERIES = 300


def made_up_entries(real: list[str], count: int) -> list[str]:
    """The start of one real entry and the end of another: as crowded as a real list would be."""
    rng, entries = np.random.default_rng(0), dict.fromkeys(real)
    heads = [entry[: (len(entry) + 1) // 2] for entry in real]
    tails = [entry[len(entry) // 2 :] for entry in real]
    while len(entries) < count:
        pairs = rng.integers(len(real), size=(2, min(10**6, count - len(entries)))).tolist()
        entries.update(
            dict.fromkeys(heads[a] + tails[b].rstrip() for a, b in zip(*pairs, strict=True))
        )
    return list(entries)


def rows(bench: Bench) -> Iterator[list[object]]:
    entries = made_up_entries(sorted(bench.lexicon()), max(SIZES))
    queries = [word.probs for word in true_words(bench)[:QUERIES]]
    for size in SIZES:
        (listed := bench.work / "entries.txt").write_text(
            "\n".join(entries[:size]), encoding="utf-8"
        )
        built = measure_command(
            "index", listed, "-o", folder := bench.fresh("index"), "--workers", 1
        )
        started = time.perf_counter()
        index = Index.open(folder)
        for shard in range(index.shard_count):
            index.shard(shard)
        opened = time.perf_counter() - started
        _, seconds = timed(
            lambda probs, index=index: index.search(probs, ALPHABET, THOROUGH, 1), queries
        )
        megabytes, each = (
            sum(file.stat().st_size for file in folder.iterdir()) / 1e6,
            1000 * seconds / QUERIES,
        )
        yield [
            f"{index.size:,}",
            index.shard_count,
            f"{built.seconds:.0f}",
            f"{built.peak_mb:.0f}",
            f"{megabytes:.0f}",
            f"{opened:.3f}",
            f"{each:.2f}",
            f"{each * 1e6 / index.size:.2f}",
        ]
    bench.fresh("index")


def main() -> None:
    bench = Bench.from_command_line(__doc__)
    heading = [
        "entries",
        "shards",
        "build, s",
        "peak MB",
        "MB on disk",
        "open, s",
        "ms a query",
        "a million entries",
    ]
    print_table("One worker; every query goes through the n-grams", heading, rows(bench))


if __name__ == "__main__":
    main()
