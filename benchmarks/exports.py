"""Exports every page in every format, and has programs that we did not write read it back.

Needs `pdftotext`, and dinglehopper in the Python that DINGLEHOPPER_PYTHON names (default: this).
"""

import json
import os
import subprocess
import sys
import time
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc
from lxml import etree

import inkbeam
from benchmarks.bench import Bench, measure_command, print_table
from inkbeam.export.folder import Request, export
from inkbeam.output.folder import Output
from inkbeam.output.parquet import join_to_parquet
from inkbeam.storage import files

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


def repeated(output: Output, copies: int, folder: Path) -> Output:
    """The pages again and again under new names, in one part as after `compact`."""
    large = Output.create(str(folder))
    for name in ("pages", "lines", "words", "entities", "posteriors"):
        rows = pa.concat_tables(output.scan(name))
        pieces = (_renamed(rows, f"/{copy:04}") for copy in range(copies))
        files.write(large.path(name, "all.parquet"), join_to_parquet(pieces, rows.schema)[0])
    return large


def _renamed(rows: pa.Table, prefix: str) -> pa.Table:
    for place, field in enumerate(rows.schema):
        if field.name in ("page_id", "source"):
            start = prefix if field.name == "source" else prefix[1:]
            rows = rows.set_column(
                place, field, pc.binary_join_element_wise(start, rows[place], "")
            )
    return rows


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

    def memory_rows() -> Iterator[list[object]]:
        for copies in (10, 100):
            large = repeated(output, copies, bench.fresh("repeated"))
            usage = measure_command("export", large.root, "-o", bench.fresh("export"))
            yield [copies * len(pages), f"{usage.cpu_seconds:.1f}", f"{usage.peak_mb:.0f}"]

    print_table("ALTO from one part", ["pages", "CPU-seconds", "peak MB"], memory_rows())


if __name__ == "__main__":
    main()
