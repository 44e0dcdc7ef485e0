"""The lists, read from many small digests, against plain sorting of the tables' rows."""

import random
import re
from collections import Counter
from pathlib import Path

import pyarrow as pa
import pytest

from inkbeam.output import parquet
from inkbeam.output.folder import Output
from inkbeam.output.lookup import inventory
from inkbeam.output.lookup.digests import open_digests
from inkbeam.output.lookup.upkeep import update_lookups
from inkbeam.output.parquet import to_parquet
from inkbeam.schemas.records import short_hash
from inkbeam.schemas.tables import SCHEMAS
from inkbeam.viewer import listing, merged, names
from inkbeam.viewer.catalogue import Catalogue, NoSuchPageError
from inkbeam.viewer.listing import Window
from inkbeam.viewer.names import Names


class Drawn:
    """An output of drawn rows, which are also kept as they are."""

    def __init__(self, root):
        self.output, self.random, self.parts = Output.create(str(root)), random.Random(1), {}

    def add(self, part):
        draw, tables = self.random, {"pages": [], "errors": [], "entities": []}
        for file in range(6):
            source = (
                f"/v{draw.choice(['9', '09', '10', 'É'])}/{draw.randrange(30)}-{part}{file}.tif"
            )
            marks = [("cote", draw.choice(["Étude I", "etude II"])), ("portal_url", "hidden")]
            for frame in range(count := draw.choice([1, 1, 1, 7])):
                row = {"source": source, "frame": frame}
                if draw.random() < 0.15:
                    tables["errors"].append(row | {"stage": "read", "reason": f"cut {frame}"})
                    continue
                page_id = short_hash(f"{source} {frame}")
                row |= {"page_id": page_id, "frame_count": count, "metadata": marks[: file % 3]}
                confidence = draw.choice([None, 0.0, 0.0, 0.5, draw.randrange(64) / 64])
                tables["pages"].append(row | {"confidence": confidence, "sha256": page_id})
                tables["entities"] += [
                    {"page_id": page_id, "type": "PER", "text": draw.choice("AAAÉC"), "line": line}
                    for line in range(draw.randrange(6))
                ]
        self.write(part, tables)

    def write(self, part, tables):
        self.parts[part] = self.parts.get(part, {}) | tables
        for name, rows in tables.items():
            if rows:
                schema = pa.schema([field.with_nullable(True) for field in SCHEMAS[name]])
                path = Path(self.output.path(name, f"{part}.parquet"))
                path.write_bytes(to_parquet(pa.Table.from_pylist(rows, schema)))

    def drop(self, part):
        for name in self.parts.pop(part):
            Path(self.output.path(name, f"{part}.parquet")).unlink(missing_ok=True)

    def rows(self, name):
        return [row for tables in self.parts.values() for row in tables[name]]

    def pages(self):
        def key(row):
            return re.sub(r"\d+", lambda n: n[0].zfill(12), row["source"]), *place(row)

        return sorted(self.rows("pages"), key=key)


def place(row):
    return row["source"], row["frame"]


def ids(rows):
    return [row["page_id"] for row in rows]


@pytest.fixture
def drawn(tmp_path, monkeypatch):
    monkeypatch.setattr("os.fsync", lambda handle: None)
    monkeypatch.setattr(inventory, "MAX_ENTRIES", 45)
    monkeypatch.setattr(inventory, "GROUP_ENTRIES", 12)
    monkeypatch.setattr(merged, "_STEPS", (3, 1))
    monkeypatch.setattr(listing, "MAX_ROWS", 17)
    drawn = Drawn(tmp_path)
    for part in "abcdefg":
        drawn.add(part)
    update_lookups(drawn.output)
    drawn.add("h")  # which no digest covers
    drawn.drop("b")  # which one still does
    return drawn


@pytest.fixture
def opened(monkeypatch):
    """The parts whose `pages` have been opened."""
    paths, make = [], parquet.pa.OSFile
    monkeypatch.setattr(parquet.pa, "OSFile", lambda path: paths.append(path) or make(path))
    return lambda: sorted(Path(path).stem for path in paths if "/pages/" in path)


def whole(ask, **more):
    rows = []
    while found := ask(Window(len(rows), **more))["rows"]:
        rows += found
    return rows


@pytest.mark.parametrize("worst_first", [False, True])
@pytest.mark.parametrize("words", ["", "ETUDE v9", "ve", "hidden"])
def test_every_window_and_position_is_that_of_the_sorted_table(drawn, worst_first, words):
    catalogue, every = Catalogue(drawn.output), drawn.pages()
    if worst_first:
        every = [row for row in every if row["confidence"] is not None]
        every.sort(key=lambda row: row["confidence"])
    start = {"": "/", "ETUDE v9": "/v9/", "ve": "/vÉ/", "hidden": "nothing"}[words]
    kept = [
        r for r in every if r["source"].startswith(start) and (r["metadata"] or " " not in words)
    ]
    rows = whole(lambda window: catalogue.pages(window, worst_first), filter=words)
    assert ids(rows) == ids(kept) and bool(kept) == (words != "hidden")
    first = catalogue.pages(Window(filter=words), worst_first)
    assert (first["total"], first.get("hidden", 0)) == (len(kept), len(every) - len(kept))
    for page_id in ids(drawn.pages())[::17]:
        wanted = ids(kept).index(page_id) if page_id in ids(kept) else -1
        assert catalogue.position(page_id, Window(filter=words), worst_first) == {"index": wanted}


