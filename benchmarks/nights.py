"""What choosing the files of a night costs over many made-up pages, in the worst cases too.

The scans lie in one flat folder, and all have one size. No page is read.
"""

import argparse
import os
import shutil
import sys
from collections.abc import Iterator
from pathlib import Path

import pyarrow as pa

from benchmarks.bench import measure, print_table
from inkbeam.output.folder import Output
from inkbeam.output.parquet import to_parquet
from inkbeam.schemas.records import page_id_of
from inkbeam.schemas.tables import SCHEMAS
from inkbeam.storage.checksums import sha256_of

_PAGES_A_PART = 64
_RECIPE = "made-up"

# The graph of `inkbeam run` up to `Spread`, on the local runner, and then the commit of amendments.
# With a second worker its shuffles are made; they stay in this one process, as they do in a driver.
_NIGHT = """
import sys
import apache_beam as beam
from inkbeam import transforms
from inkbeam.output.folder import Output
from inkbeam.output.lock import Lock
from inkbeam.output.publisher import Publisher
from inkbeam.output.staging import Staging, new_run_id

scans, out, recipe, workers, expected, count = sys.argv[1:]
staging = Staging(Output.create(out), new_run_id())
with Lock(staging.output, staging.run) as lock:
    listing = transforms.ListSources([scans], staging, workers=int(workers))
    with beam.Pipeline("FnApiRunner", argv=[]) as pipeline:
        chosen = pipeline | transforms.SkipDone(staging, recipe).after(listing)
        chosen | transforms.PlanBatches(int(workers), staging) | transforms.Spread(staging)
    counts = staging.read_input_counts()
    Publisher(staging, lock).close()
sys.exit(getattr(counts, expected) != int(count) and f"not {count} {expected}: {counts}")
"""


def write_scans(folder: Path, count: int, content: str) -> list[Path]:
    folder.mkdir(parents=True, exist_ok=True)
    scans = [folder / f"page-{number:08}.tif" for number in range(count)]
    for number, scan in enumerate(scans):
        scan.write_text(f"{content}{number:08}")
    return scans


def write_pages(output: Output, scans: list[Path], per_part: int) -> None:
    """Give the scans rows in `pages`. Choosing files needs no other table."""
    for first in range(0, len(scans), per_part):
        rows = [
            {"page_id": page_id_of(str(scan), None, 0), "source": str(scan), "recipe": _RECIPE}
            | {"source_size": scan.stat().st_size, "source_mtime": scan.stat().st_mtime_ns // 1000}
            | {"sha256": sha256_of(str(scan)), "frame": 0, "frame_count": 1, "line_count": 0}
            | {"origin": "model", "processed_at": 0, "metadata": []}
            for scan in scans[first : first + per_part]
        ]
        part = to_parquet(pa.Table.from_pylist(rows, SCHEMAS["pages"]))
        Path(output.path("pages", f"old-{first:08}.parquet")).write_bytes(part)


def nights(folder: Path, count: int, per_part: int) -> Iterator[tuple[str, Path, str]]:
    """Prepare each night in turn. Give its name, its input, and what each file must count as."""
    scans = write_scans(folder / "scans", count, "first")
    yield "all are new", folder / "scans", "to_read"
    write_pages(Output.open(str(folder / "out")), scans, per_part)
    yield "nothing is new", folder / "scans", "skipped"
    rows = (f"scans/{scan.name},RE/{number // 400}\n" for number, scan in enumerate(scans))
    (folder / "list.csv").write_text("path,shelf mark\n" + "".join(rows))
    yield "a manifest gives all a new column", folder / "list.csv", "amended"
    moved = (folder / "scans").rename(folder / "moved")
    yield "the folder has moved", moved, "amended"
    write_scans(moved, count, "other")
    yield "all have new content", moved, "to_read"


def rows_for(folder: Path, count: int, per_part: int, workers: int) -> Iterator[list[str]]:
    shutil.rmtree(folder, ignore_errors=True)
    for name, scans, expected in nights(folder, count, per_part):
        words = scans, folder / "out", _RECIPE, workers, expected, count
        used = measure(sys.executable, "-c", _NIGHT, *words)
        yield [name, f"{count:,}", f"{used.cpu_seconds:.1f}", f"{used.peak_mb:.0f}"]
    shutil.rmtree(folder)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--files", type=int, nargs="+", default=[20_000, 100_000])
    parser.add_argument("--pages-a-part", type=int, default=_PAGES_A_PART)
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--work", type=Path, default=Path("out/bench"))
    given, _ = parser.parse_known_args()  # those of the other benchmarks name data
    folder = given.work.resolve() / "nights"
    os.environ["PYTHONPATH"] = str(Path(__file__).parents[1])
    each = (rows_for(folder, count, given.pages_a_part, given.workers) for count in given.files)
    heading = ["tonight", "files", "CPU-s", "peak MB"]
    print_table("Choosing files", heading, (row for rows in each for row in rows))


if __name__ == "__main__":
    main()
