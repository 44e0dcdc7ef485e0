"""A repeated export: what it writes, what it removes, and what it leaves alone."""

import shutil
from dataclasses import replace
from itertools import count

import pypdfium2
import pytest

from inkbeam.export import folder as exporting
from inkbeam.export import survey
from inkbeam.export.folder import Request, export
from inkbeam.export.ledger import HIDDEN
from inkbeam.output.json_files import write_json
from inkbeam.output.parquet import to_parquet
from inkbeam.schemas.errors import SetupError, UsageError
from inkbeam.schemas.tables import WITHDRAWN
from inkbeam.storage import files

TEXT, VOLUMES = Request(format="txt"), Request(format="pdf", group_by="shelf")
IIIF = Request(format="iiif", base_url="https://example.org/iiif", group_by="shelf")
KINDS = {
    "txt": TEXT,
    "images": Request(format="transkribus", with_images=True),
    "pdf": Request(format="pdf"),
    "volumes": VOLUMES,
    "mets": Request(group_by="shelf"),
    "iiif": IIIF,
    "csv": Request(format="csv", table="lines"),
}


def page(archive, name, text="text", shelf=None, year="1901"):
    return archive.page(name, [text], metadata=(("shelf", shelf or name[0]), ("year", year)))


@pytest.fixture
def shelves(archive):
    archive.store(page(archive, "a/1.jpg", "one"), page(archive, "a/2.jpg", "two", year="1902"))
    archive.store(page(archive, "b/3.jpg", "three"), page(archive, "c/4.jpg", "four"))
    return archive


def run(archive, request, folder="x", notify=pytest.fail, **more):
    target = str(archive.scans.parent / folder)
    return export(archive.output, target, replace(request, **more), notify)


def paths(folder):
    found = (path for path in folder.rglob("*") if HIDDEN not in path.parts)
    return {str(path.relative_to(folder)): path for path in found}


def contents(folder):
    """Each file's bytes, or a PDF's text; and None for a folder."""

    def content(path):
        if path.suffix == ".pdf":
            return [
                p.get_textpage().get_text_bounded().strip() for p in pypdfium2.PdfDocument(path)
            ]
        return path.read_bytes() if path.is_file() else None

    return {name: content(path) for name, path in paths(folder).items()}


def inodes(folder):
    return {name: path.stat().st_ino for name, path in paths(folder).items() if path.is_file()}


@pytest.mark.parametrize("kind", KINDS)
def test_after_any_changes_it_is_as_a_first_export(kind, shelves, tmp_path):
    first = run(shelves, KINDS[kind])
    before = inodes(tmp_path / "x")
    assert first.written == first.files == len(before)
    assert run(shelves, KINDS[kind]) == replace(first, written=0)
    assert inodes(tmp_path / "x") == before
    changed = page(shelves, "a/1.jpg", "uno"), page(shelves, "b/3.jpg", "three", shelf="a")
    shelves.change(*changed, page(shelves, "b/5.jpg", shelf="d"), without=["c/4.jpg"])
    again, anew = run(shelves, KINDS[kind]), run(shelves, KINDS[kind], "new")
    assert contents(tmp_path / "x") == contents(tmp_path / "new")
    assert (again.pages, again.files, again.rows) == (anew.pages, anew.files, anew.rows)


@pytest.mark.parametrize(("kind", "written"), [("txt", 1), ("volumes", 1), ("iiif", 2)])
def test_only_a_changed_page_is_made_even_after_compaction(
    kind, written, shelves, tmp_path, monkeypatch
):
    run(shelves, KINDS[kind])
    shelves.change(page(shelves, "b/3.jpg", "drei"))  # all parts become one, of a new name
    shutil.rmtree(shelves.scans / "a")
    made, run_jobs = set(), exporting.run_jobs

    def noting(work, jobs, workers):
        jobs = list(jobs)
        made.update(own for job in jobs for own in job.pages)
        return run_jobs(work, iter(jobs), workers)

    monkeypatch.setattr(exporting, "run_jobs", noting)
    assert run(shelves, KINDS[kind]).written == written and len(made) == 1


