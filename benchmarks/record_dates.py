"""Records' own dates and serial numbers from bare scans, without and with `--form`.

The truth is `labels/record_dates.tsv`, which is model-labelled. A true line is paired with the
found line that lies along most of it. A true record is the found record that holds the first line
of its text; one that is not found counts as wrong. No manifest is given.

A record's date is exact if `date_min` and `date_max` both are. A serial number is wrong if the line
paired with it has other figures. Date cells are the true lines that read as a date or a ditto mark
and are paired with a line in one of the form's columns of dates; one is wrong if that line's cell
reads as another date or as none. The other paired lines of rows count their characters' edits.
"""

import csv
import re
import time
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
from rapidfuzz.distance import Levenshtein

import inkbeam
from benchmarks.bench import Bench, print_table
from inkbeam.decoding.decoders import cached_decoder
from inkbeam.decoding.page import decode_page
from inkbeam.entities.registers.constraints import IndexedForm
from inkbeam.entities.registers.page_records import draft_records, finish_records
from inkbeam.entities.registers.partial_dates import read_cell
from inkbeam.formats.folding import fold_transcription
from inkbeam.formats.forms import read_form
from inkbeam.formats.groundtruth import parse_truth
from inkbeam.layout.table_records import Role
from inkbeam.output.folder import Output
from inkbeam.output.from_rows import stored_outcomes
from inkbeam.schemas.geometry import Array
from inkbeam.schemas.records import Page

LABELS = Path(__file__).parent / "labels" / "record_dates.tsv"
FORMS = {
    "htr/lectaurep-repertoires": "notary-repertory.toml",
    "unseen/lectaurep-mariages": "separations.toml",
}


def form_of(collection: str) -> IndexedForm:
    path = Path(__file__).parents[1] / "examples" / "forms" / FORMS[collection]
    return IndexedForm.of(read_form(str(path)))


def labels_of(page: Page) -> list[dict[str, str]]:
    name = str(Path(page.ticket.source.name).with_suffix(""))
    with LABELS.open(encoding="utf-8") as file:
        return [row for row in csv.DictReader(file, delimiter="\t") if name.endswith(row["page"])]


def along(baseline: Array, page: Page) -> int | None:
    """The found line that shares the most of a true line's length, within half a line's height."""
    shares = []
    for line in page.lines:
        own = line.shape.baseline
        left, right = max(own[0, 0], baseline[0, 0]), min(own[-1, 0], baseline[-1, 0])
        heights = [np.interp((left + right) / 2, *points.T) for points in (own, baseline)]
        shares.append((right - left) * (abs(heights[0] - heights[1]) < line.shape.height / 2))
    return int(np.argmax(shares)) if max(shares, default=0) > 0 else None


def count(page: Page, form: IndexedForm, use_form: bool) -> Counter[str]:
    xml = Path(page.ticket.source.name).with_suffix(".xml")
    truth = {line.id: line for line in parse_truth(xml.read_bytes(), str(xml)).lines}
    found = {key: along(line.baseline, page) for key, line in truth.items()}
    read, drafts = draft_records(page, form if use_form else None)
    homes = {n: record for record in finish_records(read, drafts, ()) for n in record.lines}
    texts = {key: "" if n is None else read.readings[n].text for key, n in found.items()}

    def cell_with(line: int | None) -> str:
        record = homes[line or 0]
        return record.cells[record.columns[record.lines.index(line or 0)] or 0]

    counts = Counter[str]()
    for label in labels_of(page):
        record = homes.get(found[label["text_line"]])
        dates = (str(record.date_min), str(record.date_max)) if record else ("None", "None")
        counts["records"] += 1
        counts["exact"] += dates == (label["date_min"], label["date_max"])
        counts["wrong year"] += dates[0][:4] not in ("None", label["date_min"][:4])
        counts["undated"] += dates[0] == "None"
        figures = (
            re.sub("[^0-9]", "", text) for text in (texts[label["number_line"]], label["number"])
        )
        counts["serial errors"] += len(set(figures)) > 1
    # Both methods are scored on the same lines, which the form's columns sort.
    kinds = {
        n: "text" if column is None else form.form.columns[column].holds
        for draft in draft_records(page, form)[1]
        if draft.layout.role is Role.ROW and draft.on_form
        for n, column in zip(draft.layout.lines, draft.layout.columns, strict=True)
    }
    for key, line in truth.items():
        text, kind = fold_transcription(line.text), kinds.get(found[key], "serial")
        if kind == "date" and (dates := read_cell(text, "fr")):
            counts["date cells"] += 1
            counts["date errors"] += read_cell(cell_with(found[key]), "fr") != dates
        elif kind != "serial":
            counts["characters"] += len(text)
            counts["edits"] += Levenshtein.distance(text, texts[key])
    return counts


def rows_for(collection: str, pages: Sequence[Page]) -> Iterable[list[object]]:
    form = form_of(collection)
    for use_form in (False, True):
        own = sum((count(page, form, use_form) for page in pages), Counter[str]())
        started = time.process_time()
        for page in pages:
            finish_records(*draft_records(page, form if use_form else None), ())
        cost = 1000 * (time.process_time() - started) / len(pages)
        shares = (f"{own[name] / max(1, own['records']):.1%}" for name in ("exact", "wrong year"))
        yield [
            collection.partition("/")[2],
            "yes" if use_form else "no",
            own["records"],
            *shares,
            own["undated"],
            own["serial errors"],
            f"{own['date errors']} of {own['date cells']}",
            f"{own['edits']} of {own['characters']}",
            f"{cost:.1f}",
        ]


HEADING = ["collection", "form", "records", "exact day", "wrong year", "undated", "wrong numbers"]
HEADING += ["wrong date cells", "edits in other cells", "ms a page"]


def main() -> None:
    bench = Bench.from_command_line(__doc__)
    folders = [bench.data / collection / bench.split for collection in FORMS]
    inkbeam.run(folders, bench.work / "record-dates", workers=1, refresh=True)
    output, decoder = (
        Output.open(str(bench.work / "record-dates")),
        cached_decoder(inkbeam.Settings()),
    )
    pages = defaultdict(list)
    for part in output.parts("pages"):
        for page in stored_outcomes(output, part):
            if isinstance(page, Page):
                collection = next(own for own in FORMS if own in page.ticket.source.name)
                pages[collection].append(decode_page(page, decoder))
    rows = (row for collection in FORMS for row in rows_for(collection, pages[collection]))
    print_table("Records' dates and cells", HEADING, rows)


if __name__ == "__main__":
    main()
