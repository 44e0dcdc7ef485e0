"""An amendment writes only the files that it changes, and never over newer rows."""

import json
import shutil
from itertools import count

import pytest
from nights import Archive, killed_after, plan

import inkbeam
from inkbeam.output.decisions import Rules
from inkbeam.output.folder import Output
from inkbeam.output.integrity import find_gaps
from inkbeam.output.lookup.inventory import Inventory
from inkbeam.output.mirroring import follow
from inkbeam.output.parquet import noted_counts
from inkbeam.output.planning import Plan, plan_alone
from inkbeam.output.staging import Staging
from inkbeam.pipelines.launcher.maintenance import remove
from inkbeam.schemas.records import Batch
from inkbeam.schemas.tables import PARTED
from inkbeam.transforms.list_stored import ListStored

TEXT = {"a": "one", "b": "two", "b'": "three"}


def as_one_batch(sources, *_):
    return [Batch("all", tuple(sources))] if sources else []


@pytest.fixture
def archive(tmp_path, monkeypatch):
    """All its rows lie in one part, so that each amendment has neighbours to leave alone."""
    archive = Archive(tmp_path)
    archive.put(a="one", b="two three", c="bad")
    monkeypatch.setattr("inkbeam.output.decisions.MAX_TRIES", 1)
    monkeypatch.setattr("inkbeam.transforms.plan_batches.cut_batches", as_one_batch)
    archive.night()
    return archive


def manifest(archive, column, **cells):
    rows = [f"scans/{name}.jpg,{cell}" for name, cell in cells.items()]
    (archive.folder / "list.csv").write_text("\n".join([f"path,{column}", *rows]))
    return archive.folder / "list.csv"


def table_files(archive):
    paths = (path for table in PARTED for path in archive.out.glob(f"{table}/2*"))
    return {path.parent.name: (path.name, path.stat().st_ino) for path in paths}


def changes(archive, *inputs):
    """The tables whose files a night writes anew, and whether the part keeps its name."""
    before = table_files(archive)
    assert archive.night(*inputs).files == 0 and not find_gaps(Output(str(archive.out)))
    after = table_files(archive)
    written = {table for table in before if before[table][1] != after[table][1]}
    return written, before["pages"][0] == after["pages"][0]


def test_new_metadata_replaces_pages_alone(archive, monkeypatch):
    before, (path,) = archive.rows("pages"), archive.out.glob("pages/2*")
    counts = noted_counts(str(path))
    monkeypatch.setattr("inkbeam.output.publisher.parts_holding", None)  # workers do it all
    monkeypatch.setattr("inkbeam.output.publisher.Publisher._publish", lambda *_, **__: None)
    assert changes(archive, manifest(archive, "box", b=7, c=8)) == ({"pages"}, True)
    boxes = [[("box", "7")] if "b.jpg" in row["source"] else row["metadata"] for row in before]
    assert archive.rows("pages") == [
        r | {"metadata": m} for r, m in zip(before, boxes, strict=True)
    ]
    assert counts and noted_counts(str(path)) == counts
    (entries,) = Inventory(Output(str(archive.out))).scan(["metadata"])
    assert entries["metadata"].to_pylist().count([("box", "7")]) == 2
    assert changes(archive, manifest(archive, "box", b="")) == ({"pages"}, True)
    assert not any(archive.column("metadata").values())


def test_a_new_time_replaces_pages_and_for_a_failed_file_its_tries(archive):
    for name, table in (("a", "pages"), ("c", "_tries")):
        archive.touch(name)
        assert changes(archive) == ({table}, True)
    assert changes(archive) == (set(), True)


def test_a_new_date_or_name_links_the_files_that_stay_and_a_new_id_changes_all(archive):
    assert changes(archive, manifest(archive, "date", a=1850)) == ({"pages"}, False)
    assert changes(archive, manifest(archive, "date", a="1850/1850")) == ({"pages"}, True)
    assert changes(archive, manifest(archive, "iiif_position", a=2)) == ({"pages"}, False)
    archive.rename_folder("moved")
    assert changes(archive) == ({"pages", "errors", "_tries", "_files"}, False)
    archive.rename_folder("scans")
    assert "posteriors" in changes(archive, manifest(archive, "id", a=1))[0]
    assert archive.column("text") == TEXT


