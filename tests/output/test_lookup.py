import shutil
from pathlib import Path

import pytest
from nights import Archive, killed_after
from readings import made_up_page

import inkbeam
from inkbeam.corrections.editing import correct_line
from inkbeam.output import parquet, publisher
from inkbeam.output.folder import Output
from inkbeam.output.lookup import inventory, locator
from inkbeam.output.lookup.digests import open_digests
from inkbeam.output.lookup.inventory import Inventory
from inkbeam.output.lookup.locator import parts_with
from inkbeam.output.parquet import plain_tuples
from inkbeam.output.to_rows import tabulate
from inkbeam.pipelines.launcher.maintenance import remove
from inkbeam.schemas.records import PageRef, Source, page_id_of

SAMPLE = Path(__file__).parents[1] / "stored" / "1" / "output"


def stage(staging, *numbers, text="word", replaces=False):
    for n in numbers:
        source = Source(f"/v{n % 3}/{n}.jpg", 1, 1, replaces=replaces)
        page = made_up_page(PageRef(source, 0, 1, f"{n}{text}", 1), text, sha256=f"sum{n}")
        staging.stage(*tabulate([page], "a-b"))


@pytest.fixture(autouse=True)
def small_digests(monkeypatch):
    monkeypatch.setattr(inventory, "MAX_ENTRIES", 8)
    monkeypatch.setattr(inventory, "GROUP_ENTRIES", 3)
    monkeypatch.setattr(locator, "_GROUP_KEYS", 4)
    monkeypatch.setattr(locator, "_KEYS_IN_HAND", 16)
    monkeypatch.setattr(publisher, "_BATCHES_A_COMMIT", 5)


@pytest.fixture
def output(tmp_path):
    for numbers in (range(12), range(12, 18), [18], [19]):
        with inkbeam.publishing(tmp_path / "out") as own:
            stage(own.staging, *numbers)
    return own.output


def assert_in_line_with_the_tables(output, is_covered=True):
    stored = {
        (part, *row)
        for table in ("pages", "errors")
        for part in output.parts(table)
        for row in plain_tuples(output.read(table, part, ["source", "frame"]))
    }
    listed = Inventory(output)
    entries = [row for own in listed.scan(["part", "source", "frame"]) for row in plain_tuples(own)]
    assert sorted(entries) == sorted(stored) and not (is_covered and listed.uncovered)
    for part, source, _ in stored:
        found = parts_with(output, [source])
        assert found == [part] if is_covered else part in found


def test_every_key_leads_to_its_part_through_few_digests(output):
    assert_in_line_with_the_tables(output)
    keys = [page_id_of("/v1/7.jpg", None, 0), "sum7", "/v1/7.jpg"]
    assert len({tuple(parts_with(output, [key])) for key in keys}) == 1
    assert len(parts_with(output, ["/v1/"])) == 7 and not parts_with(output, ["/v1/8.jpg"])
    assert len(open_digests(output, locator.FOLDER)) <= 3


@pytest.mark.parametrize("change", ["replace", "remove", "correct"])
def test_a_change_opens_only_the_part_that_it_touches(output, monkeypatch, change):
    (part,), others = parts_with(output, ["sum7"]), set(output.all_parts())
    last, make = [], parquet.pa.OSFile
    monkeypatch.setattr(parquet.pa, "OSFile", lambda path: last.append(path) or make(path))
    if change == "replace":
        with inkbeam.publishing(output.root) as own:
            stage(own.staging, 7, text="other", replaces=True)
    elif change == "remove":
        assert remove(output.root, ["/v1/7.jpg"]) == ["/v1/7.jpg"]
    else:
        correct_line(output, page_id_of("/v1/7.jpg", None, 0), 0, "other", "word")
    names = {path.rpartition("/")[2] for path in last}
    # The newest part tells whether an earlier release has written since.
    assert names & others - {max(others)} == {part}
    assert_in_line_with_the_tables(output)


def test_nothing_of_a_withdrawn_scan_stays_in_the_inventory(output):
    (draft := Path(output.path(inventory.FOLDER, f".{'0' * 32}.part"))).write_text("/v1")
    assert len(remove(output.root, ["/v1"])) == 7 and not draft.exists()  # a killed writer's
    for digest in open_digests(output, inventory.FOLDER):
        assert "/v1" not in digest.read(digest.groups)["folder"].to_pylist()
    assert len(remove(output.root, ["/v*/1?.jpg"])) == 10
    assert_in_line_with_the_tables(output)


@pytest.mark.parametrize("folder", [inventory.FOLDER, locator.FOLDER])
@pytest.mark.parametrize("harm", ["lost", "cut", "changed"])
def test_a_harmed_digest_costs_only_time(output, folder, harm):
    path = Path(open_digests(output, folder)[0].path)
    data = path.read_bytes()
    path.unlink()
    if harm != "lost":
        path.write_bytes(data[:-9] if harm == "cut" else data[:4] + bytes(300) + data[304:])
    assert_in_line_with_the_tables(output, is_covered=False)
    remove(output.root, ["/v0"])
    assert_in_line_with_the_tables(output, is_covered=harm != "changed")


@pytest.mark.parametrize("changes", range(14, 34, 3))
def test_a_killed_writer_leaves_true_answers(tmp_path, changes):
    archive = Archive(tmp_path)
    archive.put(a="one two", b="three bad", c="bad")
    archive.night()
    archive.put(a="new")
    with killed_after(changes):
        archive.night()
    archive.night()
    assert_in_line_with_the_tables(Output(str(archive.out)))


def test_an_output_of_the_first_release_is_read_and_then_entered(tmp_path):
    output = Output(str(shutil.copytree(SAMPLE, tmp_path / "out")))
    assert_in_line_with_the_tables(output, is_covered=False)
    with inkbeam.publishing(output.root) as own:
        stage(own.staging, 1)
    assert_in_line_with_the_tables(output)


def test_a_file_is_published_once_whichever_commits_its_batches_fall_into(tmp_path):
    with inkbeam.publishing(tmp_path) as own:
        stage(own.staging, *range(8))
        stage(own.staging, *range(8), text="again")
        assert len(own.publish()) == 16
    assert sum(map(len, own.output.scan("pages"))) == 8
