"""Runs a query with Spark: `python examples/query_spark.py OUT examples/deeds.sql`.

Further arguments fill a query's parameters: `person=Martin place=Paris first=1900 last=1918`.
"""

import re
import sys
from pathlib import Path

from pyspark.sql import SparkSession

TABLES = ("pages", "lines", "words", "entities", "records", "persons", "errors", "posteriors")


def local_session(cores="*"):
    """Spark on this machine, which listens only on loopback."""
    return (
        SparkSession.builder.master(f"local[{cores}]")
        .config("spark.driver.bindAddress", "127.0.0.1")
        .config("spark.driver.host", "127.0.0.1")
        .config("spark.ui.enabled", "false")
        .config("spark.ui.showConsoleProgress", "false")
        .getOrCreate()
    )


def add_views(spark, output):
    """Make each table of the output a view. An output of an older version lacks `persons`."""
    for table in TABLES:
        if (folder := Path(output, table).resolve()).is_dir():
            path = re.sub(r"([][{}*?\\])", r"\\\1", str(folder))  # Spark takes it for a glob
            spark.read.parquet(path).createOrReplaceTempView(table)


def query(spark, sql, parameters):
    """Run one of the SQL files here. Spark marks a parameter with `:`, and DuckDB with `$`."""
    return spark.sql(re.sub(r"\$(?=\w)", ":", sql), args=parameters)


if __name__ == "__main__":
    output, path, *pairs = sys.argv[1:]
    given = (pair.split("=", 1) for pair in pairs)
    parameters = {name: int(value) if value.isdecimal() else value for name, value in given}
    add_views(spark := local_session(), output)
    query(spark, Path(path).read_text(encoding="utf-8"), parameters).show()