def staged_aside(archive, *inputs):
    """Plan a night whose workers are late. Calling the result lets their files arrive."""
    with inkbeam.publishing(archive.out) as publisher:
        plan(publisher, inputs, Rules("a-1"))
        late = shutil.move(publisher.staging.path(), archive.folder / "late")
        run = publisher.staging.run

    def arrive():
        with inkbeam.publishing(archive.out) as publisher:
            publisher.staging = Staging(publisher.output, run)
            shutil.move(late, publisher.staging.path())
        assert not find_gaps(Output(str(archive.out)))

    return arrive


@pytest.mark.parametrize("meanwhile", ["amended", "corrected", "withdrawn", "swept"])
def test_a_staged_file_never_replaces_one_that_has_changed(archive, meanwhile):
    arrive, text = staged_aside(archive, manifest(archive, "box", a=1)), dict(TEXT)
    if meanwhile == "amended":
        archive.night(manifest(archive, "box", b=2))
    elif meanwhile == "corrected":
        archive.correct(archive.column("page_id")["b"], "Two")
        text["b"] = "Two"
    elif meanwhile == "withdrawn":
        remove(str(archive.out), [str(archive.path("b"))])
        text = {"a": "one"}
    else:
        shutil.rmtree(archive.folder / "late" / "restated")
    arrive()
    boxes = archive.column("metadata")
    assert archive.column("text") == text and boxes["a"] == [("box", "1")]
    assert bool(boxes.get("b")) == (meanwhile == "amended")


def test_a_plan_that_lacks_a_share_is_not_committed(tmp_path):
    archive = Archive(tmp_path)
    archive.put(a="one", b="two three", **{name: name * 20 for name in "cdefg"})
    archive.night()
    before = archive.column("source")
    archive.rename_folder("moved")
    arrive = staged_aside(archive, archive.scans)
    first, _, *_ = (archive.folder / "late").glob("plans/*/*[0-9].json")
    first.unlink()
    arrive()
    assert archive.column("source") == before


def test_a_kill_at_any_step_leaves_pages_whole(archive):
    listed, saved = manifest(archive, "box", a=1, b=2), archive.folder / "saved"
    shutil.copytree(archive.out, saved)
    for steps in count():
        shutil.rmtree(archive.out)
        shutil.copytree(saved, archive.out)
        with killed_after(steps), inkbeam.publishing(archive.out) as publisher:
            plan(publisher, [listed], Rules("a-1"))
        is_done = all(archive.column("metadata").values())
        assert archive.column("text") == TEXT
        if is_done:
            break
    with inkbeam.publishing(archive.out) as publisher:
        assert list((archive.out / "_log").iterdir()) == [] and steps > 5
    (entries,) = Inventory(publisher.output).scan(["metadata"])
    assert entries["metadata"].to_pylist().count([("box", "2")]) == 2


def test_amendments_that_an_earlier_release_staged_are_read(archive):
    a, b, moved = (str(archive.path(name)) for name in ("a", "b", "moved"))
    rows = [[a, None, a, None, [["box", "1"]]], [b, None, moved, "7", []]]
    with inkbeam.publishing(archive.out) as publisher:
        (folder := archive.out / "_staging" / publisher.staging.run).mkdir(parents=True)
        fields = {"format_version": 1, "amendments": rows, "aliases": []}
        (folder / "amendments.json").write_text(json.dumps(fields))
    assert archive.column("source_id") == {"a": None, "moved": "7", "moved'": "7"}
    assert archive.column("metadata")["a"] == [("box", "1")]


@pytest.fixture
def again(archive, tmp_path):
    """Stands for an output that was decoded from the archive's."""
    (tmp_path / "again").mkdir()
    again = Archive(tmp_path / "again")
    shutil.copytree(archive.out, again.out)
    return again


def test_a_redecoded_output_takes_new_metadata_into_pages_alone(archive, again):
    archive.night(manifest(archive, "box", b=7))
    before = table_files(again)
    with inkbeam.publishing(again.out) as publisher:
        pieces = ListStored(Output(str(archive.out))).pieces()
        list(plan_alone(Plan(publisher.staging, Rules("a-1")), pieces))
    assert again.column("metadata")["b'"] == [("box", "7")]
    assert [table for table, own in table_files(again).items() if own != before[table]] == ["pages"]


def test_a_redecoded_output_follows_moves_and_withdrawals(archive, again):
    archive.move("ac", "bz")  # over the file that failed
    archive.night()
    remove(str(archive.out), [str(archive.path("z"))])
    with inkbeam.publishing(again.out) as publisher:
        follow(Output(str(archive.out)), publisher)
    assert again.column("page_id") == archive.column("page_id") and not again.errors()
    assert again.column("text") == {"c": "one"}
