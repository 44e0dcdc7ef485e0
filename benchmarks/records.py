"""Where records start on the register pages that tag each deed's `First_line`.

Lines are our own segmenter's. A tag marks one line in a deed's column of text, so a record's start
is its topmost line in that column: within the median left and right ends of the page's tagged
lines. A start is right if its middle is within half a line pitch, up or down, of a tagged baseline;
one to one. Records with no line in that column, and those that start on a line tagged `printed`
or `Main_date`, are not deeds and are left out. Every other start counts, that of a deed which
carries on from the page before too.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from lxml import etree

import inkbeam
from benchmarks.bench import Bench, print_table
from inkbeam.entities.dates import is_date_heading
from inkbeam.formats.groundtruth import parse_truth
from inkbeam.layout.polylines import length, page_pitch, points_at
from inkbeam.layout.table_records import RecordLayout, find_records
from inkbeam.output.folder import Output
from inkbeam.output.page_rows import points_of
from inkbeam.schemas.geometry import Array, LineShape

REGISTERS = "lectaurep-repertoires"


@dataclass(frozen=True)
class ReadPage:
    xml: Path
    shapes: list[LineShape]
    texts: list[str]


def read_pages(output: Output) -> Iterator[ReadPage]:
    for part in output.parts("pages"):
        sizes = output.read("posteriors", part, ["page_id", "line", "line_height", "advance"])
        lines = output.read("lines", part).to_pandas().merge(sizes.to_pandas()).sort_values("line")
        for page in output.read("pages", part, ["page_id", "source"]).to_pylist():
            own = lines[lines.page_id == page["page_id"]]
            shapes = [
                LineShape(
                    points_of(r.baseline), points_of(r.polygon), r.line_height, r.advance, r.region
                )
                for r in own.itertuples()
            ]
            yield ReadPage(Path(page["source"]).with_suffix(".xml"), shapes, list(own.text))


def tagged(xml: Path, *labels: str) -> list[Array]:
    """The baselines of an ALTO file's lines that have one of these tags."""
    tree = etree.parse(xml)
    tags = {tag.get("ID") for tag in tree.iter("{*}OtherTag") if tag.get("LABEL") in labels}
    ids = {line.get("ID") for line in tree.iter("{*}TextLine") if line.get("TAGREFS") in tags}
    return [
        line.baseline for line in parse_truth(xml.read_bytes(), str(xml)).lines if line.id in ids
    ]


def by_layout(page: ReadPage) -> list[RecordLayout]:
    return find_records(page.shapes, page.texts, is_date_heading)


def by_region(page: ReadPage) -> list[RecordLayout]:
    regions = np.array([shape.region for shape in page.shapes])
    groups = [tuple(np.flatnonzero(regions == region)) for region in np.unique(regions)]
    return [RecordLayout(lines, (None,) * len(lines), None) for lines in groups]


def count_starts(page: ReadPage, records: Sequence[RecordLayout]) -> tuple[int, int, int]:
    """Right, found and true starts."""
    true, others = tagged(page.xml, "First_line"), tagged(page.xml, "printed", "Main_date")
    truth = parse_truth(page.xml.read_bytes(), str(page.xml))
    reach = (page_pitch([line.baseline for line in truth.lines]) or 0) / 2
    left, right = np.median([(line[:, 0].min(), line[:, 0].max()) for line in true], axis=0)
    middles = [points_at(s.baseline, np.array([length(s.baseline) / 2]))[0] for s in page.shapes]

    def lies_on(lines: Sequence[Array], x: float, y: float) -> set[int]:
        heights = (np.interp(x, *line[np.argsort(line[:, 0])].T) for line in lines)
        return {n for n, height in enumerate(heights) if abs(height - y) <= reach}

    matched: set[int] = set()
    found = 0
    for record in records:
        if inside := [middles[n] for n in record.lines if left <= middles[n][0] <= right]:
            x, y = min(inside, key=lambda point: point[1])
            hits = lies_on(true, x, y)
            matched.update(sorted(hits - matched)[:1])
            found += bool(hits) or not lies_on(others, x, y)
    return len(matched), found, len(true)


def figures(
    pages: Sequence[ReadPage], method: Callable[[ReadPage], list[RecordLayout]]
) -> list[str]:
    right, found, true = np.sum([count_starts(page, method(page)) for page in pages], axis=0)
    shares = right / max(found, 1), right / true, 2 * right / (found + true)
    return [str(true), *(f"{share:.3f}" for share in shares)]


def is_table(records: Sequence[RecordLayout]) -> bool:
    return any(column is not None for record in records for column in record.columns)


def main() -> None:
    bench = Bench.from_command_line(__doc__)
    inkbeam.run(bench.folders, bench.work / "found", workers=1, refresh=True)
    pages = list(read_pages(Output.open(str(bench.work / "found"))))
    registers = [page for page in pages if page.xml.parents[1].name == REGISTERS]
    prose = [page for page in pages if page.xml.parents[1].name != REGISTERS]
    scored = [page for page in registers if tagged(page.xml, "First_line")]
    methods = {"a record is a region": by_region, "find_records": by_layout}
    print_table(
        f"Where records start, on {len(scored)} register pages",
        ["method", "deeds", "precision", "recall", "F"],
        ([name, *figures(scored, method)] for name, method in methods.items() if scored),
    )
    rows = (
        [name, len(group), sum(is_table(by_layout(page)) for page in group)]
        for name, group in (("registers", registers), ("others", prose))
    )
    print_table("Tables", ["kind", "pages", "taken for tables"], rows)


if __name__ == "__main__":
    main()
