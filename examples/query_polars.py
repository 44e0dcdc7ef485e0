"""`deeds.sql` with Polars: `python examples/query_polars.py OUT Martin Paris 1900 1918`."""

import glob
import sys

import polars as pl

RECORD = ["page_id", "record"]


def scan(output, table):
    """A table, also if an earlier release has since added files that lack some columns."""
    parts = f"{glob.escape(str(output))}/{table}/*.parquet"
    return pl.scan_parquet(parts, missing_columns="insert")


def deeds(output, person, place, first, last):
    entities, kind = scan(output, "entities"), pl.col("type")
    persons = entities.filter(kind == "PER", pl.col("value").str.contains(person, literal=True))
    places = entities.filter(kind == "LOC", pl.coalesce("authority_name", "value") == place)
    return (
        scan(output, "records")
        .filter(pl.col("date_max").dt.year() >= first, pl.col("date_min").dt.year() <= last)
        .join(persons, on=RECORD, how="semi")
        .join(places, on=RECORD, how="semi")
        .join(scan(output, "pages").select("page_id", "source"), on="page_id")
        .select("source", "record", "date_min", "text")
        .unique()
        .sort("date_min")
    )


if __name__ == "__main__":
    output, person, place, first, last = sys.argv[1:]
    print(deeds(output, person, place, int(first), int(last)).collect())