def test_it_mends_its_own_files_and_removes_no_other(shelves, tmp_path):
    folder, notices = tmp_path / "x", []
    files.write(f"{folder}/c/4.txt", b"four\n")  # someone's own, though it is what we would write
    files.write(f"{folder}/b/notes.txt", b"mine")
    run(shelves, TEXT)
    (folder / "a/1.txt").unlink()
    (folder / "a/2.txt").write_text("TWO\n")
    assert run(shelves, TEXT, notify=notices.append).written == 1
    shelves.change(without=["a/2.jpg", "b/3.jpg", "c/4.jpg"])
    assert run(shelves, TEXT, notify=notices.append, overwrite=True).removed == 1
    assert ["a/2.txt: kept" in notice for notice in notices] == [True, True]
    assert sorted(inodes(folder)) == ["a/1.txt", "a/2.txt", "b/notes.txt", "c/4.txt"]


def test_a_withdrawn_scan_that_lies_in_the_export_stays(shelves):
    run(shelves, Request(with_images=True), "scans", overwrite=True)
    shelves.change(without=["c/4.jpg"])
    run(shelves, Request(with_images=True), "scans", overwrite=True)
    assert list(paths(shelves.scans / "c")) == ["4.jpg"]


def test_other_outputs_and_formats_keep_their_files(shelves, tmp_path):
    other = type(shelves)(tmp_path / "other")
    other.store(other.page("9.jpg", ["nine"]))
    export(other.output, str(tmp_path / "x"), TEXT, pytest.fail)
    assert run(shelves, Request()).removed == run(shelves, TEXT).removed == 0
    assert len(inodes(tmp_path / "x")) == 9


def test_an_output_is_known_after_a_move_but_not_when_made_anew(shelves, tmp_path):
    write_json(shelves.output.path("_runs", "1.json"), {})
    run(shelves, TEXT)
    shelves.change(without=["c/4.jpg"])
    moved = replace(shelves.output, root=str(shutil.move(tmp_path / "out", tmp_path / "moved")))
    assert export(moved, str(tmp_path / "x"), TEXT, pytest.fail).removed == 1
    anew = type(shelves)(tmp_path)
    write_json(anew.store(anew.page("9.jpg", ["nine"])).path("_runs", "2.json"), {})
    assert run(anew, TEXT).removed == 0


@pytest.mark.parametrize("kind", ["txt", "volumes", "mets", "iiif"])
def test_selections_add_up_and_remove_only_what_was_withdrawn(kind, shelves, tmp_path):
    request = KINDS[kind]
    assert run(shelves, request, where=["year=1902"]).pages == 1
    assert run(shelves, request, where=["year=1901", "folder=a", "folder=c"]).pages >= 2
    run(shelves, request, where=["shelf=b"])
    run(shelves, request, "whole")
    assert contents(tmp_path / "x") == contents(tmp_path / "whole")
    shelves.change(without=["a/1.jpg", "c/4.jpg"])
    run(shelves, request, where=["shelf=b"])
    run(shelves, request, "whole")
    assert contents(tmp_path / "x") == contents(tmp_path / "whole")


def test_a_volume_outside_the_selection_is_left_as_it_is(shelves, tmp_path):
    run(shelves, VOLUMES)
    shelves.change(page(shelves, "b/3.jpg", "drei"), page(shelves, "c/4.jpg", "vier"))
    (tmp_path / "x/a.pdf").unlink()
    run(shelves, VOLUMES, where=["shelf=b"])
    assert contents(tmp_path / "x") == {"b.pdf": ["drei"], "c.pdf": ["four"]}
    run(shelves, VOLUMES, where=["year=1902"])
    assert contents(tmp_path / "x")["a.pdf"] == ["two"]


