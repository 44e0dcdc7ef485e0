import io
from unittest.mock import patch

import duckdb
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from inkbeam.output import parquet, splicing
from inkbeam.output.footers import footer_bytes, read_footer
from inkbeam.output.parquet import join_to_parquet, noted_counts
from inkbeam.output.splicing import only, splice, without
from inkbeam.schemas.tables import SCHEMAS

SCHEMA = SCHEMAS["posteriors"]


def rows_of(page):
    row = {"page_id": f"p{page}", "alphabet": "ab", "costs": [page] * page, "floor": -page}
    return pa.Table.from_pylist([row | {"line": line} for line in range(1 + page % 3)], SCHEMA)


def stored(path, groups, schema=SCHEMA, **options):
    with pq.ParquetWriter(path, schema, **options) as writer:
        for pages in groups:
            writer.write_table(pa.concat_tables(map(rows_of, pages)).select(schema.names))
    return str(path)


@settings(max_examples=30)
@given(
    sizes=st.lists(st.integers(1, 3), min_size=1, max_size=18),
    chosen=st.sets(st.integers(0, 30), max_size=5),
    group_bytes=st.sampled_from([1, 150_000, 10**9]),
    keep=st.booleans(),
)
def test_a_spliced_file_has_the_rows_of_a_filtered_one(
    tmp_path_factory, sizes, chosen, group_bytes, keep
):
    folder, pages = tmp_path_factory.mktemp("splice"), iter(range(60))
    source = stored(folder / "a.parquet", [[next(pages) for _ in range(size)] for size in sizes])
    ids = {f"p{page}" for page in chosen}
    expected = [row for row in pq.read_table(source).to_pylist() if (row["page_id"] in ids) == keep]
    expected += rows_of(99).to_pylist()

    def pieces():
        yield from (only if keep else without)(source, SCHEMA, ("page_id", ids))
        yield rows_of(99)

    with patch.object(parquet, "GROUP_BYTES", group_bytes), open(folder / "b", "wb") as target:
        assert splice(target, pieces(), SCHEMA, {"lines": 7}) == len(expected)
    assert pq.read_table(folder / "b").to_pylist() == expected
    assert duckdb.connect().read_parquet(str(folder / "b")).to_arrow_table().to_pylist() == expected
    assert noted_counts(str(folder / "b")) == {"lines": 7}


@pytest.mark.parametrize(
    ("options", "packed"),
    [
        ({}, [2]),
        ({"write_page_index": True}, [3, 2, 3]),
        ({"schema": SCHEMA.remove(len(SCHEMA) - 1)}, [3, 2, 3]),
    ],
)
def test_only_a_touched_group_is_packed_again_unless_the_file_is_laid_out_otherwise(
    tmp_path, monkeypatch, options, packed
):
    source, sizes = stored(tmp_path / "a", [[0, 1], [3, 4], [6, 7]], **options), []
    monkeypatch.setattr(parquet, "GROUP_BYTES", 1)
    monkeypatch.setattr(
        splicing,
        "join_to_parquet",
        lambda pieces, *more: sizes.extend(map(len, pieces)) or join_to_parquet(pieces, *more),
    )
    splice(target := io.BytesIO(), without(source, SCHEMA, ("page_id", ["p3"])), SCHEMA, None)
    assert sizes == packed and b"p3" not in target.getvalue()
    assert pq.read_table(target).equals(pa.concat_tables(map(rows_of, [0, 1, 4, 6, 7])))


@pytest.mark.parametrize("table", SCHEMAS)
def test_a_footer_is_written_as_it_was_read(table):
    data, _ = join_to_parquet([pa.Table.from_pylist([{}] * 3, SCHEMAS[table])], SCHEMAS[table])
    assert data.endswith(footer_bytes(read_footer(io.BytesIO(data))))
