"""No night loses or doubles a row, whatever happened to the scans by day."""

import os
import shutil

import pyarrow.parquet as pq
import pytest
from nights import Archive

from inkbeam.output import incremental
from inkbeam.output.folder import Output
from inkbeam.pipelines.launcher.maintenance import remove
from inkbeam.schemas.errors import SetupError
from inkbeam.storage import checksums


@pytest.fixture
def archive(tmp_path):
    archive = Archive(tmp_path)
    archive.put(a="one", b="two three")
    archive.night()
    return archive


TEXT = {"a": "one", "b": "two", "b'": "three"}


def as_the_first_release_wrote_it(archive):
    for folder in ("_files", "_inventory", "_locator"):
        shutil.rmtree(archive.out / folder)
    for path in [*archive.out.glob("pages/2*"), *archive.out.glob("_withdrawn/*")]:
        rows = pq.read_table(path).replace_schema_metadata()
        pq.write_table(rows.drop_columns("sha256") if "_with" in path.parent.name else rows, path)


@pytest.mark.parametrize("change", ["touched", "changed", "grown"])
def test_rows_stay_while_their_files_are_forbidden_and_no_try_is_counted(archive, change):
    new = {"touched": "two three", "changed": "TWO THREE", "grown": "2 3 4 5 6"}[change]
    archive.put(b=new, c="four")
    archive.forbidden = {"b", "c"}
    for _ in range(4):
        summary = archive.night()
        assert (summary.kept, summary.failed, archive.column("text")) == (1, 1, TEXT)
        assert archive.errors() == {"c": "cannot be read (Permission denied)"}
    archive.forbidden = set()
    archive.night()
    assert sorted(archive.column("text").values()) == sorted(["one", "four", *new.split()])
    assert not archive.errors()


def test_rows_stay_when_the_folder_goes_during_the_run(archive):
    archive.put(a="changed", b="2 3 4 5 6", c="new")
    summary = archive.night(after_listing=lambda: archive.rename_folder("away"))
    assert summary.kept and archive.column("text") == TEXT and "c" in archive.errors()
    archive.rename_folder("scans")
    assert archive.night().pages == 7 and not archive.errors()


def test_a_damaged_page_does_not_replace_a_read_one(archive):
    archive.put(a="bad", b="bad 3 bad")
    assert archive.night().kept == 2
    assert archive.column("text") == TEXT | {"b'": "3"} and list(archive.errors()) == ["b''"]
    archive.put(b="2")
    archive.night()
    assert archive.column("text") == {"a": "one", "b": "2"} and not archive.errors()


@pytest.mark.parametrize("reason", ["cannot be read (Permission denied)", "AttributeError: x"])
def test_files_that_were_given_up_through_no_fault_of_theirs_are_tried_again(archive, reason):
    archive.put(c="bad")
    assert [archive.night().failed for _ in range(4)] == [1, 1, 1, 0]
    as_the_first_release_wrote_it(archive)
    assert archive.night().census.given_up == 1
    (path,) = archive.out.glob("errors/2*")
    pq.write_table(pq.read_table(path).set_column(3, "reason", [[reason]]), path)
    assert archive.night().census.to_read == 1


def test_a_fault_of_ours_blames_no_page_and_fails_every_run_until_it_is_mended(archive):
    archive.put(a="bug", c="four bug")
    for _ in range(4):
        with pytest.raises(SetupError, match=r"left 2 pages .* \(AttributeError: bug, in stage"):
            archive.night()
        assert archive.column("text") == TEXT | {"c": "four"} and not archive.errors()


def test_a_new_time_costs_one_checksum_and_no_reading(archive, monkeypatch):
    hashed, sha256_of = [], checksums.sha256_of
    monkeypatch.setattr(checksums, "sha256_of", lambda path: hashed.append(path) or sha256_of(path))
    archive.touch("a", "b")
    archive.put(c="of another size")
    assert [archive.night().files for _ in range(2)] == [1, 0]
    assert sorted(hashed) == [str(archive.path(name)) for name in "ab"]


