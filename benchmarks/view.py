"""How quickly the viewer answers at 100,000 pages, beside DuckDB asking the same of the files.

The output is synthetic: the example pages over and over, in parts of 64, with drawn names.
"""

import argparse
import json
import shutil
import threading
import time
from collections.abc import Callable
from http.client import HTTPConnection
from pathlib import Path
from urllib.parse import urlencode

import duckdb
import numpy as np
import psutil
import pyarrow as pa
from playwright.sync_api import sync_playwright

import inkbeam
from benchmarks.bench import print_table
from inkbeam.output.folder import Output
from inkbeam.output.lookup.upkeep import update_lookups
from inkbeam.output.parquet import to_parquet
from inkbeam.schemas.records import short_hash
from inkbeam.storage import files
from inkbeam.viewer.server import Viewer

EXAMPLES = Path(__file__).parents[1] / "examples" / "pages"
PAGES_A_PART = 64
ENTITIES_A_PAGE = 26  # as on the real dev and test pages
REPEATS = 9
QUIET = ["background-networking", "component-update", "sync", "quic"]


def with_columns(table: pa.Table, **columns: object) -> pa.Table:
    for name, values in columns.items():
        field = table.schema.field(name)
        table = table.set_column(
            table.column_names.index(name), field, pa.array(values, field.type)
        )
    return table


def write_part(output: Output, examples: dict[str, pa.Table], number: int) -> None:
    """Only the tables that the viewer reads. The first part's scans exist."""
    random, serials = np.random.default_rng(number), np.arange(PAGES_A_PART) + number * PAGES_A_PART
    ids = np.array([short_hash(str(serial)) for serial in serials])
    pages = examples["pages"].take(serials % len(examples["pages"]))
    made_up = [f"/archive/volume-{serial // 400}/scan-{serial}.jpg" for serial in serials]
    tables = {
        "pages": with_columns(
            pages,
            page_id=ids,
            source=made_up if number else pages["source"].to_pylist(),
            confidence=random.beta(18, 2, PAGES_A_PART).astype(np.float32),
            metadata=[[("shelf_mark", f"RE/{s // 400}/{s % 400}")] for s in serials],
        )
    }
    for name in ("lines", "words", "entities"):
        owners = examples[name]["page_id"].to_numpy()
        places = [np.flatnonzero(owners == own) for own in pages["page_id"].to_pylist()]
        if name == "entities":
            places = [np.resize(own, ENTITIES_A_PAGE) for own in places]
        rows = examples[name].take(np.concatenate(places))
        tables[name] = with_columns(rows, page_id=ids.repeat([len(own) for own in places]))
    names = [f"Name {rank}" for rank in random.zipf(1.2, len(tables["entities"]))]
    tables["entities"] = with_columns(tables["entities"], value=names)
    for name, table in reversed(tables.items()):
        files.write(output.path(name, f"part-{number}.parquet"), to_parquet(table))


def milliseconds(work: Callable[[], object], repeats: int = 1) -> str:
    """The median CPU time, over all of this process's threads."""
    times = []
    for _ in range(repeats):
        started = time.process_time()
        work()
        times.append(time.process_time() - started)
    return f"{1000 * np.median(times):,.0f}"


def in_chromium(url: str) -> list[list[object]]:
    with sync_playwright() as playwright:
        flags = ["--no-first-run", *(f"--disable-{name}" for name in QUIET)]
        tab = playwright.chromium.launch(
            executable_path=shutil.which("chromium"), args=flags
        ).new_page()
        tab.goto(url)
        tab.wait_for_selector(".line")
        times = []
        for _ in range(REPEATS):
            old, started = tab.query_selector(".line"), time.monotonic()
            with tab.expect_response("**/scan?*"):
                tab.keyboard.press("ArrowRight")
            old.wait_for_element_state("hidden")
            times.append(time.monotonic() - started)
        return [["turning a page in Chromium, wall time", f"{1000 * np.median(times):.0f}", ""]]


