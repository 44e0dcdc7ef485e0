import csv
import json
from dataclasses import replace
from datetime import date

import pandas as pd
import pyarrow as pa
import pytest

from inkbeam.export import table
from inkbeam.export.folder import Request, export
from inkbeam.output import folder
from inkbeam.output.parquet import to_parquet
from inkbeam.schemas.errors import UsageError
from inkbeam.schemas.records import Box, Record
from inkbeam.schemas.tables import SCHEMAS
from inkbeam.storage import files

FORMULAS = ["=1+1", "+33", "-do-", "@SUM(A1)", " =1", "\t1", "\r1", "\u200b=1", "\uff1d1"]
PLAIN = ["Évreux", 'a,"b";c', "1-2", "deux\nlignes"]


def saved(output, name, tmp_path):
    counts = export(output, str(tmp_path / "x"), Request(format="csv", table=name))
    with open(tmp_path / "x" / f"{name}.csv", encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    assert counts.rows == len(rows)
    return rows


@pytest.fixture
def register(archive):
    """Read column by column, with a cell of two lines, an empty cell, and a note outside."""
    texts = ["1", "2", "Vente", "Dupont à Mont-", "rouge", "Durand", "vu le 3"]
    box, day = Box(0, 0, 9, 9), date(1898, 3, 4)
    records = (
        Record((0, 2, 3, 4), (0, 1, 2, 2), ("1", "Vente", "Dupont à Montrouge"), box, day, day),
        Record((1, 5), (0, 2), ("2", "", "Durand"), box, None, None),
        Record((6,), (None,), ("vu le 3",), box, None, None),
    )
    page = archive.page("b.jpg", texts, metadata=(("shelf_mark", "MS 2"),))
    archive.store(replace(page, records=records), archive.page("c.jpg", None))
    return archive.store(archive.page("a.jpg", ["une lettre"]))


def test_a_registers_text_goes_row_by_row(register, tmp_path):
    export(register, str(tmp_path), Request(format="txt"))
    rows = (tmp_path / "b.txt").read_text("utf-8").splitlines()
    assert rows == ["1\tVente\tDupont à Montrouge", "2\t\tDurand", "vu le 3"]


@pytest.mark.parametrize("name", SCHEMAS)
def test_every_table_comes_out_with_all_its_rows_and_columns(register, name, tmp_path):
    saved(register, name, tmp_path)
    found, stored = (
        pd.read_csv(tmp_path / "x" / f"{name}.csv"),
        pd.read_parquet(register.path(name)),
    )
    assert len(found) == len(stored) and list(found)[: stored.shape[1]] == list(stored)


def test_rows_come_page_by_page_and_can_be_cited(register, tmp_path, monkeypatch):
    monkeypatch.setattr(table, "_PAGES_AT_ONCE", 1)
    lines = saved(register, "lines", tmp_path)
    assert [(row["source"][-5:], row["line"], row["metadata.shelf_mark"]) for row in lines[:3]] == [
        ("a.jpg", "0", ""),
        ("b.jpg", "0", "MS 2"),
        ("b.jpg", "1", "MS 2"),
    ]
    first, second, _ = saved(register, "records", tmp_path)
    assert (first["date_min"], second["date_min"]) == ("1898-03-04", "")
    assert json.loads(second["cells"]) == ["2", "", "Durand"]


def test_a_further_table_has_a_column_for_each_key_and_no_formula(register, tmp_path, monkeypatch):
    text = pa.string()
    columns = {"page_id": text, "name": text, "sum": pa.int32(), "fields": pa.map_(text, text)}
    for known in (SCHEMAS, folder._STORED):
        monkeypatch.setitem(known, "sums", pa.schema(columns))
    (page_id,) = register.read("pages", "0.parquet")["page_id"].to_pylist()
    rows = [
        {
            "page_id": page_id,
            "name": own,
            "sum": -5,
            "fields": [("rare", "1")] * (n == 0) + [("=A", own)],
        }
        for n, own in enumerate(FORMULAS + PLAIN)
    ]
    data = to_parquet(pa.Table.from_pylist(rows, SCHEMAS["sums"]))
    files.write(register.path("sums", "0.parquet"), data)
    monkeypatch.setattr(table, "_MAX_KEYS", 1)
    found = saved(register, "sums", tmp_path)
    for column in ("name", "fields.=A"):
        assert [row[column] for row in found] == [f"'{own}" for own in FORMULAS] + PLAIN
    assert found[0]["sum"] == "-5" and "fields.rare" not in found[0]
    assert json.loads(found[0]["fields"]) == {"rare": "1", "=A": "=1+1"}


def test_a_file_that_someone_worked_in_is_kept(register, tmp_path):
    request, path = Request(format="csv", table="lines"), tmp_path / "lines.csv"
    assert [export(register, str(tmp_path), request).notices for _ in range(2)] == [0, 0]
    path.write_text("my notes")
    assert export(register, str(tmp_path), request).notices == 1 and path.read_text() == "my notes"
    assert export(register, str(tmp_path), replace(request, overwrite=True)).rows == 8
    assert len(pd.read_csv(path)) == 8


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ({"format": "csv"}, "needs --table with one of pages, lines"),
        ({"format": "csv", "table": "../pages"}, "needs --table with one of"),
        ({"table": "pages"}, "goes with --format csv"),
        ({"format": "csv", "table": "pages", "worst": 3}, "leave out --worst"),
    ],
)
def test_a_wrong_request_for_a_table_is_refused(flags, cause):
    with pytest.raises(UsageError, match=cause):
        Request(**flags)
