"""Times our whole job on some scans, to set it beside a peer."""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

from benchmarks.bench import SMALL_PAGE, Bench, measure_command
from inkbeam.formats.truthfiles import TruthFile
from inkbeam.output.folder import Output
from inkbeam.output.page_rows import read_pages
from inkbeam.output.to_rows import Row

REPEATS = 4  # of the pages, whose job is otherwise too short to time well


def read_with_inkbeam(
    bench: Bench, files: Sequence[TruthFile], *flags: str
) -> tuple[dict[TruthFile, list[Row]], float, float]:
    """Read the pages: their lines in order, CPU-seconds a page without start-up, and peak MB."""
    folder, file_of = bench.fresh("our-job-scans"), {}
    folder.mkdir()
    for number, file in enumerate([*files] * REPEATS):
        for path in (file.image, file.xml):
            (folder / f"{number:07}{path.suffix}").symlink_to(path)
        file_of[f"{number:07}"] = file

    def run(*inputs: Path):
        return measure_command("run", *inputs, "-o", bench.fresh("our-job"), "--workers", 1, *flags)

    run(SMALL_PAGE, files[0].image)  # compiles
    small, whole = run(SMALL_PAGE), run(SMALL_PAGE, folder)
    output, found = Output.open(str(bench.work / "our-job")), defaultdict(list)
    for part in output.parts("pages"):
        sources = {row["page_id"]: row["source"] for row in output.read("pages", part).to_pylist()}
        for page_id, own in read_pages(
            output, part, [*sources], lines=["baseline", "text"]
        ).items():
            if file := file_of.get(Path(sources[page_id]).stem):
                found[file] = own["lines"].to_pylist()
    return found, (whole.cpu_seconds - small.cpu_seconds) / len(file_of), whole.peak_mb
