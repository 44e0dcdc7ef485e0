"""What one night after another does to an output. A file's content stands for its reading."""

import os
import shutil
import unicodedata
from pathlib import Path

import apache_beam as beam
import pandas as pd
import pyarrow as pa
import pytest
from apache_beam.metrics import MetricsFilter
from readings import made_up_page
from support import KEYS, assert_opens_without_doubles, table

import inkbeam
from inkbeam import transforms
from inkbeam.output.folder import Output
from inkbeam.output.from_rows import stored_outcomes
from inkbeam.output.staging import Staging
from inkbeam.output.status import status_of
from inkbeam.output.to_rows import tabulate
from inkbeam.pipelines.launcher.maintenance import remove
from inkbeam.schemas.records import Failure, PageRef

pytestmark = pytest.mark.slow
BATCHES = shutil.ignore_patterns("manifest.json")


def read(batch):
    """A page for each word of a file; `bad` fails."""
    for source in batch.sources:
        words = Path(source.path).read_text().split() if os.path.isfile(source.path) else ["bad"]
        for frame, word in enumerate(words):
            ticket = PageRef(source, frame, len(words), batch.id, len(batch.sources))
            yield Failure(ticket, "read", "bad") if word == "bad" else made_up_page(ticket, word)


class Archive:
    def __init__(self, folder):
        self.folder, self.scans, self.out = folder, folder / "scans", folder / "out"

    def put(self, **texts):
        self.scans.mkdir(exist_ok=True)
        for name, text in texts.items():
            (self.scans / f"{name}.jpg").write_text(text)

    def manifest(self, *rows):
        (self.folder / "list.csv").write_text("\n".join(rows))
        return self.folder / "list.csv"

    def night(self, *inputs, recipe="a-1", refresh=False, apart=False):
        """The census's figures that are not 0."""
        with inkbeam.publishing(self.out) as publisher:
            pipeline = beam.Pipeline("FnApiRunner", argv=[])
            listing = transforms.ListSources(inputs or [self.scans])
            skip = transforms.SkipDone(publisher.staging, recipe, refresh)
            _ = (
                (pipeline | listing | skip if apart else pipeline | skip.after(listing))
                | transforms.PlanBatches(1, publisher.staging)
                | beam.FlatMap(read)
                | transforms.StageTables(publisher.staging, recipe)
            )
            self.result = pipeline.run()
            census, staged = publisher.staging.read_input_counts(), publisher.staging.path()
            late = shutil.copytree(staged, self.folder / "late", ignore=BATCHES)
            publisher.publish()
            shutil.copytree(late, staged, dirs_exist_ok=True)  # as a late attempt would
            shutil.rmtree(late)
        assert_opens_without_doubles(self.out)
        pages = table(self.out, "pages")
        for name in ("lines", "words"):
            assert table(self.out, name)[["page_id", "text"]].equals(pages[["page_id", "text"]])
        return {name: count for name, count in vars(census).items() if count}

    def column(self, name):
        pages = table(self.out, "pages").sort_values(["source", "frame"])
        return {
            Path(source).stem + "'" * frame: cell
            for source, frame, cell in zip(pages.source, pages.frame, pages[name], strict=True)
        }

    def move(self, *pairs):
        for old, new in pairs:
            (self.scans / f"{old}.jpg").rename(self.scans / f"{new}.jpg")

    def listing(self, **ids):
        return self.manifest("id,path", *(f"{own},scans/{name}.jpg" for name, own in ids.items()))

    def correct(self, text, to):
        with inkbeam.publishing(self.out) as publisher:
            output, wanted = (
                publisher.output,
                table(self.out, "pages").set_index("text").page_id[text],
            )
            stored = (o for part in output.parts("pages") for o in stored_outcomes(output, part))
            ticket = next(o.ticket for o in stored if o.ticket.page_id == wanted)
            publisher.replace_pages(tabulate([made_up_page(ticket, to, "human")], "a-1")[0])


@pytest.fixture
def archive(tmp_path):
    return Archive(tmp_path)


def test_only_new_and_changed_files_are_read_however_the_folder_is_spelt(archive, monkeypatch):
    archive.put(a="one", b="two three", c="bad")
    assert archive.night() == {"to_read": 3}
    counters = archive.result.metrics().query(MetricsFilter().with_namespace("inkbeam"))["counters"]
    counted = {counter.key.metric.name: counter.result for counter in counters}
    assert (counted["pages"], counted["lines"], counted["failures"]) == (3, 3, 1)
    assert counted["decode_ms"] == 1500
    archive.put(b="four", c="mended", d="five")
    monkeypatch.chdir(archive.scans)
    assert archive.night(".", "../scans/", "*.jpg", "a.jpg") == {"to_read": 3, "skipped": 1}
    assert archive.column("text") == {"a": "one", "b": "four", "c": "mended", "d": "five"}
    assert table(archive.out, "errors").empty


