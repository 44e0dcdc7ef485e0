"""What correcting one line costs, and a portal's search of one volume.

The output is the pages over and over under new ids, as a run leaves it and as one compacted part.
"""

import statistics
import time
from email.message import Message
from itertools import cycle

import pyarrow as pa

import inkbeam
from benchmarks.bench import Bench, print_table
from benchmarks.search import page_tables, write_parts
from inkbeam.corrections.editing import correct_line
from inkbeam.export.iiif_search import ROUTE, search_address
from inkbeam.output.edits import with_column
from inkbeam.output.folder import Output
from inkbeam.schemas.records import page_id_of
from inkbeam.transaction import write_transaction
from inkbeam.viewer.content_search import ContentSearch, Portal

PAGES, VOLUME_PAGES, SCANS, EDITS = 2048, 256, 6, 5
Tables = dict[str, pa.Table]


def renamed(page: Tables, number: int) -> Tables:
    source = f"/{number // VOLUME_PAGES}/{number:06}.jpg"
    page = page | {"pages": with_column(page["pages"], "source", [source])}
    page_id = page_id_of(source, None, 0)
    return {
        name: with_column(rows, "page_id", [page_id] * len(rows)) for name, rows in page.items()
    }


def measure(output: Output, pages: list[Tables]) -> list[str]:
    with write_transaction(output.root):  # builds the index
        pass
    edits, searches = [], []
    for page in pages[:: len(pages) // (EDITS + 1)][: EDITS + 1]:
        line = max(page["lines"].to_pylist(), key=lambda row: len(row["text"]))
        began = time.process_time()
        correct_line(output, line["page_id"], line["line"], f"{line['text']} Wałęsa", line["text"])
        edits.append(time.process_time() - began)
    assert len(inkbeam.search(output.root, "Walesa", min_score=1)) == len(edits)
    search, headers = ContentSearch(output, Portal()), Message()
    headers["Host"] = "localhost"
    for word in ("Marie", "Paris", "Dupont", "de", "Louis", "testament"):
        began = time.process_time()
        answer = search.answer(f"{search_address(ROUTE, 'folder', '/3')}?q={word}", headers)
        searches.append(time.process_time() - began)
        assert answer and answer[0].status == 200
    # The first of each loads the models and kernels.
    return [f"{statistics.median(own[1:]):.2f} ({max(own[1:]):.2f})" for own in (edits, searches)]


def main() -> None:
    bench = Bench.from_command_line(__doc__)
    scans = bench.scans[:: len(bench.scans) // SCANS][:SCANS]
    inkbeam.run(scans, bench.work / "to-correct", workers=1, refresh=True)
    read = cycle(page_tables(Output.open(str(bench.work / "to-correct"))))
    pages = [renamed(next(read), number) for number in range(PAGES)]
    print(f"{PAGES:,} pages, {sum(len(page['lines']) for page in pages):,} lines")
    rows = [
        [f"{size:,}", *measure(write_parts(pages, bench.fresh(f"parts-{size}"), size), pages)]
        for size in (64, PAGES)
    ]
    print_table("CPU-seconds, median (most)", ["pages a part", "edit", "search"], rows)


if __name__ == "__main__":
    main()
