import io
import os
import unicodedata
from dataclasses import replace
from pathlib import Path

import pytest
from PIL import Image
from typer.testing import CliRunner

from inkbeam.cli.main import app
from inkbeam.export import document
from inkbeam.export.folder import Request, export
from inkbeam.export.ledger import HIDDEN
from inkbeam.formats.truthfiles import find_truth_files
from inkbeam.schemas.errors import UsageError
from inkbeam.viewer.catalogue import Catalogue
from inkbeam.viewer.listing import Window

NAMESAKES = [
    "a/x.jpg",
    "a/x.png",
    "a/X.JPG",
    "A/x.jpg",
    "b/x.jpg",
    "b/x.txt/y.jpg",
    "b/x.pdf/y.jpg",
    "b/x.xml/y.jpg",
    "b/é.jpg",
    "b/e\u0301.jpg",
    os.fsdecode(b"b/\xe9.jpg"),
    "b/\\xe8.jpg",
    "b/_xe9.jpg",
    "b/..\\..\\..\\up.jpg",
    "b/...jpg",
    "b/con.jpg",
    "b/mets.jpg",
    "b/v_p0002.jpg",
    f"b/{'é' * 120}1.jpg",
    f"b/{'é' * 120}2.jpg",
]


def listing(folder):
    names = (str(path.relative_to(folder)) for path in folder.rglob("*") if path.is_file())
    return sorted(name for name in names if HIDDEN not in name)


def with_confidence(page, confidence):
    lines = (replace(n, reading=replace(n.reading, confidence=confidence)) for n in page.lines)
    return replace(page, lines=tuple(lines))


@pytest.mark.parametrize(
    ("request_", "count"),
    [
        (Request(format="txt"), 22),
        (Request(format="pdf"), 21),
        (Request(with_images=True), 44),
        (Request(format="transkribus", with_images=True, worst=99), 44),
    ],
)
def test_no_two_pages_share_a_name_on_any_disk(request_, count, archive, tmp_path):
    volume, frame = io.BytesIO(), Image.new("L", (600, 400))
    frame.save(volume, "TIFF", save_all=True, append_images=[frame])
    archive.store(*(archive.page("b/v.tif", ["text"], volume.getvalue(), n, 2) for n in (0, 1)))
    for start in (0, 1):  # namesakes lie in different parts
        archive.store(*(archive.page(name, ["text"]) for name in NAMESAKES[start::2]))
    folder = tmp_path / "deep" / "x"
    counts = export(archive.output, str(folder), request_, pytest.fail)
    names = listing(folder)
    assert len({unicodedata.normalize("NFC", name).lower() for name in names}) == count
    assert (counts.pages, counts.files, len(listing(folder.parent))) == (22, count, count)
    assert all(name.isprintable() and "\\" not in name and "/." not in name for name in names)
    if request_.with_images:  # editors forget folders, and `train` must find every pair
        assert len({name.rpartition("/")[2].lower() for name in names}) == count
        assert len({file.image for file in find_truth_files([folder])} - {None}) == 22


def test_names_follow_the_scans_below_their_common_root(archive, tmp_path, monkeypatch):
    monkeypatch.setattr(document, "_PAGES_AT_ONCE", 2)
    names = ["fonds/1901/1.jpg", "fonds/1902/1.jpg", "fonds/1902/bis/a.b.png"]
    output = archive.store(*(archive.page(name, [name]) for name in names))
    export(output, str(tmp_path / "x"), Request(format="txt"))
    assert listing(tmp_path / "x") == ["1901/1.txt", "1902/1.txt", "1902/bis/a.b.txt"]
    assert [
        (tmp_path / "x" / name).read_text().strip() for name in listing(tmp_path / "x")
    ] == names


def test_a_review_batch_has_the_worst_pages_that_nobody_checked(archive, tmp_path):
    sure = {"test/a.jpg": 0.3, "b.jpg": 0.9, "dev/c.jpg": 0.5}
    for name, confidence in sure.items():
        archive.store(with_confidence(archive.page(name, ["text"]), confidence))
    for name, texts in (("checked.jpg", ["text"]), ("edited.jpg", ["text", "more"])):
        page = with_confidence(archive.page(name, texts, origin="human"), 0.1)
        first = replace(page.lines[0], origin="human")
        archive.store(replace(page, lines=(first, *page.lines[1:])))
    output = archive.store(archive.page("blank.jpg", []))
    export(output, str(tmp_path / "x"), Request(worst=3, with_images=True))
    names = ["a", "c", "edited"]
    assert listing(tmp_path / "x") == [f"{n}.{kind}" for n in names for kind in ("jpg", "xml")]
    review = Catalogue(output).pages(Window(), worst_first=True)["rows"]
    assert sorted(Path(row["source"]).stem for row in review[:3]) == names


