import runpy
import subprocess
import sys
from datetime import date

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from support import ROOT

from inkbeam.schemas.tables import SCHEMAS

IN_PANDAS = runpy.run_path(str(ROOT / "examples" / "query_pandas.py"))
connect = runpy.run_path(str(ROOT / "examples" / "query_duckdb.py"))["connect"]

ROWS = {
    "pages": (
        "page_id source frame confidence line_count origin",
        [
            ("p", "p.jpg", 0, 0.75, 3, "model"),
            ("q", "q.jpg", 0, 0.5, 2, None),
            ("r", "r.jpg", 0, 1.0, 1, "human"),
            ("s", "s.jpg", 0, None, 0, "model"),
        ],
    ),
    "records": (
        "page_id record date_min",
        [("p", 0, date(1650, 5, 1)), ("p", 1, None), ("q", 0, date(1901, 1, 1))],
    ),
    "entities": (
        "page_id record type value authority_name",
        [
            ("p", 0, "PER", "Anne", None),
            ("p", 0, "PER", "Anne", None),
            ("p", 0, "PER", "Jaen", "Jean"),
            ("p", 0, "LOC", "Elbenf", "Elbeuf"),
            ("p", 0, "LOC", "Elbeuf", None),
            ("p", 1, "PER", "Paul", None),
            ("p", 1, "PER", None, None),
            ("p", 1, "LOC", "Lyon", None),
            ("q", 0, "PER", "Jean", None),
            ("q", 0, "PER", "Anne", None),
            ("q", 0, "LOC", "Paris", None),
        ],
    ),
}
ANSWERS = {
    "people": [("Anne", 3, 2), ("Jean", 2, 2), ("Paul", 1, 1)],
    "places_by_year": [(1650, "Elbeuf", 1), (1901, "Paris", 1)],
    "names_together": [("Anne", "Jean", 2)],
    "pages_to_review": [("q.jpg", 0, 0.5, 2), ("p.jpg", 0, 0.75, 3)],
}


def both_answers(output, name):
    in_sql = connect(output).sql((ROOT / "examples" / f"{name}.sql").read_text())
    in_pandas = IN_PANDAS[name](output)
    assert list(in_pandas) == in_sql.columns
    return in_sql.fetchall(), list(in_pandas.itertuples(index=False, name=None))


@pytest.mark.parametrize("name", ANSWERS)
def test_a_query_gives_the_known_answer(name, tmp_path):
    for table, schema in SCHEMAS.items():
        columns, rows = ROWS.get(table, ("", []))
        listed = [dict(zip(columns.split(), row, strict=True)) for row in rows]
        (tmp_path / table).mkdir()
        pq.write_table(pa.Table.from_pylist(listed, schema), tmp_path / table / "part.parquet")
    assert both_answers(tmp_path, name) == (ANSWERS[name],) * 2


@pytest.mark.parametrize("name", ANSWERS)
def test_pandas_and_duckdb_agree_on_a_real_output(name, example_output):
    in_sql, in_pandas = both_answers(example_output, name)
    assert in_sql == in_pandas != []


def test_the_script_takes_parameters_and_any_path(example_output, tmp_path):
    (output := tmp_path / "out [1]").symlink_to(example_output)
    (query := tmp_path / "q.sql").write_text("select $name || (count(*) + $more) from pages")
    script = [sys.executable, ROOT / "examples" / "query_duckdb.py", output, query]
    assert "n'13" in subprocess.check_output([*script, "name=n'", "more=10"], text=True)


@pytest.mark.parametrize("table", SCHEMAS)
def test_every_file_has_zstd_statistics_and_descriptions(table, example_output):
    paths = list((example_output / table).glob("*.parquet"))
    assert paths
    for path in paths:
        with pq.ParquetFile(path) as file:
            assert all(field.metadata[b"description"] for field in file.schema_arrow)
            groups = map(file.metadata.row_group, range(file.num_row_groups))
            chunks = [g.column(n) for g in groups if g.num_rows for n in range(g.num_columns)]
        assert {chunk.compression for chunk in chunks} <= {"ZSTD"}
        assert [chunk.path_in_schema for chunk in chunks if not chunk.is_stats_set] == []
