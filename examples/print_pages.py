"""Prints the text of an output folder: `python examples/print_pages.py OUT`."""

import sys
from pathlib import Path

import pandas as pd

pages = pd.read_parquet(Path(sys.argv[1]) / "pages").sort_values(["source", "frame"])
for page in pages.itertuples():
    print(
        f"\n== {Path(page.source).name}: {page.line_count} lines, confidence {page.confidence:.2f}"
    )
    print(page.text)
