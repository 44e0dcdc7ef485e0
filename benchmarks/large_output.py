"""What the launcher and the commands cost at 100,000 and 1,000,000 pages, fresh and compacted.

Each output has 8,192 whole pages, which fill a compacted part and are the ones that are changed.
The others are light. Start-up is the same command on an output of 64 pages.
"""

import argparse
import json
import os
import re
import shutil
import subprocess
import sys
import time
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from urllib.request import urlopen

import psutil

import inkbeam
from benchmarks.bench import Usage, measure_command, print_table
from benchmarks.synthetic_index import merge_at_end, merge_meanwhile
from benchmarks.synthetic_output import BATCH_PAGES, Templates, scan_name, stage_batches
from inkbeam.keyword_search.merge_orders import MergeOrders
from inkbeam.output.folder import Output
from inkbeam.output.runs import RunRecord
from inkbeam.pipelines.launcher.monitor import Monitor
from inkbeam.schemas.records import page_id_of

WHOLE_BATCHES = 128
BATCHES_A_ROUND = 160  # what 2,000 pages a second stage between two commits
REPEATS = 3
QUERY = "Paris"
_FIGURES = "seconds, CPU-seconds, MB"


def build(real: Path, folder: Path, pages: int) -> list[object]:
    """Stage ready-made batches and publish them as a run does. Only the launcher is timed."""
    whole, light = (Templates.of(Output.open(str(real)), lines) for lines in (None, 2))
    count = pages // BATCH_PAGES
    first = min(WHOLE_BATCHES, count)
    began, of_workers = time.process_time(), 0.0
    with inkbeam.publishing(folder) as publisher:
        monitor, orders = Monitor(publisher, None), MergeOrders(publisher.staging)
        monitor._record = RunRecord(
            publisher.staging, monitor._summary, {"command": "run", "runner": "local"}
        )
        for start in (0, *range(first, count, BATCHES_A_ROUND)):
            before = time.process_time()
            if start:
                numbers = range(start, min(count, start + BATCHES_A_ROUND))
                stage_batches(publisher.staging, light, numbers, pages, first * BATCH_PAGES)
            else:
                stage_batches(publisher.staging, whole, range(first), first * BATCH_PAGES)
            of_workers += time.process_time() - before
            monitor._follow(publish_now=True)
            of_workers += merge_meanwhile(orders)
        of_workers += merge_at_end(orders)
    spent = time.process_time() - began - of_workers
    return [f"{pages:,}", f"{1000 * spent / pages:.3f}", f"{spent:.0f}"]


def first_page(output: Path) -> Usage:
    """Start the viewer, and ask what a browser asks before it can show a page."""
    began = time.monotonic()
    command = [sys.executable, "-m", "inkbeam", "view", output, "--port", "0", "--no-browser"]
    with psutil.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as viewer:
        url = viewer.stdout.readline().decode().strip()
        try:
            urlopen(f"{url}api/summary").read()
            listed = json.load(urlopen(f"{url}api/pages"))
            for route in ("page?", "position?list=pages&"):
                urlopen(f"{url}api/{route}page={listed['rows'][0]['page_id']}").read()
            peak = re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{viewer.pid}/status").read_text())[1]
            return Usage(sum(viewer.cpu_times()[:2]), time.monotonic() - began, int(peak) / 977)
        finally:
            viewer.terminate()


def commands(output: Path) -> Iterator[tuple[str, Usage]]:
    serial = 2 * len(Output(str(output)).withdrawn())  # a page that has not been changed before
    scan, exported = scan_name(serial), output.with_name(f"exported-{output.name}")
    shutil.rmtree(exported, ignore_errors=True)
    yield "status", measure_command("status", output)
    yield "status by shelf mark", measure_command("status", output, "--group-by", "shelf_mark")
    yield "search", measure_command("search", output, QUERY)
    yield "the viewer's first page", first_page(output)
    where = ["--where", f"page_id={page_id_of(scan, None, 0)}"]
    yield "export a page", measure_command("export", output, "-o", exported, *where)
    (xml,) = exported.rglob("*.xml")
    xml.write_text(xml.read_text().replace('CONTENT="', 'CONTENT="x', 1))
    yield "correct a page", measure_command("import", output, xml)
    yield "remove a page", measure_command("remove", output, scan_name(serial + 1))


def least_costs(outputs: list[Path]) -> list[list[str]]:
    """Take each command's best run. The outputs take turns, since the machine's speed drifts."""
    runs = defaultdict(list)
    for _ in range(REPEATS):
        for turn in zip(*map(commands, outputs), strict=True):
            runs[turn[0][0]].append([used for _, used in turn])
    return [
        [name, *(_cell(min(own, key=lambda used: used.seconds)) for own in zip(*each, strict=True))]
        for name, each in runs.items()
    ]


def make(data: Path, work: Path, sizes: list[int]) -> None:
    real, folders = work / "real", [work / f"fresh-{pages}" for pages in sizes]
    inkbeam.run(sorted(data.glob("htr/*/test")), real, workers=1)
    for folder in (*work.glob("fresh-*"), *work.glob("compacted-*")):
        shutil.rmtree(folder)
    built = (build(real, *own) for own in zip(folders, sizes, strict=True))
    next(built)
    print_table("The launcher", ["pages", "CPU-ms a page", "CPU-seconds"], built)

    def compacted(folder: Path, pages: int) -> list[object]:
        copy = shutil.copytree(folder, work / f"compacted-{pages}", copy_function=os.link)
        return [
            _cell(measure_command("compact", copy, "--workers", 1)),
            len(Output(str(copy)).all_parts()),
        ]

    rows = ([f"{n:,}", *compacted(folder, n)] for folder, n in zip(folders, sizes, strict=True))
    print_table("inkbeam compact", ["pages", _FIGURES, "parts"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=Path("../shared/data"))
    parser.add_argument("--work", type=Path, default=Path("out/bench/large"))
    parser.add_argument("--pages", type=int, nargs="+", default=[100_032, 1_000_000])
    parser.add_argument("--only", choices=("make", "time"), help="Make the outputs, or use them.")
    given = parser.parse_args()
    work, sizes = given.work.resolve(), [BATCH_PAGES, *given.pages]
    if given.only != "time":
        make(given.data, work, sizes)
    if given.only != "make":
        list(commands(work / f"fresh-{BATCH_PAGES}"))  # so that all is compiled
        for state in ("fresh", "compacted"):
            rows = least_costs([work / f"{state}-{pages}" for pages in sizes])
            print_table(state, [_FIGURES, *(f"{pages:,} pages" for pages in sizes)], rows)


def _cell(used: Usage) -> str:
    return f"{used.seconds:.2f}, {used.cpu_seconds:.2f}, {used.peak_mb:.0f}"


if __name__ == "__main__":
    main()