@pytest.mark.parametrize("old_output", [False, True])
def test_a_renamed_folder_keeps_ids_corrections_and_withdrawals(archive, old_output):
    archive.put(secret="private", c="bad", twin="one")
    for _ in range(3):
        archive.night()
    remove(str(archive.out), [str(archive.path("secret"))])
    archive.correct(archive.column("page_id")["twin"], "One")
    if old_output:
        as_the_first_release_wrote_it(archive)
    ids = archive.column("page_id")
    archive.rename_folder("moved")
    archive.touch("a")
    summary = archive.night()
    assert (summary.files, summary.census.withdrawn, summary.census.amended) == (0, 1, 4)
    assert archive.column("page_id") == ids and archive.column("text") == TEXT | {"twin": "One"}
    sources = [row["source"] for table in ("pages", "errors") for row in archive.rows(table)]
    assert len(sources) == 5 and all("/moved/" in source for source in sources)

    archive.move(("secret", "innocent"))
    archive.put(b="2 3")
    assert archive.night(recipe="b-2", refresh=True).census.withdrawn == 1
    assert archive.column("page_id") == ids and archive.column("text")["twin"] == "One"
    remove(str(archive.out), [str(archive.path("innocent"))], undo=True)
    archive.night()
    assert archive.column("text")["innocent"] == "private"


def test_renumbered_files_keep_their_pages_and_the_next_bearer_of_a_name_gets_new_ids(archive):
    ids = archive.column("page_id")
    archive.correct(ids["a"], "One")
    archive.move("bc", "ab")
    archive.put(a="new")
    assert archive.night().files == 1
    assert archive.column("text") == {"a": "new", "b": "One", "c": "two", "c'": "three"}
    assert archive.column("page_id")["b"] == ids["a"]
    archive.move("az")
    archive.night()
    archive.put(a="third")
    archive.night()
    assert len(archive.column("page_id")) == 5


def test_moved_files_of_one_size_meet_their_origins_in_small_buckets(archive, monkeypatch):
    archive.put(**{f"{n}": f"w{n:02}" for n in range(8)})
    archive.night()
    ids, held, origins_of = archive.column("page_id"), [], incremental._origins_of
    monkeypatch.setattr(
        incremental, "_origins_of", lambda new, old: held.append(len(new)) or origins_of(new, old)
    )
    archive.rename_folder("moved")
    assert archive.night().files == 0 and archive.column("page_id") == ids
    assert sum(held) == 10 and max(held) <= 2


def test_a_true_copy_is_a_second_page_also_when_its_original_is_not_listed(archive):
    archive.put(copy="one")
    assert archive.night(archive.path("copy")).pages == 1
    assert archive.column("text") == TEXT | {"copy": "one"}


def test_a_scan_that_moved_since_the_last_run_can_be_withdrawn_by_its_new_name(archive):
    archive.move("bc")
    remove(str(archive.out), [str(archive.path("c"))])
    archive.move("cd")
    assert archive.night().files == 0 and archive.column("text") == {"a": "one"}


@pytest.mark.parametrize("given", [b"d\xe9c\xe8s.jpg", b"d\xe9*", b"d*"])
def test_a_scan_whose_name_is_not_utf8_can_be_withdrawn(archive, given):
    archive.put(**{os.fsdecode(b"d\xe9c\xe8s"): "four"})
    assert archive.night().pages == 1
    remove(str(archive.out), [str(archive.scans / os.fsdecode(given))])
    assert archive.night().census.withdrawn == 1
    assert sorted(archive.column("text").values()) == ["one", "three", "two"]


def test_a_volume_is_published_in_pieces_and_resumed_in_the_middle(archive):
    def volume():
        return " ".join(v for k, v in sorted(archive.column("text").items()) if k[0] == "v")

    archive.put(v="1 2 3 bad 5 6 7")
    summary = archive.night(batches=2)
    assert (volume(), summary.left, summary.files_done) == ("1 2 3", 1, 4 / 7)
    summary = archive.night()
    assert (volume(), summary.pages, summary.failed, summary.files) == ("1 2 3 5 6 7", 3, 1, 1)
    archive.put(v="a b c d e f")
    archive.night(batches=1)
    assert volume() == "a b 3 5 6" and not archive.errors()
    assert (archive.night().pages, volume()) == (4, "a b c d e f")
    assert archive.night(recipe="b-2", refresh=True, batches=2).pages == 4
    assert archive.night(recipe="b-2", refresh=True).pages == 5
    parts = Output(str(archive.out)).scan("pages", ["source"])
    assert sum(str(archive.path("v")) in part["source"].to_pylist() for part in parts) == 1
