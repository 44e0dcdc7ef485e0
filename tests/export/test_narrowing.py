"""An export of some pages: it reads only their parts, and names them as a whole export does."""

import os
import shutil
from copy import copy
from dataclasses import replace
from pathlib import Path

import pytest

from inkbeam.export import narrowing
from inkbeam.export.folder import Request, export
from inkbeam.export.ledger import HIDDEN
from inkbeam.output import parquet
from inkbeam.output.edits import with_column
from inkbeam.output.folder import Output
from inkbeam.output.lookup import inventory
from inkbeam.output.lookup.upkeep import update_lookups
from inkbeam.output.parquet import to_parquet
from inkbeam.schemas.errors import SetupError
from inkbeam.storage import files

TEXT, TABLE = Request(format="txt"), Request(format="csv", table="lines")
# A part each. They collide by case, suffix, Unicode form, frame, folder and forbidden character.
SCANS = ["f/a/1.jpg", "f/A/1.png", "f/b/1.jpg", "f/b/é.jpg", "f/b/e\u0301.png", "f/c/2.tif"]
SCANS += ["f/c/2_p0002.jpg", "f/d:/3.jpg", "f/d?/3.jpg", "f/e/a/4.jpg", "f/5.jpg"]
SCANS += ["web/m1.jpg", "web/m2.jpg", "web/n1.jpg"]  # canvases, by position and by title


@pytest.fixture(scope="module")
def stored(tmp_path_factory, new_archive):
    archive = new_archive(tmp_path_factory.mktemp("shelves"))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(os, "fsync", lambda handle: None)
        patch.setattr(inventory, "MAX_ENTRIES", 6)
        patch.setattr(inventory, "GROUP_ENTRIES", 4)
        for number, name in enumerate(SCANS):
            marks, frames = [("shelf", "xXy"[number % 3]), ("n", str(number))], 1 + ("tif" in name)
            if name.startswith("web/"):
                canvas = ("iiif_manifest", f"https://example.org/{name[4]}"), ("iiif_position", "1")
                marks += [*canvas, ("title", "Deeds" if name[5] == "1" else "Wills")]
            pages = (archive.page(name, [name], None, n, frames, (*marks,)) for n in range(frames))
            archive.store(*pages)
        update_lookups(archive.output)
    return archive


@pytest.fixture
def shelves(stored, tmp_path):
    archive = copy(stored)
    archive.output = Output(str(shutil.copytree(stored.output.root, tmp_path / "out")))
    return archive


@pytest.fixture
def opened(monkeypatch):
    """Tells the parts that were opened since it was last asked."""
    paths, make = [], parquet.pa.OSFile
    monkeypatch.setattr(parquet.pa, "OSFile", lambda path: paths.append(path) or make(path))

    def parts():
        found = {Path(path).stem for path in paths if Path(path).parent.name[0] != "_"}
        paths.clear()
        return found

    return parts


def run(archive, request, folder="x", notify=pytest.fail, **more):
    target = Path(archive.output.root).with_name(folder)
    export(archive.output, str(target), replace(request, **more), notify)
    paths = (path for path in target.rglob("*") if path.is_file() and HIDDEN not in path.parts)
    return {str(path.relative_to(target)): path.read_bytes() for path in paths}


def page_ids(archive, number):
    return archive.output.read("pages", f"{number}.parquet")["page_id"].to_pylist()


@pytest.mark.parametrize(
    "more", [{}, {"group_by": "shelf"}, {"group_by": "folder"}, {"with_images": True}]
)
def test_each_page_alone_gets_the_name_that_it_has_among_all(shelves, opened, more):
    quiet = replace(TEXT, **more)
    whole, found = run(shelves, quiet, "whole", lambda _: None), {}
    for number in range(len(SCANS)):
        for page_id in page_ids(shelves, number):
            opened()
            found |= run(shelves, quiet, page_id, lambda _: None, where=[f"page_id={page_id}"])
            assert opened() == {str(number)}
    assert found == whole and len(whole) > len(SCANS)


@pytest.mark.parametrize("request_", [TEXT, TABLE, Request(format="pdf")])
def test_every_way_to_name_a_page_reads_its_part_alone(shelves, opened, request_, monkeypatch):
    monkeypatch.chdir(shelves.scans)
    ways = ["folder=e/a", "n=9", "source=f/e/a/4.jpg", f"source={shelves.scans}/f/e/a/4.jpg"]
    ways.append(f"page_id={page_ids(shelves, 9)[0]}")
    found = []
    for number, way in enumerate(ways):
        opened()
        found.append(list(run(shelves, request_, str(number), where=[way])))
        assert opened() == {"9"}
    name = {"txt": "e/a/4.txt", "csv": "lines.csv", "pdf": "e/a/4.pdf"}[request_.format]
    assert found == [[name]] * len(ways)


