"""Whether `inkbeam adapt` harms any collection of the sets.

It gets the scans that the bundled models never saw, and none of their text. They are few, which is
when self-training does most harm. Models are kept in the work folder.
"""

from collections.abc import Iterator

import inkbeam
from benchmarks.adapt import made, scans_in, scored
from benchmarks.bench import Bench, print_table
from benchmarks.sets import GIVEN_LINES, SETS
from inkbeam.models.folder import ModelFolder

STEPS = 150


def rows(bench: Bench) -> Iterator[list[object]]:
    (models := bench.work / "adapt-guard").mkdir(exist_ok=True)
    bundled = ModelFolder.named("default").fingerprint("recognizer")
    for truth in (
        f for s in SETS.values() for f in sorted(bench.data.glob(f"{s}/*/{bench.split}"))
    ):
        name, given = truth.parent.name, truth.parent.name in GIVEN_LINES
        model, output = models / name, models / f"{name}.out"
        before = scored(truth, "default", output, given)["page_cer"]
        settings = inkbeam.Settings(lines_from_xml=given)
        inkbeam.run(scans_in(truth.with_name("dev")), output, settings, workers=1)
        made(model, "adapt", output, "--steps", STEPS)
        after = scored(truth, model, models / f"{name}.after", given)["page_cer"]
        is_new = ModelFolder(model).fingerprint("recognizer") != bundled
        change = f"{100 * (after - before):+.2f}"
        yield [name, "new" if is_new else "kept", f"{before:.1%}", f"{after:.1%}", change]


def summary(rows: list[list[object]]) -> Iterator[list[object]]:
    for choice in ("kept", "new"):
        if changes := sorted((str(row[-1]) for row in rows if row[1] == choice), key=float):
            yield [choice, len(changes), changes[0], changes[-1]]


def main() -> None:
    heading = ["collection", "recogniser", "page CER before", "after", "points"]
    print_table("The guard", heading, each := list(rows(Bench.from_command_line(__doc__))))
    heading = ["recogniser", "collections", "best change of page CER, points", "worst"]
    print_table("In sum", heading, summary(each))


if __name__ == "__main__":
    main()