def test_a_mistyped_selection_is_told(shelves, tmp_path):
    for wrong in ({"where": ["Shelf=a"]}, {"group_by": "Shelf"}):
        with pytest.raises(UsageError, match="`Shelf`; choose from folder, shelf, year"):
            run(shelves, TEXT, **wrong)
    with pytest.raises(UsageError, match="write KEY=VALUE"):
        run(shelves, TEXT, where=["shelf"])
    assert not (tmp_path / "x").exists()
    run(shelves, TEXT, notify=(notices := []).append, where=["shelf=z"])
    assert notices == ["no page has shelf=z"]


def test_a_table_has_the_selected_rows_and_replaces_no_other_selection(shelves, tmp_path):
    shelves.store(shelves.page("a/9.jpg", None), shelves.page("b/9.jpg", None))
    assert run(shelves, KINDS["csv"], where=["shelf=a"]).rows == 2
    assert run(shelves, KINDS["csv"], table="errors", where=["folder=a"]).rows == 1
    assert run(shelves, KINDS["csv"], notify=lambda _: None, where=["shelf=b"]).notices == 1
    text = (tmp_path / "x/lines.csv").read_text()
    assert "two" in text and "three" not in text


def test_files_move_with_their_names_and_need_no_scan_for_it(archive, tmp_path):
    archive.store(page(archive, "a/1.jpg", "one"))
    for kind in ("pdf", "images"):
        run(archive, KINDS[kind])
    archive.store(page(archive, "b/2.jpg", "two"))
    scan = (archive.scans / "a/1.jpg").read_bytes()
    shutil.rmtree(archive.scans / "a")
    assert [run(archive, KINDS[kind]).written for kind in ("pdf", "images")] == [1, 2]
    archive.change(without=["b/2.jpg"])  # the common folder is `a` again
    assert [run(archive, KINDS[kind]).written for kind in ("pdf", "images")] == [0, 0]
    assert sorted(paths(tmp_path / "x")) == ["a", "a/1.jpg", "a/1.pdf", "a/page", "a/page/1.xml"]
    assert scan in (tmp_path / "x/a/1.pdf").read_bytes()


def test_a_volume_loses_its_scans_only_to_lose_a_withdrawn_page(shelves, tmp_path):
    run(shelves, VOLUMES)
    shelves.change(page(shelves, "a/1.jpg", "uno"))
    (shelves.scans / "a/1.jpg").unlink()
    run(shelves, VOLUMES, notify=(notices := []).append)
    assert "kept" in notices[-1] and contents(tmp_path / "x")["a.pdf"] == ["one", "two"]
    shelves.change(without=["a/2.jpg"])
    run(shelves, VOLUMES, notify=notices.append)
    assert contents(tmp_path / "x")["a.pdf"] == ["uno"]


@pytest.mark.parametrize("kind", ["images", "volumes"])
def test_a_copy_of_an_export_keeps_its_pictures_though_the_scans_are_gone(kind, shelves, tmp_path):
    run(shelves, KINDS[kind])
    shutil.copytree(tmp_path / "x", tmp_path / "copy", copy_function=shutil.copy)  # with new times
    shutil.rmtree(shelves.scans)
    counts = run(shelves, KINDS[kind], "copy", notify=lambda _: None)
    assert (counts.written, counts.removed) == (0, 0)


def test_files_of_the_same_bytes_become_ours_by_overwrite(shelves, tmp_path):
    run(shelves, IIIF)
    shutil.rmtree(tmp_path / "x" / HIDDEN)
    assert run(shelves, IIIF).written == run(shelves, IIIF, overwrite=True).written == 0
    shelves.change(without=["c/4.jpg"])
    run(shelves, IIIF)
    run(shelves, IIIF, "new")
    (left,) = inodes(tmp_path / "x").keys() - inodes(tmp_path / "new").keys()
    assert left.endswith(".jpg")  # it has the scan's bytes, and so may be the only original