def measure(viewer: Viewer, output: Output, add_part: Callable[[], None]) -> list[list[object]]:
    connection, database = (
        HTTPConnection(*viewer.server_address),
        duckdb.connect(config={"threads": 1}),
    )

    def ask(path: str, **fields: object) -> Callable[[], bytes]:
        def answer() -> bytes:
            connection.request("GET", f"{path}?{urlencode(fields)}")
            body = (reply := connection.getresponse()).read()
            assert reply.status == 200, body
            return body

        return answer

    def sql(*queries: str) -> Callable[[], object]:
        tables = {
            name: f"'{output.path(name)}/*.parquet'"
            for name in ("pages", "lines", "words", "entities")
        }
        return lambda: [database.execute(query.format(**tables)).fetchall() for query in queries]

    start = milliseconds(lambda: [ask(f"/api/{name}")() for name in ("summary", "pages")])
    count = milliseconds(ask("/api/entities"))
    middle = last_serial(output) // 2
    marks = (f"re/{volume}/3" for volume in range(10, 100))  # a filter's answer is kept
    page_id, top = short_hash("2"), json.loads(ask("/api/entities")())["rows"][0]
    cases = {
        "a page with its words and entities": (
            ask("/api/page", page=page_id),
            sql(
                *(
                    f"from {{{t}}} where page_id = '{page_id}'"
                    for t in ("lines", "words", "entities")
                )
            ),
        ),
        "its scan": (ask("/scan", page=page_id, side=2400), None),
        "pages from the middle of the list": (
            ask("/api/pages", offset=middle),
            sql(f"select source from {{pages}} order by source limit 50 offset {middle}"),
        ),
        "pages by a new shelf mark": (
            lambda: ask("/api/pages", filter=next(marks))(),
            sql("select source from {pages} where metadata['shelf_mark'] ilike '%re/12/3%'"),
        ),
        "least confident pages": (
            ask("/api/review"),
            sql("select source from {pages} order by confidence limit 50"),
        ),
        "entities by count": (
            ask("/api/entities", type="PER"),
            sql(
                "select value, count(*) n from {entities} where type = 'PER'"
                " group by 1 order by n desc limit 50"
            ),
        ),
        "mentions of the most frequent": (
            ask("/api/mentions", type=top["type"], name=top["name"]),
            sql(f"select count(*) from {{entities}} where value = '{top['name']}'"),
        ),
    }
    rows = [[name, milliseconds(ours, REPEATS)] for name, (ours, _) in cases.items()]
    add_part()
    after = [milliseconds(ask("/api/page", page=short_hash(str(last_serial(output)))))]
    after.append(milliseconds(ask("/api/mentions", type=top["type"], name=top["name"])))
    print(f"Memory: {psutil.Process().memory_info().rss / 1e6:,.0f} MB")
    for row, (_, theirs) in zip(rows, cases.values(), strict=True):
        row.append(milliseconds(theirs) if theirs else "")
    return [
        ["start: the summary and the first list", start, ""],
        ["first look at the entities", count, ""],
        *rows,
        ["a page, just after a run added a part", after[0], ""],
        ["mentions, likewise", after[1], ""],
    ]


def last_serial(output: Output) -> int:
    return len(output.parts("pages")) * PAGES_A_PART - 1


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--pages", type=int, default=100_000)
    parser.add_argument("--work", type=Path, default=Path("out/bench"))
    given, _ = parser.parse_known_args()
    inkbeam.run([EXAMPLES], given.work / "view-examples", workers=1)
    source = Output.open(str(given.work / "view-examples"))
    examples = {
        name: pa.concat_tables(source.scan(name))
        for name in ("pages", "lines", "words", "entities")
    }
    output, parts = (
        Output.create(str(given.work / f"view-{given.pages}")),
        -(-given.pages // PAGES_A_PART),
    )
    for name in examples:
        files.delete(output.path(name, f"part-{parts}.parquet"))
    for number in range(len(output.parts("pages")), parts):
        write_part(output, examples, number)
    update_lookups(output)
    with Viewer.open(output, 0) as viewer:
        threading.Thread(target=viewer.serve_forever, daemon=True).start()
        rows = measure(viewer, output, lambda: write_part(output, examples, parts))
        rows += in_chromium(f"{viewer.url}#page={short_hash('2')}")
        viewer.shutdown()
    title = f"{parts * PAGES_A_PART:,} pages in {parts:,} parts, CPU-ms"
    print_table(title, ["request", "viewer", "DuckDB"], rows)


if __name__ == "__main__":
    main()
