"""Flink with two slots beside the local runner with two workers: time, and whether rows differ."""

import argparse
import sys
from collections.abc import Iterator
from pathlib import Path

import psutil
import pytest

from benchmarks.bench import SMALL_PAGE, Bench, measure_command, print_table

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from flink_cluster import flink_cluster, private_network
from support import KEYS, rows_by_file


def cluster_seconds() -> float:
    """Sum the CPU time of Flink's processes, and of the workers that they have waited for."""
    return sum(sum(java.cpu_times()[:4]) for java in psutil.Process().children())


def rows(bench: Bench, pages: int, layout: list[int]) -> Iterator[list[object]]:
    scans, local, remote = bench.repeated(pages), bench.fresh("flink-local"), bench.fresh("flink")
    measure_command("run", SMALL_PAGE, "-o", bench.fresh("flink-warm"))  # compiles the kernels
    nights = {
        name: measure_command("run", scans, "-o", local, "--workers", 2)
        for name in (f"{pages} pages", "nothing new")
    }
    nights[again := f"{pages} pages, as the cluster's second job"] = nights[f"{pages} pages"]
    (folder := bench.fresh("flink-cluster")).mkdir()
    with flink_cluster(folder) as flink:
        for slots in layout:
            flink.add_task_manager(slots)
        flink.wait_for_slots(*layout)
        for name, here in nights.items():
            if name == again:
                bench.fresh("flink")
            before = cluster_seconds()
            there = measure_command("run", scans, "-o", remote, *flink.flags())
            cpu_seconds = there.cpu_seconds + cluster_seconds() - before
            yield [
                name,
                *(f"{here.seconds:.1f}", f"{there.seconds:.1f}"),
                f"{there.seconds / here.seconds:.2f}",
                *(f"{here.cpu_seconds:.1f}", f"{cpu_seconds:.1f}"),
                sum(rows_by_file(remote, table) != rows_by_file(local, table) for table in KEYS),
            ]


def main() -> None:
    parser = argparse.ArgumentParser(add_help=False)
    parser.add_argument("--pages", type=int, default=200)
    parser.add_argument("--task-managers", type=int, choices=(1, 2), default=1)
    given, sys.argv[1:] = parser.parse_known_args()
    bench = Bench.from_command_line(f"{__doc__} Also takes --pages N and --task-managers 2.")
    layout = [2 // given.task_managers] * given.task_managers
    heading = ["night", "local, s", "Flink, s", "ratio", "local, CPU-s", "Flink, CPU-s"]
    try:
        with private_network():
            title = f"A new cluster; slots by task manager: {layout}"
            print_table(title, [*heading, "tables that differ"], rows(bench, given.pages, layout))
    except pytest.skip.Exception as reason:
        print(f"Skipped: {reason}")


if __name__ == "__main__":
    main()