def test_a_source_is_found_whatever_the_form_of_its_accents(shelves):
    shelves.store(shelves.page("f/é/e\u0301.jpg", ["mixed"]))
    update_lookups(shelves.output)
    assert list(run(shelves, TEXT, where=[f"source={shelves.scans}/f/é/é.jpg"])) == ["é/é.txt"]


def test_a_page_of_the_first_release_s_output_is_exported_alone(tmp_path):
    output = Output.open(str(Path(__file__).parents[1] / "stored" / "1" / "output"))
    assert export(output, str(tmp_path), replace(TEXT, worst=1), pytest.fail).written == 1
    whole = export(output, str(tmp_path), TEXT, pytest.fail)
    assert (whole.written, whole.removed) == (whole.files - 1, 0)


def test_the_worst_page_is_found_in_the_inventory(shelves, opened):
    rewrite(shelves, 7, "confidence", 0.1)
    opened()
    (name,) = run(shelves, TEXT, worst=1)
    assert name == f"d_/3_{page_ids(shelves, 7)[0]}.txt" and opened() == {"7"}


def test_a_pdf_has_its_whole_file_whichever_page_is_named(shelves, tmp_path):
    where = [f"page_id={page_ids(shelves, 5)[1]}"]
    request = Request(format="pdf", where=where)
    assert export(shelves.output, str(tmp_path / "x"), request).pages == 2


def test_a_column_of_the_manifest_goes_before_the_page_s_own(shelves):
    rewrite(shelves, 10, "metadata", [("source", "gift")])
    assert list(run(shelves, TEXT, where=["source=gift"])) == ["5.txt"]


@pytest.mark.parametrize("few", [1, 256])
def test_a_selection_still_removes_renames_and_keeps_the_others(shelves, monkeypatch, few):
    monkeypatch.setattr(narrowing, "_FEW", few)
    run(shelves, TEXT)
    shelves.change(shelves.page("f/5.png", ["new"]), without=["f/A/1.png"])
    update_lookups(shelves.output)
    found, whole = run(shelves, TEXT, where=["n=9"]), run(shelves, TEXT, "whole")
    assert found == {name: text for name, text in whole.items() if text != b"new\n"}
    assert "a/1.txt" in found and "5.txt" not in found


@pytest.mark.parametrize(("table", "part"), [("words", 9), ("pages", 0)])
def test_a_lost_file_stops_a_selection_too(shelves, tmp_path, table, part):
    before = run(shelves, TEXT)
    os.remove(shelves.output.path(table, f"{part}.parquet"))
    with pytest.raises(SetupError, match=f"{table}/{part}.parquet is missing"):
        run(shelves, TEXT, where=["n=9"])
    assert all((tmp_path / "x" / name).exists() for name in before)


def rewrite(archive, number, column, cell):
    """Replace a part's `pages` in place, as a change of metadata does."""
    output, part = archive.output, f"{number}.parquet"
    rows, counts = output.read("pages", part), parquet.noted_counts(output.path("pages", part))
    inventory.forget(output, [part])
    rows = with_column(rows, column, [cell] * len(rows))
    files.write(output.path("pages", part), to_parquet(rows, counts))
    update_lookups(output)


@pytest.mark.parametrize("request_", [Request(group_by="shelf"), TABLE])
def test_a_repeated_export_reads_no_part_until_one_is_replaced_in_place(shelves, opened, request_):
    rewrite(shelves, 10, "metadata", [("shelf", "x"), ("n", "one")])
    first = run(shelves, request_)
    opened()
    assert run(shelves, request_) == first and not opened()
    rewrite(shelves, 10, "metadata", [("shelf", "x"), ("n", "two")])  # of the same size
    assert first != run(shelves, request_) == run(shelves, request_, "anew")


def test_an_export_at_rest_still_tells_of_failures_and_mends_its_files(shelves, opened, tmp_path):
    shelves.store(shelves.page("f/b/9.jpg", None))
    update_lookups(shelves.output)
    request, notices = Request(format="txt", group_by="folder"), []
    first = run(shelves, request, notify=notices.append)
    opened()
    run(shelves, request, notify=notices.append)
    assert not opened() and len(notices) == 2 and notices[0] == notices[1]
    (tmp_path / "x" / min(first)).unlink()
    assert run(shelves, request, notify=notices.append) == first