def test_a_bad_file_is_tried_three_times_and_then_after_a_change_or_refresh(archive):
    archive.put(a="bad", b="good bad")
    assert [archive.night() for _ in range(4)] == [{"to_read": 2}] * 3 + [{"given_up": 2}]
    status = status_of(Output.open(str(archive.out)))
    assert (status["pages"], status["failed"], status["given_up"]) == (1, 2, 2)
    assert [cause["pages"] for cause in status["causes"]] == [2]
    assert archive.night(refresh=True) == {"to_read": 2}
    archive.put(a="bad bad")
    assert [archive.night() for _ in range(2)] == [{"to_read": 1, "given_up": 1}] * 2


def test_a_manifest_gives_ids_that_follow_moved_files_and_metadata_that_can_be_mended(archive):
    archive.put(a="one", b="two three", c="four")
    archive.night()
    head, rows = "id,path,shelf mark", ["1,scans/a.jpg,X/1", "2,scans/b.jpg,X/2"]
    assert archive.night(archive.manifest(head, *rows)) == {"skipped": 2, "amended": 2}
    ids, read_at = archive.column("page_id"), archive.column("processed_at")

    # The two files swap their names, and one shelf mark was wrong.
    archive.move("at", "ba", "tb")
    swapped = archive.manifest(head, "1,scans/b.jpg,Y/1", "2,scans/a.jpg,X/2")
    assert archive.night(swapped, archive.scans) == {"skipped": 3, "amended": 2}
    assert archive.column("text") == {"a": "two", "a'": "three", "b": "one", "c": "four"}
    assert archive.column("metadata")["b"] == [("shelf mark", "Y/1")]
    assert archive.column("page_id")["b"] == ids["a"]
    assert archive.column("processed_at")["b"] == read_at["a"]

    archive.put(b="changed")  # and read from the folder, with no word of the manifest
    assert archive.night() == {"to_read": 1, "skipped": 2}
    assert archive.column("page_id")["b"] == ids["a"] and archive.column("metadata")["b"]

    archive.put(z="moved-and-changed")
    assert archive.night(archive.manifest(head, "1,scans/z.jpg,")) == {"to_read": 1}
    assert archive.column("page_id")["z"] == ids["a"] and "b" not in archive.column("text")


def test_a_long_listing_is_planned_through_shuffles_and_files(archive, monkeypatch):
    archive.put(**{f"{n}": "w" * n for n in range(1, 13)})
    (archive.scans / "notes.txt").touch()
    archive.night()
    for name in ("inputs.listing._FEW_FILES", "inputs.sources.PATHS_A_PIECE"):
        monkeypatch.setattr(f"inkbeam.{name}", 5)
    monkeypatch.setattr("inkbeam.output.packs._MAX_RECORDS_LEFT", 0)
    ids, archive.scans = archive.column("page_id"), archive.scans.rename(archive.folder / "moved")
    archive.put(new="of-another-size")
    counts = {"to_read": 1, "skipped": 12, "amended": 12, "passed_over": 1}
    assert archive.night(apart=True) == counts and archive.column("page_id").items() > ids.items()
    assert archive.night() == {"skipped": 13, "passed_over": 1}


@pytest.mark.parametrize(("few", "shuffles"), [(10, 0), (0, 5)])
def test_choosing_files_takes_five_shuffles_or_none(archive, monkeypatch, few, shuffles):
    archive.put(a="one")
    monkeypatch.setattr("inkbeam.inputs.listing._FEW_FILES", few)
    skip = transforms.SkipDone(Staging(Output(str(archive.out)), "run"), "a-1")
    _ = (pipeline := beam.Pipeline("FnApiRunner", argv=[])) | skip.after(
        transforms.ListSources([archive.scans])
    )
    steps = pipeline.to_runner_api().components.transforms.values()
    assert sum("group_by_key" in step.spec.urn for step in steps) == shuffles


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        (["1,scans/a.jpg", "1,scans/b.jpg"], "both have the id `1`"),
        (["1,scans/a.jpg", "2,scans/a.jpg"], "has two ids"),
    ],
)
def test_ids_that_clash_stop_the_run_before_it_reads(archive, rows, cause):
    archive.put(a="one", b="two")
    with pytest.raises(Exception, match=cause):
        archive.night(archive.manifest("id,path", *rows))
    assert table(archive.out, "pages").empty


def test_a_withdrawn_scan_leaves_every_file_and_does_not_come_back(archive):
    archive.put(a="kept", secret="private", c="bad", é="accent")
    archive.night(archive.manifest("id,path", "7,scans/secret.jpg"), archive.scans)
    out, names = str(archive.out), ["7", str(archive.scans / "[c].jpg")]
    names.append(unicodedata.normalize("NFD", str(archive.scans / "é.jpg")))
    assert len(remove(out, names, dry_run=True)) == 3 and len(archive.column("text")) == 3
    remove(out, names)
    assert archive.column("text") == {"a": "kept"} and table(archive.out, "errors").empty
    assert all(table(archive.out, name).page_id.nunique() <= 1 for name in KEYS.keys() - {"errors"})
    archive.put(secret="changed")
    shutil.copy(archive.scans / "secret.jpg", archive.folder / "moved.jpg")
    moved = archive.manifest("id,path", "7,moved.jpg")
    assert archive.night(moved, archive.scans, refresh=True) == {"skipped": 1, "withdrawn": 4}
    with pytest.raises(inkbeam.UsageError, match="no such file is in"):
        remove(out, [str(archive.scans / "a.jpg"), str(archive.scans / "typo.jpg")])
    assert remove(out, ["7"], undo=True) and archive.night()["to_read"] == 1


