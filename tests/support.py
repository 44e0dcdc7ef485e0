"""What several test files need: the example pages, the command, and tables read as users do."""

import io
import logging
import subprocess
import sys
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from unittest.mock import patch

import duckdb
import pandas as pd

from inkbeam.cli.main import main
from inkbeam.formats.groundtruth import parse_truth
from inkbeam.images.scan import Scan

ROOT = Path(__file__).parents[1]
EXAMPLES = ROOT / "examples" / "pages"
LETTER = EXAMPLES / "synthetic-letter.jpg"
SHARED = ROOT.parent / "shared"
KEYS = {
    "pages": ["page_id"],
    "lines": ["page_id", "line"],
    "words": ["page_id", "line", "word"],
    "posteriors": ["page_id", "line"],
    "entities": ["page_id", "entity"],
    "persons": ["page_id", "person"],
    "records": ["page_id", "record"],
    "errors": ["source", "frame"],
}


def command(*arguments):
    return [sys.executable, "-m", "inkbeam", *map(str, arguments)]


def cli(*arguments, **options):
    return subprocess.run(
        command(*arguments), capture_output=True, text=True, timeout=400, **options
    )


def cli_here(*arguments):
    """Do as `cli` does in this process, which saves the seconds that imports take."""
    words, log = ["inkbeam", *map(str, arguments)], logging.getLogger("inkbeam")
    level, code = log.level, 0
    stdout = io.TextIOWrapper(printed := io.BytesIO(), "utf-8", write_through=True)
    with (
        patch.object(sys, "argv", words),
        patch("signal.signal"),
        patch.multiple(log, handlers=[], propagate=log.propagate),
        redirect_stdout(stdout),
        redirect_stderr(io.StringIO()) as stderr,
    ):
        try:
            main()
        except SystemExit as end:
            code = end.code or 0
        finally:
            log.setLevel(level)
    return subprocess.CompletedProcess(words, code, printed.getvalue().decode(), stderr.getvalue())


def example(name):
    """An example page's pixels and its true lines."""
    image = EXAMPLES / f"synthetic-{name}.jpg"
    truth = parse_truth(image.with_suffix(".xml").read_bytes(), name)
    return Scan(image.read_bytes(), name).grey(), truth.lines


def is_planned(output):
    """Whether a running job has chosen its files."""
    return any(output.glob("_staging/*/plans/*/plan.json")) or any(
        output.glob("_staging/*/census.json")
    )


def table(output, name):
    return pd.read_parquet(Path(output) / name).sort_values(KEYS[name], ignore_index=True)


def assert_opens_without_doubles(output):
    for name, key in KEYS.items():
        rows = table(output, name)
        assert not rows.duplicated(key).any(), name
        counted = duckdb.connect().execute(
            "select count(*) from read_parquet(?)", [f"{output}/{name}/*.parquet"]
        )
        assert counted.fetchone()[0] == len(rows)
    pages, errors = (table(output, name)[["source", "frame"]] for name in ("pages", "errors"))
    assert not pd.concat([pages, errors]).duplicated().any()


def rows_by_file(output, name):
    """A table without what depends on where and when the scans were read."""
    pages = table(output, "pages")
    rows = table(output, name).drop(columns=["processed_at", "source_mtime"], errors="ignore")
    if "source" in rows:
        rows["source"] = [source.rpartition("/")[2] for source in rows.source]
    if "page_id" in rows:
        files = [f"{page.source.rpartition('/')[2]} {page.frame}" for page in pages.itertuples()]
        rows["page_id"] = rows.page_id.map(dict(zip(pages.page_id, files, strict=True)))
    return rows.sort_values(KEYS[name]).to_json(orient="records", date_format="iso")


def assert_same_rows(output, expected):
    assert_opens_without_doubles(output)
    for name in KEYS:
        assert rows_by_file(output, name) == rows_by_file(expected, name), name
