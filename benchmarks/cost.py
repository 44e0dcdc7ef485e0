"""What a page costs in the whole job, today and in release 7005c21, with every default stage on.

Each runs its own code and models, with one worker. They take turns, since a machine's speed drifts.
Start-up is taken out as the cost of a job of one small page.
"""

import argparse
import os
import sys
from collections import Counter
from pathlib import Path

import numpy as np

from benchmarks.bench import FIRST_RELEASE, ROOT, SMALL_PAGE, Bench, measure, print_table
from inkbeam.evaluation.report import evaluate
from inkbeam.output.folder import Output

NETWORKS = {"ink": "segmenter", "strips": "recogniser", "words": "tagger"}  # by their first input
WHOLE, IN_NETWORKS, REST = "the whole job", "in networks", "not a network"
REPEATS = 2  # of the pages in a round, so that start-up's jitter counts for little


def job(bench: Bench, name: str, code: Path, *inputs: Path) -> Counter[str]:
    """Run the inkbeam that lies in `code`: CPU-seconds in all, and in each network."""
    (log := bench.work / "network-clock.txt").write_text("")
    path = os.pathsep.join(map(str, [code, ROOT / "benchmarks" / "network_clock"]))
    command = ("-P", "-m", "inkbeam", "run", *inputs, "-o", bench.fresh(f"cost-{name}"))
    used = measure(
        sys.executable, *command, "--workers", 1, PYTHONPATH=path, NETWORK_CLOCK=str(log)
    )
    seconds = Counter({WHOLE: used.cpu_seconds})
    for first_input, spent in map(str.split, log.read_text().splitlines()):
        if first_input in NETWORKS:
            seconds.update({NETWORKS[first_input]: float(spent), IN_NETWORKS: float(spent)})
    seconds[REST] = seconds[WHOLE] - seconds[IN_NETWORKS]
    return seconds


def a_page(bench: Bench, name: str, code: Path) -> dict[str, float]:
    pages = REPEATS * len(bench.scans)
    again = bench.repeated(pages - len(bench.scans))
    small = job(bench, name, code, SMALL_PAGE)
    whole = job(bench, name, code, SMALL_PAGE, again, *bench.folders)
    return {part: (whole[part] - small[part]) / pages for part in whole}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=3)
    bench, given = Bench.with_options(parser)
    versions = {"today": ROOT, FIRST_RELEASE: bench.first_release()}
    for name, code in versions.items():  # a page of each collection, to compile the kernels
        job(bench, name, code, SMALL_PAGE, *{scan.parent: scan for scan in bench.scans}.values())
    rounds = [
        [a_page(bench, name, code) for name, code in versions.items()] for _ in range(given.rounds)
    ]
    rows = []
    for part in (WHOLE, IN_NETWORKS, *NETWORKS.values(), REST):
        costs = np.array([[version[part] for version in own] for own in rounds])
        (now, then), ratios = costs.mean(axis=0), costs[:, 0] / costs[:, 1]
        spread = f"{ratios.min():.2f} to {ratios.max():.2f}"
        rows.append([part, f"{now:.3f}", f"{then:.3f}", f"{now / then:.2f}", spread])
    outputs = (Output.open(str(bench.work / f"cost-{name}")) for name in versions)
    now, then = (evaluate(output, bench.folders)["mean"]["page_cer"] for output in outputs)
    rows.append(["page CER", f"{now:.1%}", f"{then:.1%}", f"{now / then:.2f}", ""])
    title = f"CPU-s a page: the mean of {given.rounds} rounds of {REPEATS * len(bench.scans)} pages"
    print_table(title, ["", *versions, "ratio", "by round"], rows)


if __name__ == "__main__":
    main()
