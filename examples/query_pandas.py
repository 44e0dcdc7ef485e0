"""The answers of the SQL files here, with pandas: `python examples/query_pandas.py OUT`."""

import sys

import pandas as pd

RECORD = ["page_id", "record"]


def named(output, kind, column):
    """Where each entity of a type stands. A linked name counts under its entry in the list."""
    entities = pd.read_parquet(
        f"{output}/entities",
        columns=[*RECORD, "authority_name", "value"],
        filters=[("type", "=", kind)],
    )
    entities[column] = entities.authority_name.fillna(entities.value).fillna("")
    return entities.loc[entities[column] != "", [*RECORD, column]]


def people(output):
    by_person = named(output, "PER", "person").groupby("person", as_index=False)
    counts = by_person.agg(mentions=("page_id", "size"), pages=("page_id", "nunique"))
    return counts.sort_values(["mentions", "person"], ascending=[False, True])


def places_by_year(output):
    records = pd.read_parquet(f"{output}/records", columns=[*RECORD, "date_min"]).dropna()
    records["year"] = [day.year for day in records.date_min]  # Timestamp may start in 1677
    places = named(output, "LOC", "place").drop_duplicates().merge(records, on=RECORD)
    counts = places.groupby(["year", "place"]).size().reset_index(name="records")
    return counts.sort_values(["year", "records", "place"], ascending=[True, False, True])


def names_together(output):
    persons = named(output, "PER", "person").drop_duplicates()
    pairs = persons.merge(persons.rename(columns={"person": "other"}), on=RECORD)
    pairs = pairs[pairs.person < pairs.other]
    counts = pairs.groupby(["person", "other"]).size().reset_index(name="records")
    return counts.sort_values(["records", "person", "other"], ascending=[False, True, True])


def pages_to_review(output):
    shown = ["source", "frame", "confidence", "line_count"]
    pages = pd.read_parquet(f"{output}/pages", columns=[*shown, "page_id"])
    pages = pages[pages.confidence < 1]  # a checked page has 1
    return pages.sort_values(["confidence", "page_id"])[shown]


if __name__ == "__main__":
    for query in (people, places_by_year, names_together, pages_to_review):
        print(f"\n== {query.__name__}\n{query(sys.argv[1]).head(10).to_string(index=False)}")
