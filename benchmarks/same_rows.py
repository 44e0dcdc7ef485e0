"""Whether the embedded, Triton, Dask and S3 runs of the pages give the same rows."""

import os
import sys
from collections.abc import Iterator
from pathlib import Path

from benchmarks.bench import Bench, measure_command, print_table
from inkbeam.models.folder import ModelFolder
from inkbeam.serving.triton.server import local_server
from inkbeam.storage import files

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from servers import S3_KEYS, dask_cluster, s3_server
from support import KEYS, rows_by_file, table


def runs(bench: Bench, scans: Path) -> Iterator[tuple[str, str]]:
    def run(source: object, output: object, *flags: object) -> str:
        measure_command("run", source, "-o", output, *flags)
        return files.on_disk(str(output))

    yield "embedded", run(scans, bench.fresh("same-embedded"))
    for name in ("same-dask", "same-s3"):
        bench.fresh(name).mkdir()
    with local_server(ModelFolder.named("default")) as server:
        yield "Triton", run(scans, bench.fresh("same-triton"), "--triton", server.address)
    with s3_server(bench.work / "same-s3") as (address, _):
        cache = str(bench.fresh("same-cache"))
        os.environ.update(S3_KEYS, AWS_ENDPOINT_URL=address, XDG_CACHE_HOME=cache)
        for scan in scans.iterdir():
            files.write(f"s3://archive/scans/{scan.name}", scan.read_bytes())
        yield "S3", run("s3://archive/scans", "s3://archive/out")
        with dask_cluster(bench.work / "same-dask") as (scheduler, _):
            flags = ("--runner", "dask", "--scheduler", scheduler)
            yield "Dask and S3", run("s3://archive/scans", "s3://archive/on-dask", *flags)


def main() -> None:
    bench = Bench.from_command_line(__doc__)
    outputs = dict(runs(bench, bench.repeated(len(bench.scans))))
    rows = (
        [
            name,
            sum(len(table(output, t)) for t in KEYS),
            sum(rows_by_file(output, t) != rows_by_file(outputs["embedded"], t) for t in KEYS),
        ]
        for name, output in outputs.items()
    )
    print_table("Paths and times aside", ["run", "rows", "tables that differ"], rows)


if __name__ == "__main__":
    main()
