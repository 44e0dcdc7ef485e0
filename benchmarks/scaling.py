"""Two workers against one, and Beam against a plain loop that calls the library, in turns."""

import argparse
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.bench import Bench, Usage, measure, measure_command, print_table

LOOP = Path(__file__).with_name("plain_loop.py")


def with_beam(bench: Bench, scans: Path, workers: int = 1) -> Usage:
    return measure_command("run", scans, "-o", bench.fresh("scaling"), "--workers", workers)


def with_loop(bench: Bench, scans: Path) -> Usage:
    return measure(sys.executable, "-P", LOOP, bench.fresh("loop"), *sorted(scans.iterdir()))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=8, help="of the pages in a run")
    parser.add_argument("--turns", type=int, default=3)
    bench, given = Bench.with_options(parser)
    pages = given.repeats * len(bench.scans)
    # The short run has each scan once, so that it too loads all that some page needs.
    small, large = bench.repeated(len(bench.scans)), bench.repeated(pages + len(bench.scans))
    measure_command("compile")

    def cost(run: Callable[[Bench, Path], Usage]) -> tuple[float, float]:
        short, long = run(bench, small), run(bench, large)
        seconds, cpu_seconds = long.seconds - short.seconds, long.cpu_seconds - short.cpu_seconds
        return seconds / pages, cpu_seconds / pages

    def turn() -> list[tuple[float, float]]:
        alone = [cost(with_beam), cost(partial(with_beam, workers=2))]
        with ThreadPoolExecutor(2) as pool:
            return [*alone, *pool.map(cost, (with_beam, with_loop))]

    # A shared machine's speed drifts by more than the runs differ, so ratios are within a turn.
    turns = np.array([turn() for _ in range(given.turns)])
    names = "one worker", "two workers", "one worker, beside the loop", "a plain loop"
    medians = zip(names, np.median(turns, axis=0), strict=True)
    rows = ([name, f"{wall:.3f}", f"{cpu:.3f}"] for name, (wall, cpu) in medians)
    title = f"{pages} pages, start-up aside; medians of {given.turns} turns"
    print_table(title, ["run", "seconds a page", "CPU-s a page"], rows)
    (one, two, beside, _), (*_, beam, loop) = turns.T
    gains = ", ".join(f"{gain:.2f}" for gain in one / two)
    print(f"\nTwo workers are {np.median(one / two):.2f} times as fast as one ({gains}).")
    print(f"Two jobs that share only the machine would be {np.median(2 * one / beside):.2f} times.")
    print(
        f"Beam, publishing and the search index add {np.median(beam / loop) - 1:.1%} to the loop."
    )


if __name__ == "__main__":
    main()
