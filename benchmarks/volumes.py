"""A PDF of 1,500 small pages on two workers, killed and resumed; and one dense page."""

import json
import subprocess
import sys
import time
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
from PIL import Image

from benchmarks.bench import SMALL_PAGE, Bench, measure_command, print_table

PAGES = 1500


def volume(bench: Bench) -> list[list[object]]:
    scan, output = bench.work / "volume.pdf", bench.fresh("volume")
    line = Image.open(SMALL_PAGE).convert("L").crop((60, 140, 260, 205))
    line.save(scan, save_all=True, append_images=[line] * (PAGES - 1))
    arguments = ["run", str(scan), "-o", str(output), "--workers", "2"]
    with subprocess.Popen([sys.executable, "-m", "inkbeam", *arguments]) as run:
        while run.poll() is None and not any(output.glob("pages/2*")):
            time.sleep(0.5)
        run.kill()
    used = measure_command(*arguments)
    summary = json.loads(max(output.glob("_runs/*")).read_text())
    batches = [line.split() for line in Path(summary["log"]).read_text().splitlines()]
    by_worker = Counter[str]()
    for words in batches:
        if words[1] == "batch":
            by_worker[words[-1]] += int(words[3])
    return [
        ["pages kept at the kill", PAGES - summary["pages"]],
        ["pages of each worker after it", ", ".join(map(str, by_worker.values()))],
        ["most pages in a batch", max(int(words[3]) for words in batches if words[1] == "batch")],
        ["different pages in the end", f"{pd.read_parquet(output / 'pages').frame.nunique():,}"],
        ["peak MB", f"{used.peak_mb:.0f}"],
    ]


def dense_page(bench: Bench) -> list[list[object]]:
    scan, output = bench.work / "dense.png", bench.fresh("dense")
    line = Image.open(SMALL_PAGE).convert("L").crop((60, 148, 260, 198))
    cell = np.pad(np.asarray(line), ((0, 0), (0, 60)), constant_values=np.median(line))
    Image.fromarray(np.tile(cell, (180, 21))).save(scan)
    used = measure_command("run", scan, "-o", output, "--workers", 1)
    lines = pd.read_parquet(output / "pages").line_count.item()
    return [["lines found, of 3,780", f"{lines:,}"], ["peak MB", f"{used.peak_mb:.0f}"]]


def main() -> None:
    bench = Bench.from_command_line(__doc__)
    print_table("A volume", ["figure", "value"], volume(bench))
    print_table("A dense page", ["figure", "value"], dense_page(bench))


if __name__ == "__main__":
    main()
