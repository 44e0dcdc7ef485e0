import pyarrow.parquet as pq
from readings import made_up_page
from support import KEYS, assert_opens_without_doubles, table

from inkbeam.output import parquet
from inkbeam.output.compaction import small_groups, stage_merged
from inkbeam.output.offers import accept_offers
from inkbeam.output.to_rows import tabulate
from inkbeam.schemas.records import PageRef, Source
from inkbeam.storage import files
from inkbeam.transaction import write_transaction


def test_merged_parts_keep_their_rows_and_size_and_a_page_is_found_in_them(tmp_path, monkeypatch):
    monkeypatch.setattr(parquet, "GROUP_BYTES", 150)
    pages = [
        made_up_page(PageRef(Source(f"{n}", 1, 1), 0, 1, f"{n}", 1), f"w{n}") for n in range(9)
    ]
    with write_transaction(tmp_path) as publisher:
        for page in pages:
            publisher.staging.stage(*tabulate([page], "recipe"))
        publisher.publish()
        output, before = (
            publisher.output,
            [table(tmp_path, name).to_json(date_format="iso") for name in KEYS],
        )
        most = 4 * max(files.sizes_below(str(tmp_path)).values())
        groups = small_groups(output, most)
        assert list(map(len, groups)) == [4, 4]
        for group in groups * 2:  # a second attempt, and then a late one
            stage_merged(group, publisher.staging)
        accept_offers(publisher)
        stage_merged(groups[0], publisher.staging)
        accept_offers(publisher)
    assert_opens_without_doubles(tmp_path)
    assert [table(tmp_path, name).to_json(date_format="iso") for name in KEYS] == before
    assert len(output.all_parts()) == 3 and max(files.sizes_below(str(tmp_path)).values()) <= most
    assert max(pq.ParquetFile(path).num_row_groups for path in tmp_path.glob("words/*")) > 1
    for page in pages:
        where = ("page_id", [page.ticket.page_id])
        found = [output.read("words", part, ["text"], where) for part in output.all_parts()]
        assert [text for rows in found for text in rows["text"].to_pylist()] == [page.text]
