"""`inkbeam eval`."""

import json
from pathlib import Path, PurePath
from typing import Annotated, Any

import typer

from inkbeam.cli import options
from inkbeam.cli.console import counted, say

_COLUMNS = {
    "pages": ("pages", "d"),
    "line_f": ("line F", ".3f"),
    "page_cer": ("page CER", ".1%"),
    "page_wer": ("page WER", ".1%"),
    "line_cer": ("line CER", ".1%"),
    "line_wer": ("line WER", ".1%"),
    "extra_lines": ("extra", ".1f"),
}


def command(
    output: options.Stored,
    truth: Annotated[
        list[Path],
        typer.Option(
            metavar="DIR", help="ALTO, PAGE or .gt.txt files named as the scans. May be repeated."
        ),
    ],
    as_json: options.Json = False,
) -> None:
    """Score an output against ground truth, by page and by collection."""
    from inkbeam.evaluation.metrics import EXACT_KINDS
    from inkbeam.evaluation.report import evaluate
    from inkbeam.output.folder import Output
    from inkbeam.output.integrity import require_whole

    require_whole(stored := Output.open(output))
    report = evaluate(stored, truth)
    for left_out in report["unusable_truth"]:
        say("Left out {file}: {reason}.".format_map(left_out))
    if as_json:
        print(json.dumps(report, indent=1))
        return
    pages = [
        (f"{page['collection']}/{PurePath(page['source']).name}", page) for page in report["pages"]
    ]
    _print_table("page", pages)
    print()
    _print_table("collection", [*report["collections"].items(), ("mean", report["mean"])])
    mean = report["mean"]
    if exact := [f"{kind} {mean[kind]:.0%}" for kind in EXACT_KINDS if mean[kind] is not None]:
        say(f"Read exactly: {', '.join(exact)}.")
    if report["mean"]["line_cer"] is None:
        say("Line CER and WER need the true lines: run with --lines-from-xml.")
    if failed := report["mean"]["failed"]:
        say(f"{counted(failed, 'failed page')} counted as wholly wrong.")
    if corrected := report["corrected_pages"]:
        say(f"{counted(corrected, 'page')} had been corrected, which flatters the model.")
    if left := mean["untranscribed_lines"]:
        say(f"Left out {counted(left, 'true line')} with no text.")
    if left := report["pages_without_truth"]:
        say(f"Left out {counted(left, 'page')} with no ground truth.")
    if left := report["truth_without_page"]:
        say(f"Left out {counted(left, 'file')} of ground truth with no page in the output.")


def _print_table(heading: str, rows: list[tuple[str, dict[str, Any]]]) -> None:
    width = max(len(heading), *(len(name) for name, _ in rows))
    print(heading.ljust(width) + "".join(f"{title:>10}" for title, _ in _COLUMNS.values()))
    for name, figures in rows:
        cells = (
            "-" if figures[key] is None else format(figures[key], style)
            for key, (_, style) in _COLUMNS.items()
        )
        print(name.ljust(width) + "".join(f"{cell:>10}" for cell in cells))
