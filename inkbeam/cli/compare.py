"""`inkbeam compare`."""

import json
from collections.abc import Iterator
from typing import Annotated, Any

import typer

from inkbeam.cli import options
from inkbeam.cli.console import counted, progress_bar
from inkbeam.cli.listings import aligned, group_labels, model_lines, share
from inkbeam.formats.printing import printable

_MAX_TEXT_LENGTH = 160
_RECIPES_SHOWN = 5
Figures = dict[str, Any]


def command(
    old: Annotated[str, typer.Argument(metavar="OLD", help="The output that you have.")],
    new: Annotated[
        str, typer.Argument(metavar="NEW", help="Another reading of its scans, or of a sample.")
    ],
    as_json: options.Json = False,
    group_by: Annotated[
        str, typer.Option(metavar="KEY", help="Compare by `folder`, or by a manifest's column.")
    ] = "folder",
    limit: Annotated[
        int, typer.Option(metavar="N", min=1, help="Print the N collections that changed most.")
    ] = 20,
) -> None:
    """Show what a new model changed, by collection, with examples."""
    from inkbeam.evaluation.comparison.report import compare
    from inkbeam.output.folder import Output

    with progress_bar("Comparing") as show:
        report = compare(
            Output.open(old),
            Output.open(new),
            group_by,
            lambda done, total: show(done, total, f"{done:,}/{total:,} pages", None),
        )
    if as_json:
        print(json.dumps(report, indent=1))
    else:
        print("\n".join(map(printable, _lines(report, limit))))


def _lines(report: Figures, limit: int) -> Iterator[str]:
    for name in ("old", "new"):
        side = report[name]
        yield f"{name.upper()} is {side['output']}: {counted(side['pages'], 'page')}."
        for recipe, pages in list(side["recipes"].items())[:_RECIPES_SHOWN]:
            yield f"  {pages:>7,}  {recipe}"
            yield from (f"{'':13}{line}" for line in model_lines(side["models"][recipe]))
    yield ""
    yield from _totals(report["total"])
    met = [c for c in report["collections"] if c["pages"]["both"] or any(c["failed"].values())]
    if not met:
        return
    met.sort(key=lambda own: (-own["failed"]["new"], -(own["characters"]["changed"] or 0)))
    heading, labels = group_labels(report["group_by"], [own["collection"] for own in met[:limit]])
    shown = list(zip(met, labels, strict=False))
    yield from ("", f"By {heading}:")
    yield from _table(shown, bool(report["total"]["corrected"]["lines"]))
    if rest := len(met) - len(shown) + report["collections_left_out"]:
        yield f"  and {rest:,} more: see --limit and --json"
    if apart := len(report["collections"]) - len(met):
        yield f"  and {apart:,} with no page in both"
    for own, label in shown:
        yield from ("", f"{label}:") if own["examples"] else ()
        for example in own["examples"]:
            yield from _example(example)


def _totals(total: Figures) -> Iterator[str]:
    pages, lines, failed = total["pages"], total["lines"], total["failed"]
    yield (
        f"Pages: {pages['both']:,} in both, of which {pages['changed']:,} changed;"
        f" {pages['only_old']:,} only in OLD, {pages['only_new']:,} only in NEW."
    )
    if pages["other_scan"]:
        yield f"The scan itself has changed for {counted(pages['other_scan'], 'page')}."
    if any(failed.values()):
        yield "Failed: {new:,} only in NEW, {old:,} only in OLD, {both:,} in both.".format_map(
            failed
        )
    if not pages["both"]:
        if not any(failed.values()):
            yield "Nothing to compare: pages pair by their ids, or by their scans' checksums."
        return
    yield (
        f"Changed: {share(total['characters']['changed'])} of the characters,"
        f" in {share(lines['changed'])} of {counted(lines['count'], 'line')}."
    )
    yield "Lines: {found:,} found, {lost:,} lost, {cut_differently:,} cut differently.".format_map(
        lines
    )
    yield f"Confidence: {_before_and_after(*total['confidence'].values())}."
    yield "Entities: {kept:,} kept, {gained:,} gained, {lost:,} lost.".format_map(total["entities"])
    corrected = total["corrected"]
    if count := corrected["lines_with_old_reading"]:
        yield f"CER against {counted(count, 'line')} that people corrected: {_errors(corrected)}."
    if corrected["lines"] > count:
        yield (
            f"CER of NEW against all {counted(corrected['lines'], 'corrected line')}:"
            f" {share(corrected['new_cer'])}. Of some, OLD's reading was not kept."
        )


def _table(shown: list[tuple[Figures, str]], has_truth: bool) -> Iterator[str]:
    titles = ["both", "only OLD", "only NEW", "failed", "characters", "lines", "confidence"]
    rows = [
        [
            *(f"{own['pages'][name]:,}" for name in ("both", "only_old", "only_new")),
            " > ".join(f"{own['failed'][s] + own['failed']['both']:,}" for s in ("old", "new")),
            share(own["characters"]["changed"]),
            share(own["lines"]["changed"]),
            _before_and_after(own["confidence"]["old"], own["confidence"]["new"], ">"),
            "+{gained:,} -{lost:,}".format_map(own["entities"]),
            *([_errors(own["corrected"], ">")] if has_truth else []),
            label,
        ]
        for own, label in shown
    ]
    return aligned([[*titles, "entities", *["CER"] * has_truth, ""], *rows])


def _errors(corrected: Figures, word: str = "before, and now") -> str:
    if not corrected["lines_with_old_reading"]:
        return _before_and_after(None, corrected["new_cer"], word)
    return _before_and_after(corrected["old_cer_on_those"], corrected["new_cer_on_those"], word)


def _before_and_after(old: float | None, new: float | None, word: str = "before, and now") -> str:
    return "-" if new is None else f"{share(old)} {word} {share(new)}"


def _example(example: Figures) -> Iterator[str]:
    from inkbeam.output.groups import scan_name

    place = scan_name(example["source"]) + f", frame {example['frame']}" * bool(example["frame"])
    if "reason" in example:
        yield f"  {example['kind']}: {place}: {example['reason']}"
        return
    line, *_ = example["old"]["lines"] or example["new"]["lines"]
    yield f"  {example['kind']}: {place}, line {line}"
    for name in ("old", "new"):
        sure = "" if (own := example[name]["confidence"]) is None else f"{own:.0%}"
        yield f"    {name.upper()} {sure:>4}  {_cut(example[name]['text']) or '(no line)'}"
    if example["corrected"]:
        yield f"    a person  {_cut(example['corrected'])}"


def _cut(text: str) -> str:
    return text if len(text) <= _MAX_TEXT_LENGTH else f"{text[:_MAX_TEXT_LENGTH]}..."
