"""Accuracy on the images of single lines: each read whole, and searched for lines as a page."""

import inkbeam
from benchmarks.bench import Bench, print_table
from inkbeam.evaluation.report import Figures, evaluate
from inkbeam.output.folder import Output


def figures(bench: Bench, whole: bool) -> dict[str, Figures]:
    folders = sorted(bench.data.glob(f"lines/*/{bench.split}"))
    output = bench.work / f"lines{'-whole' * whole}"
    inkbeam.run(folders, output, inkbeam.Settings(lines_from_xml=whole), workers=1, refresh=True)
    report = evaluate(Output.open(str(output)), folders)
    return {**report["collections"], "mean": report["mean"]}


def main() -> None:
    bench = Bench.from_command_line(__doc__)
    whole, found = figures(bench, whole=True), figures(bench, whole=False)
    print_table(
        "Line images",
        ["collection", "lines", "line CER, greedy", "line CER", "line WER", "CER, read as a page"],
        (
            [
                name,
                own["pages"],
                *(f"{own[key]:.1%}" for key in ("greedy_page_cer", "line_cer", "line_wer")),
                f"{found[name]['line_cer']:.1%}",
            ]
            for name, own in whole.items()
        ),
    )


if __name__ == "__main__":
    main()