def test_next_and_previous_lead_through_all_pages(drawn):
    catalogue, order = Catalogue(drawn.output), [None, *ids(drawn.pages()), None]
    for index in range(0, len(order) - 2, 3):
        page = catalogue.page(order[index + 1])
        assert (page["place"], page["previous"], page["next"]) == (index, *order[index::2][:2])


def test_failures_are_in_the_order_of_their_names(drawn):
    catalogue, failed = Catalogue(drawn.output), sorted(drawn.rows("errors"), key=place)
    assert whole(catalogue.failures) == failed and catalogue.summary()["failed"] == len(failed)
    assert whole(catalogue.failures, filter="CUT /v1") == [r for r in failed if "v1" in r["source"]]


def test_only_uncovered_parts_are_read_and_each_once(drawn, opened):
    catalogue = Catalogue(drawn.output)
    for _ in range(2):
        catalogue.expire()
        assert catalogue.summary()["pages"] == len(drawn.pages())
        assert catalogue.pages(Window(30, "v"))["rows"]
    assert opened() == ["h"]
    catalogue.page(drawn.parts["c"]["pages"][0]["page_id"])
    assert opened() == ["c", "h"]


def test_a_part_with_no_rows_hides_no_other(tmp_path):
    catalogue = Catalogue((drawn := Drawn(tmp_path)).output)
    Path(drawn.output.path("pages", "a.parquet")).write_bytes(
        to_parquet(SCHEMAS["pages"].empty_table())
    )
    assert catalogue.pages(Window()) == {"total": 0, "rows": []}
    drawn.add("b")
    catalogue.expire()
    assert ids(whole(catalogue.pages)) == ids(drawn.pages())


def test_an_output_of_the_first_release_is_listed_from_one_reading(opened):
    output = Output.open(str(Path(__file__).parents[1] / "stored" / "1" / "output"))
    catalogue = Catalogue(output)
    listed, failed = whole(catalogue.pages), whole(catalogue.failures)
    assert opened() == sorted(Path(part).stem for part in output.all_parts())
    assert sorted(ids(listed)) == sorted(ids(pa.concat_tables(output.scan("pages")).to_pylist()))
    assert catalogue.page(listed[0]["page_id"])["lines"] and "bad.jpg" in failed[0]["source"]


def test_the_lists_follow_each_kind_of_change(drawn):
    catalogue = Catalogue(drawn.output)

    def check():
        marked = [row for row in drawn.pages() if ("cote", "new") in row["metadata"]]
        assert ids(whole(catalogue.pages)) == ids(drawn.pages())
        assert ids(whole(catalogue.pages, filter="new")) == ids(marked)

    check()
    for part in "ch":  # `pages` is replaced in place, under a digest and under a draft
        inventory.forget(drawn.output, [f"{part}.parquet"])
        catalogue.follower.current(at_once=True)
        rows = [row | {"metadata": [("cote", "new")]} for row in drawn.parts[part]["pages"]]
        drawn.write(part, {"pages": rows})
    gone = drawn.parts["h"]["pages"][0]["page_id"]
    for change in (lambda: drawn.add("i"), lambda: drawn.drop("h")):
        change()
        catalogue.expire()
        check()
    with pytest.raises(NoSuchPageError):
        catalogue.page(gone)
    update_lookups(drawn.output)
    check()
    path = Path(open_digests(drawn.output, inventory.FOLDER)[0].path)
    path.write_bytes((data := path.read_bytes())[:4] + bytes(900) + data[904:])
    catalogue.expire()
    check()


def test_entities_are_counted_in_steps_and_leave_with_their_part(drawn, monkeypatch):
    monkeypatch.setattr(names, "_SECONDS_A_STEP", -1)
    counter = Names(drawn.output, Catalogue(drawn.output).follower)
    shares = [counter.by_count(Window(), in_steps=True).get("counted") for _ in drawn.parts]
    assert shares == pytest.approx([*(n / 7 for n in range(1, 7)), None])
    drawn.write("z", {"pages": [], "entities": [{"page_id": "z", "type": "LOC", "text": "Gone"}]})
    assert counter.by_count(Window(), "LOC")["total"] == 1
    for part in "zd":
        drawn.drop(part)
    entities = drawn.rows("entities")
    counts = [(row["name"], row["count"]) for row in counter.by_count(Window())["rows"]]
    assert counts == Counter(row["text"] for row in entities).most_common()
    assert [row["name"] for row in counter.by_count(Window(filter="e"))["rows"]] == ["É"]
    order = ids(drawn.pages())
    wanted = sorted((order.index(r["page_id"]), r["line"]) for r in entities if r["text"] == "A")
    mentions = whole(lambda window: counter.mentions("PER", "A", window))
    assert [(order.index(row["page_id"]), row["line"]) for row in mentions] == wanted
