"""Exports every page in every format, and has programs that we did not write read it back.

Then it times a repeated export of 10,000 pages, and measures the memory for a volume's PDF.
Needs `pdftotext`, and dinglehopper in the Python that DINGLEHOPPER_PYTHON names (default: this).
"""

import json
import os
import subprocess
import sys
import time
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path

import pyarrow as pa
from lxml import etree

import inkbeam
from benchmarks.bench import Bench, measure_command, print_table
from inkbeam.export.folder import Request, export
from inkbeam.output.edits import with_column
from inkbeam.output.folder import Output
from inkbeam.output.parquet import among, join_to_parquet
from inkbeam.schemas.records import page_id_of
from inkbeam.schemas.tables import SCHEMAS
from inkbeam.storage import files

_OF_PAGES = ("pages", "lines", "words", "entities", "records", "posteriors", "persons")
# Title, request and schema.
_XML = [
    ("ALTO 4.4", Request(format="alto"), "alto-4-4.xsd"),
    ("ALTO 4.2, with images", Request(format="alto", with_images=True), "alto-4-2.xsd"),
    ("PAGE 2019", Request(format="page"), "pagecontent-2019-07-15.xsd"),
    ("PAGE 2013", Request(format="transkribus"), "pagecontent-2013-07-15.xsd"),
]
# dinglehopper normalises what it reads, so the tables' text is given the same treatment.
_PEER = """
import json, sys
from dinglehopper.extracted_text import normalize_sbb
from dinglehopper.ocr_files import extract
print(sum(
    all(extract(path, textequiv_level=level).text == normalize_sbb(text)
        for level in ("region", "line"))
    for path, text in json.load(sys.stdin).items()
))
"""


class _LocalXlink(etree.Resolver):
    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def resolve(self, url, _, context):
        if url.endswith("xlink.xsd"):
            return self.resolve_filename(str(self._folder / "xlink.xsd"), context)
        return None


def load_schema(path: Path) -> etree.XMLSchema:
    parser = etree.XMLParser(no_network=True)
    parser.resolvers.add(_LocalXlink(path.parent))
    return etree.XMLSchema(etree.parse(path, parser))


def pdf_text(path: Path, *flags: str) -> str:
    command = ["pdftotext", "-enc", "UTF-8", *flags, str(path), "-"]
    return subprocess.run(command, capture_output=True, check=True, encoding="utf-8").stdout


class Repeated:
    """An output of some pages again and again, under new names, in folders of 100."""

    def __init__(self, pages: Output, folder: Path) -> None:
        self.output, self._scans, self.count = Output.create(str(folder / "out")), folder, 0
        tables = {name: pa.concat_tables(pages.scan(name)) for name in _OF_PAGES}
        frames = tables["posteriors"]
        for name in ("counts", "labels", "costs"):  # no export reads them, and they pack slowly
            frames = with_column(frames, name, [None] * len(frames))
        tables["posteriors"] = frames
        self._pages = [
            {name: rows.filter(among(rows["page_id"], [own])) for name, rows in tables.items()}
            for own in tables["pages"]["page_id"].to_pylist()
        ]

    def add(self, count: int) -> None:
        """Add pages in parts of 64, as a run does."""
        numbers, self.count = range(self.count, self.count + count), self.count + count
        for start in range(0, count, 64):
            pages = list(map(self._page, numbers[start : start + 64]))
            for name in _OF_PAGES:
                self._write(name, f"{numbers[start]:07}", [page[name] for page in pages])

    def compact(self) -> None:
        for name in _OF_PAGES:
            parts = self.output.parts(name)
            self._write(name, f"all-{self.count}", self.output.scan(name))
            for part in parts:
                files.delete(self.output.path(name, part))

    def _page(self, number: int) -> dict[str, pa.Table]:
        page = self._pages[number % len(self._pages)]
        scan = self._scans / f"box {number // 100}" / f"{number}.jpg"
        scan.parent.mkdir(exist_ok=True)
        scan.symlink_to(page["pages"]["source"][0].as_py())
        page = page | {"pages": with_column(page["pages"], "source", [str(scan)])}
        page["pages"] = with_column(page["pages"], "metadata", [[("volume", "one")]])
        page_id = [page_id_of(str(scan), None, 0)]
        return {name: with_column(own, "page_id", page_id * len(own)) for name, own in page.items()}

    def _write(self, table: str, part: str, pieces: Iterable[pa.Table]) -> None:
        data, _ = join_to_parquet(pieces, SCHEMAS[table])
        files.write(self.output.path(table, f"{part}.parquet"), data)


