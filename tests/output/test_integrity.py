import shutil
from pathlib import Path

import pytest
from nights import Archive, killed_after
from typer.testing import CliRunner

import inkbeam
from inkbeam.cli.main import app
from inkbeam.corrections.repair import repair
from inkbeam.export.folder import Request, export
from inkbeam.output.folder import Output
from inkbeam.output.integrity import find_gaps, require_whole
from inkbeam.output.status import status_of
from inkbeam.pipelines.launcher.maintenance import compact, remove

SAMPLE = Path(__file__).parents[1] / "stored" / "1" / "output"


@pytest.fixture
def archive(tmp_path):
    archive = Archive(tmp_path)
    archive.put(a="one two", b="three bad")
    archive.night()
    archive.compact()
    return archive


def check(output, *flags):
    return CliRunner().invoke(app, ["check", str(output), *flags])


def part_of(output, table):
    (path,) = output.glob(f"{table}/2*")
    return path


def test_each_command_stops_at_a_gap_and_says_how_to_mend_it(archive, tmp_path):
    (lost := part_of(archive.out, "words")).unlink()
    output = Output.open(str(archive.out))
    for command in (
        lambda: status_of(output),
        lambda: inkbeam.run(archive.scans, archive.out),
        lambda: compact(archive.out),
        lambda: remove(output.root, [str(archive.path("a"))]),
        lambda: export(output, str(tmp_path / "alto"), Request()),
    ):
        with pytest.raises(inkbeam.SetupError, match=f"{lost} is missing.*inkbeam check --repair"):
            command()
    require_whole(output, redecoding=True)


@pytest.mark.parametrize("harm", ["missing", "damaged"])
@pytest.mark.parametrize("table", ["pages", "lines", "words", "posteriors", "errors", "_files"])
def test_a_repair_and_a_run_give_back_what_was_lost(archive, table, harm):
    before, path = (archive.column("page_id"), archive.errors()), part_of(archive.out, table)
    assert check(archive.out).exit_code == 0
    path.unlink() if harm == "missing" else path.write_bytes(path.read_bytes()[:-20])
    found = check(archive.out)
    assert found.exit_code == 1 and found.stdout == f"{table}/{path.name} is {harm}\n"
    assert check(archive.out, "--repair").exit_code == 0 == check(archive.out).exit_code
    assert len(list(archive.out.glob("_damaged/*/*.parquet"))) == 7 - (harm == "missing")
    archive.night()
    assert (archive.column("page_id"), archive.errors()) == before


@pytest.mark.parametrize(("table", "text"), [("words", "Two"), ("lines", "two")])
def test_a_repair_keeps_a_correction_or_says_that_it_cannot(archive, table, text):
    archive.rename_folder("moved")
    archive.night()
    archive.correct((ids := archive.column("page_id"))["a'"], "Two")
    next(path for path in archive.out.glob(f"{table}/2*") if _holds(path, ids["a'"])).unlink()
    said = check(archive.out, "--repair").output
    assert ("import its corrections again" in said) == (text == "two")
    archive.night()
    assert archive.column("text")["a'"] == text and archive.column("page_id") == ids


def _holds(path, page_id):
    rows = Output(str(path.parents[1])).read(path.parent.name, path.name, ["page_id"])
    return page_id in rows["page_id"].to_pylist()


@pytest.mark.parametrize("table", ["pages", "lines", "words", "posteriors", "records", "errors"])
def test_a_gap_in_an_output_of_the_first_release_is_found(tmp_path, table):
    output = shutil.copytree(SAMPLE, tmp_path / "out")
    assert not find_gaps(Output.open(str(output)))
    part_of(output, table).unlink()
    assert [gap.table for gap in find_gaps(Output.open(str(output)))] == [table]
    with pytest.raises(inkbeam.SetupError, match="is missing"):
        status_of(Output.open(str(output)))


@pytest.mark.parametrize("is_read_again", [True, False])
def test_what_a_repair_keeps_of_a_file_goes_when_it_is_read_or_removed(archive, is_read_again):
    archive.move(("a", "c"))
    archive.night()
    ids = archive.column("page_id")
    next(path for path in archive.out.glob("lines/2*") if _holds(path, ids["c"])).unlink()
    repair(Output(str(archive.out)))
    if is_read_again:
        archive.night()
        assert archive.column("page_id") == ids and len(archive.rows("_files")) == 2
    archive.path("c").unlink()
    assert remove(str(archive.out), [str(archive.path("c"))]) == [str(archive.path("c"))]
    assert [row["source"] for row in archive.rows("_files")] == [str(archive.path("b"))]


def test_a_commit_that_is_half_done_is_no_gap(archive):
    archive.put(c="four")
    archive.night()
    with killed_after(16):
        archive.compact()
    output = Output.open(str(archive.out))
    assert len(output.parts("pages")) != len(output.parts("words"))
    assert not find_gaps(output) and status_of(output)["change_in_hand"]