def test_a_correction_outlasts_a_refresh_a_changed_file_and_a_failure(archive):
    archive.put(a="won too", b="tree")
    archive.night()
    archive.correct("too", to="two")
    archive.correct("tree", to="three")
    assert archive.night() == {"skipped": 2}
    assert archive.night(recipe="b-2", refresh=True) == {"to_read": 2}
    assert archive.night(recipe="b-2", refresh=True) == {"skipped": 2}
    archive.put(a="one too added", b="bad")
    archive.night()
    assert archive.column("text") == {"a": "one", "a'": "two", "a''": "added", "b": "three"}
    assert list(archive.column("origin").values()) == ["model", "human", "model", "human"]


@pytest.mark.parametrize("ids", [{"n": 1, "a": 2, "b": 3}, {"a": 2}, {"a": 2, "b": 1}])
def test_corrections_stay_with_their_scans_when_ids_are_renumbered(archive, ids):
    archive.put(a="one", b="three", n="new-scan")
    archive.night(archive.listing(a=1, b=2))
    archive.correct("one", to="One")
    archive.correct("three", to="Three")
    assert archive.night(archive.listing(**ids)).get("to_read", 0) == ("n" in ids)
    assert archive.column("text").items() >= {"a": "One", "b": "Three"}.items()
    assert archive.column("source_id").items() >= {n: str(own) for n, own in ids.items()}.items()


def test_rows_stay_when_another_file_takes_their_name_or_a_path_is_mistyped(archive):
    archive.put(a="one", b="three")
    archive.night(archive.listing(a=1, b=2))
    archive.correct("three", to="Three")
    archive.move("bc", "ab")
    os.utime(archive.scans / "c.jpg", (1, 1))
    archive.night(archive.listing(b=1))
    assert sorted(table(archive.out, "pages").text) == ["Three", "one"]
    archive.night(archive.listing(b=1, c=2))
    assert archive.column("text") == {"b": "one", "c": "Three"}
    archive.night(archive.listing(b=1, typo=2), archive.scans)
    assert archive.column("source_id") == {"b": "1", "c": "2"}
    assert table(archive.out, "errors").source.item().endswith("typo.jpg")


def test_a_withdrawal_follows_its_scan_and_spares_the_next_bearer_of_its_name(archive):
    archive.put(a="secret", b="two", c="three")
    archive.night(archive.listing(a=1, b=2))
    remove(str(archive.out), ["1"])
    archive.move("az", "ba")
    assert archive.night(archive.listing(z=1, a=2)) == {"withdrawn": 1, "skipped": 1, "amended": 1}
    assert archive.night() == {"withdrawn": 1, "skipped": 1, "to_read": 1}
    archive.put(d="unread", e="unread")
    assert len(remove(str(archive.out), [str(archive.listing(c=3, d=4))])) == 2
    remove(str(archive.out), [str(archive.scans)])
    assert archive.night() == {"withdrawn": 5} and not archive.column("text")


def test_a_retry_that_goes_worse_keeps_the_pages_that_were_read(archive):
    archive.put(a="one two bad")
    archive.night(archive.manifest("path,box", "scans/,9", "scans/a.jpg,1"))
    before = (archive.scans / "a.jpg").stat()
    archive.put(a="bad bad bad")
    os.utime(archive.scans / "a.jpg", ns=(before.st_atime_ns, before.st_mtime_ns))
    archive.night()
    assert archive.column("metadata") == {"a": [("box", "1")], "a'": [("box", "1")]}


def test_the_error_of_a_folder_goes_once_it_can_be_listed(archive, monkeypatch):
    archive.put(a="one")
    (archive.scans / "locked").mkdir()
    scandir = os.scandir

    def refusing(path):
        if str(path).endswith("locked"):
            raise PermissionError
        return scandir(path)

    with monkeypatch.context() as patch:
        patch.setattr(os, "scandir", refusing)
        archive.night()
    assert len(table(archive.out, "errors")) == 1
    archive.night()
    assert table(archive.out, "errors").empty


def test_a_parquet_manifest_gives_what_its_csv_would(archive):
    archive.put(a="one", b="two")
    columns = {
        "Path": ["scans/a.jpg", "scans/b.jpg"],
        "id": [1.0, None],
        "date": ["1914-08-02", None],
    }
    frame = pd.DataFrame(columns, index=[5, 3]).astype({"date": pd.ArrowDtype(pa.timestamp("s"))})
    frame.to_parquet(archive.folder / "list.parquet")
    archive.night(archive.folder / "list.parquet")
    same = archive.manifest("Path;id;date", "scans/a.jpg;1;1914-08-02", "scans/b.jpg;;")
    assert archive.night(same) == {"skipped": 2}