def test_an_export_replaces_an_earlier_one_but_nobodys_work(archive, tmp_path):
    output = archive.store(archive.page("a.jpg", ["wrong"]), archive.page("b.jpg", ["text"]))
    folder, notices = tmp_path / "x", []
    export(output, str(folder), Request(format="alto"))
    edited = (folder / "a.xml").read_bytes().replace(b"wrong", b"right")
    (folder / "a.xml").write_bytes(edited)
    export(output, str(folder), Request(format="page"), notices.append)
    assert len(notices) == 1 and (folder / "a.xml").read_bytes() == edited
    assert b"PcGts" in (folder / "b.xml").read_bytes()
    export(output, str(folder), Request(format="page", overwrite=True), pytest.fail)
    assert b"PcGts" in (folder / "a.xml").read_bytes()


@pytest.mark.parametrize("kind", ["alto", "page", "transkribus", "txt", "pdf"])
def test_a_namesake_in_another_output_does_not_replace_an_export(kind, archive, tmp_path):
    other, folder = type(archive)(tmp_path / "other"), tmp_path / "x"
    scan = io.BytesIO()
    Image.new("L", (600, 400)).save(scan, "JPEG")
    export(archive.store(archive.page("1.jpg", ["first"])), str(folder), Request(format=kind))
    (path,) = (folder / name for name in listing(folder))
    first = path.read_bytes()
    output = other.store(other.page("1.jpg", ["second"], scan.getvalue()))
    assert export(output, str(folder), Request(format=kind)).notices == 1
    assert path.read_bytes() == first
    export(output, str(folder), Request(format=kind, overwrite=True), pytest.fail)
    assert path.read_bytes() != first


@pytest.mark.parametrize("kind", ["alto", "transkribus", "pdf"])
@pytest.mark.parametrize("moved", [True, False])
def test_an_export_is_renewed_after_its_scan_moved_or_changed(kind, moved, archive, tmp_path):
    other, folder = type(archive)(tmp_path / "other"), str(tmp_path / "x")
    export(archive.store(archive.page("1.jpg", ["first"])), folder, Request(format=kind))
    scan = (archive.scans / "1.jpg").read_bytes()
    page = other.page("1.jpg", ["new"]) if moved else archive.page("1.jpg", ["new"], scan + b"\0")
    assert export(other.store(page), folder, Request(format=kind), pytest.fail).pages == 1


def test_beside_the_scans_nothing_is_overwritten(archive):
    output = archive.store(archive.page("a.pdf", ["text"]))
    for name in ("a.xml", "a.txt"):
        (archive.scans / name).write_text("someone's work")
    before = {path: path.read_bytes() for path in archive.scans.iterdir()}
    for request in (Request(), Request(format="txt"), Request(format="pdf", overwrite=True)):
        assert export(output, str(archive.scans), request).notices == 1
    assert before == {path: path.read_bytes() for path in archive.scans.glob("[!.]*")}


@pytest.mark.parametrize("below", ["", "/pages", "/_staging/x"])
def test_the_tables_folders_are_refused(below, archive):
    with pytest.raises(UsageError, match="the tables lie there"):
        export(archive.output, archive.output.root + below, Request())


def test_the_command_tells_of_a_missing_scan_with_exit_code_3(archive, tmp_path):
    output = archive.store(archive.page("a.jpg", ["text"]))
    arguments = ["export", output.root, "--format", "pdf", "-o", f"{output.root}/pdf"]
    for _ in range(2):
        assert CliRunner().invoke(app, arguments).exit_code == 0
    whole = (tmp_path / "out/pdf/a.pdf").read_bytes()
    (archive.scans / "a.jpg").unlink()
    assert "Wrote 0 files" in CliRunner().invoke(app, arguments).stdout  # it needs no scan
    os.utime(tmp_path / "out/pdf/a.pdf", (1, 1))
    done = CliRunner().invoke(app, arguments)
    assert done.exit_code == 3 and "a.jpg: the scan was moved" in done.stderr
    assert (tmp_path / "out/pdf/a.pdf").read_bytes() == whole


def test_the_drafts_of_a_killed_export_are_swept_away(archive, tmp_path):
    output, folder = archive.store(archive.page("a.jpg", ["text"])), tmp_path / "alto"
    folder.mkdir()
    for name in (f".{'0' * 32}.part", ".notes.part"):
        (folder / name).touch()
        os.utime(folder / name, (1, 1))
    export(output, str(folder), Request())
    assert sorted(os.listdir(folder)) == [HIDDEN, ".notes.part", "a.xml"]
