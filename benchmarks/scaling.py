"""Two workers against one, and Beam against plain loops that call the library, on 510 pages."""

import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from benchmarks.bench import Bench, Usage, measure, measure_command, print_table

ROUNDS = 15
LOOP = Path(__file__).with_name("plain_loop.py")


def with_beam(bench: Bench, scans: Path, workers: int) -> Usage:
    return measure_command("run", scans, "-o", bench.fresh("scaling"), "--workers", workers)


def with_loops(bench: Bench, scans: Path) -> Usage:
    """Two processes at once, each with half of the scans, as two workers have."""
    names = sorted(scans.iterdir())
    halves = names[: len(names) // 2], names[len(names) // 2 :]

    def loop(half: int) -> Usage:
        return measure(sys.executable, "-P", LOOP, bench.fresh(f"loop-{half}"), *halves[half])

    with ThreadPoolExecutor(2) as pool:
        a, b = pool.map(loop, (0, 1))
    return Usage(
        a.cpu_seconds + b.cpu_seconds, max(a.seconds, b.seconds), max(a.peak_mb, b.peak_mb)
    )


def main() -> None:
    bench = Bench.from_command_line(__doc__)
    pages = ROUNDS * len(bench.scans)
    small, large = bench.repeated(2), bench.repeated(pages + 2)
    with_beam(bench, small, 1)  # compiles
    costs = {}
    for name, run in {
        "Beam, one worker": lambda scans: with_beam(bench, scans, 1),
        "Beam, two workers": lambda scans: with_beam(bench, scans, 2),
        "two plain loops": lambda scans: with_loops(bench, scans),
    }.items():
        short, long = run(small), run(large)
        costs[name] = (
            (long.seconds - short.seconds) / pages,
            (long.cpu_seconds - short.cpu_seconds) / pages,
        )
    rows = ([name, f"{wall:.3f}", f"{cpu:.3f}"] for name, (wall, cpu) in costs.items())
    print_table(f"{pages} pages, start-up aside", ["run", "seconds a page", "CPU-s a page"], rows)
    one, two, loops = costs.values()
    print(f"\nTwo workers are {one[0] / two[0]:.2f} times as fast as one.")
    print(f"Beam and publishing add {two[1] / loops[1] - 1:.1%} to the loops' CPU time.")


if __name__ == "__main__":
    main()
