"""What `inkbeam adapt` gains on one unseen writer, with and without transcribed pages.

Models are kept in the work folder, so a killed run goes on from there.
"""

from collections.abc import Iterator, Sequence
from pathlib import Path

import inkbeam
from benchmarks.bench import Bench, measure_command, print_table
from inkbeam.evaluation.report import Figures, evaluate
from inkbeam.output.folder import Output

MINUTES = 9  # of training; drawing the sample and judging take less than one more
TRANSCRIBED_PAGES = 10


def scans_in(*folders: Path) -> list[Path]:
    return [p for folder in folders for p in sorted(folder.glob("*")) if p.suffix != ".xml"]


def scored(truth: Path, model: object, output: Path, given_lines: bool = False) -> Figures:
    settings = inkbeam.Settings(model=str(model), lines_from_xml=given_lines)
    inkbeam.run([truth], output, settings, workers=1, refresh=True)
    (figures,) = evaluate(Output.open(str(output)), [truth])["collections"].values()
    return figures


def made(model: Path, *command: object) -> str:
    """Run a command that writes a model, unless it has ended before. Gives its core-minutes."""
    if not (note := model.with_suffix(".took")).exists():
        used = measure_command(*command, "-o", model, "--threads", 1)
        note.write_text(f"{used.cpu_seconds / 60:.1f}")
    return note.read_text()


def adapted(scans: Sequence[Path], truth: Sequence[Path], model: Path) -> str:
    output = model.with_suffix(".out")
    if not model.exists():
        inkbeam.run(scans, output, workers=1)
        if truth:
            measure_command("import", output, *truth, "--checked")
    return made(model, "adapt", output, "--minutes", MINUTES)


def rows(bench: Bench) -> Iterator[list[object]]:
    zola, models = bench.data / "unseen" / "zola", bench.work.parent / "adapt"
    models.mkdir(exist_ok=True)
    scans, truth = scans_in(zola / "pool"), sorted(zola.glob("pool/*.xml"))[:TRANSCRIBED_PAGES]
    ways = {
        "adapt": lambda model: adapted(scans, [], model),
        "import-and-adapt": lambda model: adapted(scans, truth, model),
        "train": lambda model: made(
            model, "train", "recognizer", *truth, "--from", "default", "--minutes", MINUTES
        ),
    }
    start = scored(zola / bench.split, "default", bench.work / "zola")["page_cer"]
    yield ["nothing", "", f"{start:.1%}", ""]
    for name, make in ways.items():
        minutes = make(model := models / name)
        error = scored(zola / bench.split, model, bench.work / f"zola-{name}")["page_cer"]
        yield [name, minutes, f"{error:.1%}", f"{1 - error / start:.0%}"]


def main() -> None:
    heading = ["learning", "core-minutes", "page CER", "errors removed"]
    print_table("zola", heading, rows(Bench.from_command_line(__doc__)))


if __name__ == "__main__":
    main()
