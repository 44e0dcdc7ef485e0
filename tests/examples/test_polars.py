"""Polars against DuckDB. `python -m benchmarks.engines` does the same for Spark."""

import shutil

from benchmarks.engines import EARLIER, DuckDb, Polars, answers, differences, question
from inkbeam.schemas.tables import SCHEMAS


def test_polars_reads_every_table_with_files_of_two_releases(example_output, tmp_path):
    output = shutil.copytree(example_output, tmp_path / "out [1]")
    for table in SCHEMAS:
        for part in EARLIER.glob(f"{table}/2*.parquet"):
            shutil.copy(part, output / table)
    expected = answers(DuckDb(), output, parameters := question(output))
    assert expected["deeds"] and all(expected[table][0] for table in SCHEMAS)
    assert differences(answers(Polars(), output, parameters), expected) == []
    assert "words" in differences(answers(Polars(), example_output, parameters), expected)