def again_rows(large: Repeated, folder: Path, *flags: str) -> Iterator[list[object]]:
    """Export with the command, start-up included; then again, each time after one new page."""
    command = ["export", large.output.root, "-o", folder, "--workers", 1, *flags]
    first = None
    for title in ("first", "again", "again, just compacted", "again, compacted before"):
        if first:
            if title.endswith("just compacted"):
                large.compact()
            large.add(1)
        usage = measure_command(*command)
        first = first or usage
        shares = usage.cpu_seconds / first.cpu_seconds, usage.seconds / first.seconds
        yield [
            title,
            f"{usage.cpu_seconds:.1f}",
            *map("{:.1%}".format, shares),
            f"{usage.peak_mb:.0f}",
        ]


def volume_rows(pages: Output, folder: Path) -> Iterator[list[object]]:
    """Export one PDF of all the pages."""
    large = Repeated(pages, folder)
    for count in (100, 1000):
        large.add(count - large.count)
        flags = ["--format", "pdf", "--group-by", "volume", "-o", folder / str(count)]
        usage = measure_command("export", large.output.root, *flags)
        size = (folder / str(count) / "one.pdf").stat().st_size
        yield [count, f"{size / 1e6:.0f}", f"{usage.cpu_seconds:.1f}", f"{usage.peak_mb:.0f}"]


def main() -> None:
    bench = Bench.from_command_line(__doc__)
    inkbeam.run(bench.folders, bench.work / "found", workers=1, refresh=True)
    output = Output.open(str(bench.work / "found"))
    pages = [row for part in output.scan("pages", ["source", "text"]) for row in part.to_pylist()]
    texts = {Path(page["source"]).stem: page["text"] for page in pages}

    def exported(request: Request, suffix: str) -> tuple[dict[Path, str], str]:
        folder, started = bench.fresh("export"), time.process_time()
        export(output, str(folder), request)
        cost = f"{1000 * (time.process_time() - started) / len(pages):.0f}"
        return {path: texts[path.stem] for path in folder.rglob(f"*.{suffix}")}, cost

    def xml_rows() -> Iterator[list[object]]:
        peer = [os.environ.get("DINGLEHOPPER_PYTHON", sys.executable), "-c", _PEER]
        for title, request, schema_name in _XML:
            written, cost = exported(request, "xml")
            schema = load_schema(bench.data / "xsd" / schema_name)
            valid = sum(schema.validate(etree.parse(path)) for path in written)
            given = json.dumps({str(path): text for path, text in written.items()})
            same = subprocess.check_output(peer, input=given, text=True).strip()
            yield [title, valid, same, cost]

    heading = ["format", "valid", "same text in dinglehopper", "CPU-ms a page"]
    print_table(f"XML, of {len(pages)} pages", heading, xml_rows())

    written, cost = exported(Request(format="pdf"), "pdf")
    total, rows = sum(len(text.split()) for text in written.values()), []
    for flags in (["-raw"], ["-layout"], []):
        pairs = [(pdf_text(path, *flags).split(), text.split()) for path, text in written.items()]
        found = sum((Counter(read) & Counter(ours)).total() for read, ours in pairs)
        same = sum(read == ours for read, ours in pairs)
        rows.append([" ".join(["pdftotext", *flags]), f"{found / total:.2%}", same])
    growth = sum(path.stat().st_size for path in written) / sum(
        os.path.getsize(page["source"]) for page in pages
    )
    print_table(
        f"PDF: {total:,} words, {cost} CPU-ms a page, {growth:.2f} times the scans' size",
        ["reader", "words given back", "pages with all words in order"],
        rows,
    )

    (large := Repeated(output, bench.fresh("repeated"))).add(10_000)
    heading = ["export", "CPU-seconds", "of the first", "in wall time", "peak MB"]
    print_table("ALTO of 10,000 pages", heading, again_rows(large, bench.fresh("export")))
    heading = ["pages", "MB", "CPU-seconds", "peak MB"]
    print_table("One volume as PDF", heading, volume_rows(output, bench.fresh("repeated")))


if __name__ == "__main__":
    main()
