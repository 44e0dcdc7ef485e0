"""Runs a query on an output: `python examples/query_duckdb.py OUT examples/people.sql`.

Further arguments fill a query's parameters: `person=Martin place=Paris first=1900 last=1918`.
"""

import glob
import sys
from pathlib import Path

import duckdb


def connect(output):
    """A database in which each table of the output is a view."""
    database = duckdb.connect()
    for table in ("pages", "lines", "words", "entities", "records", "persons", "errors"):
        parts = f"{glob.escape(str(output))}/{table}/*.parquet"
        # An output of an older version lacks `persons`, and its files lack some columns.
        if glob.glob(parts):
            database.read_parquet(parts, union_by_name=True).create_view(table)
    return database


if __name__ == "__main__":
    output, query, *pairs = sys.argv[1:]
    given = (pair.split("=", 1) for pair in pairs)
    parameters = {name: int(value) if value.isdecimal() else value for name, value in given}
    connect(output).sql(Path(query).read_text(encoding="utf-8"), params=parameters).show()