class Killed(BaseException):
    pass


def test_a_kill_at_any_step_leaves_nothing_stale_or_unowned(archive, tmp_path, monkeypatch):
    request = Request(format="txt")
    archive.store(page(archive, "a/1.jpg", "one"), page(archive, "a/2.jpg", "two"))
    run(archive, request, "first")
    archive.change(page(archive, "a/1.jpg", "uno"), page(archive, "b/3.jpg"), without=["a/2.jpg"])

    def dying(change):
        def changed(*arguments):
            change(*arguments)
            if "_locks" not in arguments[0] and next(steps) == last:
                raise Killed

        return changed

    with monkeypatch.context() as patch:
        for name in ("write_from", "move", "delete"):
            patch.setattr(files, name, dying(getattr(files, name)))
        for last in count():
            steps = count()
            shutil.copytree(tmp_path / "first", tmp_path / str(last))
            try:
                run(archive, request, str(last))
            except Killed:
                continue
            break
    assert last > 10
    archive.change(page(archive, "a/1.jpg", "ein"), page(archive, "c/4.jpg"), without=["b/3.jpg"])
    for killed in map(str, range(last)):
        run(archive, request, killed)
        found = {name: data for name, data in contents(tmp_path / killed).items() if data}
        assert found == {"a/1.txt": b"ein\n", "c/4.txt": b"text\n"}


def test_pages_that_a_commit_has_in_hand_are_not_taken_for_withdrawn(shelves, monkeypatch):
    monkeypatch.setattr(survey, "_PAUSE_SECONDS", 0)
    run(shelves, TEXT)
    write_json(shelves.output.path("_log", "1.json"), {"delete": ["pages/1.parquet"], "add": []})
    assert run(shelves, TEXT).pages == 4
    files.delete(shelves.output.path("pages", "1.parquet"))
    with pytest.raises(SetupError, match="it changed while it was read"):
        run(shelves, TEXT)


@pytest.mark.parametrize("kind", ["alto", "pdf"])
def test_an_export_with_no_ledger_is_taken_over(kind, shelves, tmp_path):
    run(shelves, Request(format=kind))
    shutil.rmtree(tmp_path / "x" / HIDDEN)
    other = (shelves.scans / "a/1.jpg").read_bytes() + b"\0"
    shelves.change(shelves.page("a/2.jpg", ["secret"], other))
    run(shelves, Request(format=kind))
    shutil.rmtree(tmp_path / "x" / HIDDEN)
    rows = shelves.output.read("pages", shelves.output.parts("pages")[0], WITHDRAWN.names)[-1:]
    files.write(shelves.output.path("_withdrawn", "1.parquet"), to_parquet(rows))
    shelves.change(without=["a/2.jpg"])
    assert run(shelves, Request(format=kind)).removed == 1
    shelves.change(without=["c/4.jpg"])
    run(shelves, Request(format=kind))
    assert sorted(name[:3] for name in inodes(tmp_path / "x")) == ["a/1", "b/3"]


def test_a_damaged_ledger_is_told_once(shelves, tmp_path):
    run(shelves, TEXT)
    (ledger,) = (tmp_path / "x" / HIDDEN).glob("*/*.gz")
    ledger.write_bytes(ledger.read_bytes()[:30])
    run(shelves, TEXT, notify=(notices := []).append)
    assert len(notices) == 1 and "damaged" in notices[0] and run(shelves, TEXT).files == 4


@pytest.mark.slow
def test_workers_write_the_same_files(shelves, tmp_path, monkeypatch):
    monkeypatch.setattr(exporting, "_JOB_PAGES", 1)
    request = replace(VOLUMES, where=["folder=a", "folder=b"])
    assert run(shelves, request, workers=2) == run(shelves, request, "alone")
    for name, path in paths(tmp_path / "alone").items():
        assert (tmp_path / "x" / name).read_bytes() == path.read_bytes()
    assert run(shelves, request).written == 0
