"""Two workers against one, and Beam against a plain loop that calls the library, on 510 pages."""

import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

from benchmarks.bench import Bench, Usage, measure, measure_command, print_table

ROUNDS = 15
LOOP = Path(__file__).with_name("plain_loop.py")


def with_beam(bench: Bench, scans: Path, workers: int = 1) -> Usage:
    return measure_command("run", scans, "-o", bench.fresh("scaling"), "--workers", workers)


def with_loop(bench: Bench, scans: Path) -> Usage:
    return measure(sys.executable, "-P", LOOP, bench.fresh("loop"), *sorted(scans.iterdir()))


def main() -> None:
    bench = Bench.from_command_line(__doc__)
    pages = ROUNDS * len(bench.scans)
    small, large = bench.repeated(2), bench.repeated(pages + 2)
    with_beam(bench, small)  # compiles

    def cost(run: Callable[[Bench, Path], Usage]) -> tuple[float, float]:
        short, long = run(bench, small), run(bench, large)
        return (long.seconds - short.seconds) / pages, (
            long.cpu_seconds - short.cpu_seconds
        ) / pages

    costs = {"one worker": cost(with_beam), "two workers": cost(partial(with_beam, workers=2))}
    # At the same time, since a shared machine's speed drifts by more than they differ.
    with ThreadPoolExecutor(2) as pool:
        names = "one worker, beside the loop", "a plain loop"
        costs |= zip(names, pool.map(cost, (with_beam, with_loop)), strict=True)
    rows = ([name, f"{wall:.3f}", f"{cpu:.3f}"] for name, (wall, cpu) in costs.items())
    print_table(f"{pages} pages, start-up aside", ["run", "seconds a page", "CPU-s a page"], rows)
    one, two, beam, loop = costs.values()
    print(f"\nTwo workers are {one[0] / two[0]:.2f} times as fast as one.")
    print(f"Beam, publishing and the search index add {beam[1] / loop[1] - 1:.1%} to the loop.")


if __name__ == "__main__":
    main()
