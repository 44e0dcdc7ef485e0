"""A night with nothing new, over 100,000 and a million done pages."""

import os
import shutil
import sys
from pathlib import Path

import pyarrow as pa

import inkbeam
from benchmarks.bench import Bench, measure, print_table
from inkbeam.keyword_search.indexer import update_index
from inkbeam.output.folder import Output
from inkbeam.output.parquet import to_parquet
from inkbeam.schemas.records import page_id_of
from inkbeam.schemas.tables import SCHEMAS
from inkbeam.storage import files
from inkbeam.transforms.plan_batches import MAX_FILES_A_BATCH

# Ends any process that opens a scan or loads a network.
WATCH = """
import os, sys
def watch(event, args):
    if event == "open" and str(args[0]).endswith(".jpg"):
        os._exit(9)
    if event == "open" and str(args[0]).endswith(".onnx") and "onnxruntime" in sys.modules:
        sys.modules["onnxruntime"].InferenceSession = lambda *_: os._exit(9)
sys.addaudithook(watch)
"""


def grow(scans: Path, output: Output, like: dict, start: int, end: int) -> None:
    """Empty files, and rows of `pages` in parts as a run leaves them. No other table is read."""
    for first in range(start, end, MAX_FILES_A_BATCH):
        folder, rows = scans / f"fonds-{first // 64_000:03}" / f"register-{first:07}", []
        folder.mkdir(parents=True)
        for number in range(first, min(end, first + MAX_FILES_A_BATCH)):
            (scan := folder / f"page-{number:07}.jpg").touch()
            own = {"source": str(scan), "page_id": page_id_of(str(scan), None, 0), "source_size": 0}
            rows.append(like | own | {"source_mtime": scan.stat().st_mtime_ns // 1000})
        part = to_parquet(pa.Table.from_pylist(rows, SCHEMAS["pages"]))
        Path(output.path("pages", f"old-{first:07}.parquet")).write_bytes(part)
    update_index(output)


def main() -> None:
    bench = Bench.from_command_line(__doc__)
    inkbeam.run(bench.scans[0], bench.fresh("night-one"), workers=1)
    (like,) = next(Output.open(str(bench.work / "night-one")).scan("pages")).to_pylist()
    folder = bench.fresh("nights")
    scans, output = folder / "scans", Output.create(str(folder / "out"))
    files.write(str(folder / "sitecustomize.py"), WATCH.encode())
    os.environ["PYTHONPATH"] = os.pathsep.join([str(folder), str(Path(__file__).parents[1])])

    def night(before: int, pages: int) -> list[object]:
        grow(scans, output, like | {"line_count": 0}, before, pages)
        used = measure(
            sys.executable, "-m", "inkbeam", "run", scans, "-o", output.root, "--workers", 1
        )
        return [
            f"{pages:,}",
            f"{used.seconds:.1f}",
            f"{used.cpu_seconds:.1f}",
            f"{used.peak_mb:.0f}",
        ]

    rows = (night(*sizes) for sizes in ((0, 100_000), (100_000, 1_000_000)))
    print_table("Nothing new", ["done pages", "seconds", "CPU-s", "peak MB"], rows)
    shutil.rmtree(folder)


if __name__ == "__main__":
    main()
