"""Accuracy on every set of pages, from bare scans, beside the models of the first release."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

import inkbeam
from benchmarks.bench import Bench, print_table
from inkbeam.evaluation.metrics import EXACT_KINDS
from inkbeam.evaluation.report import Figures, evaluate
from inkbeam.output.folder import Output

SETS = {"known": "htr", "hands": "hands", "print": "print", "unseen": "unseen"}
# Their true lines run across columns, so they are given, and there is no line F.
GIVEN_LINES = ("bronod", "print-art")
_COLUMNS = {"line_f": ".3f", "greedy_page_cer": ".1%", "page_cer": ".1%"} | dict.fromkeys(
    EXACT_KINDS, ".0%"
)


def collections(bench: Bench, group: str, model: str, name: str) -> dict[str, Figures]:
    """Read a set with a model, and score each of its collections."""
    folders, figures = sorted(bench.data.glob(f"{group}/*/{bench.split}")), {}
    for given in (False, True):
        if chosen := [f for f in folders if (f.parent.name in GIVEN_LINES) == given]:
            output = bench.work / f"{name}-{group}{'-given' * given}"
            settings = inkbeam.Settings(model=model, lines_from_xml=given)
            inkbeam.run(chosen, output, settings, workers=1, refresh=True)
            for collection, row in evaluate(Output.open(str(output)), chosen)[
                "collections"
            ].items():
                figures[collection] = row | {"line_f": None} if given else row
    return dict(sorted(figures.items()))


def cells(rows: list[Figures], columns: list[str]) -> Iterator[str]:
    """The means of the collections that have each figure."""
    for column in columns:
        values = [row[column] for row in rows if row[column] is not None]
        yield format(np.mean(values), _COLUMNS[column]) if values else ""


def rows(bench: Bench, first: Path) -> Iterator[list[str]]:
    for name, group in SETS.items():
        now = collections(bench, group, "default", "bundled")
        then = collections(bench, group, str(first), "first")
        for label, names in [*((c, [c]) for c in now), (f"**{name}**", list(now))]:
            yield [
                label,
                *cells([now[c] for c in names], list(_COLUMNS)),
                *cells([then[c] for c in names], ["line_f", "page_cer"]),
            ]


def main() -> None:
    bench = Bench.from_command_line(__doc__)
    heading = ["collection", "line F", "page CER, greedy", "page CER", *EXACT_KINDS]
    heading += ["line F, 7005c21", "page CER, 7005c21"]
    print_table("Accuracy", heading, rows(bench, bench.first_models()))


if __name__ == "__main__":
    main()
