"""A listing that is cut into pieces for several workers has the sources of a whole one."""

import csv
import glob
import gzip
import io
import os
import pickle
from collections import Counter

import pandas as pd
import pytest

from inkbeam.inputs import globs
from inkbeam.inputs.listing import are_few, input_pieces, list_input
from inkbeam.inputs.manifests import read_manifest
from inkbeam.schemas.errors import InkbeamError
from inkbeam.schemas.iiif import RequestLimit

SCANS = [f"scans/box {box}/{page}.jpg" for box in "ab" for page in range(9)] + ["outside/x.tif"]


@pytest.fixture(autouse=True)
def small_pieces(monkeypatch):
    monkeypatch.setattr("inkbeam.inputs.sources.PATHS_A_PIECE", 4)
    monkeypatch.setattr("inkbeam.inputs.manifest_files.ROWS_A_PIECE", 4)
    monkeypatch.setattr("inkbeam.storage.files._SORTED_AT_ONCE", 5)
    monkeypatch.setattr("inkbeam.formats.textfiles._BLOCK_BYTES", 2000)
    monkeypatch.setattr("inkbeam.formats.parquet_tables._ROWS_AT_ONCE", 100)


@pytest.fixture(scope="module")
def root(tmp_path_factory):
    root = tmp_path_factory.mktemp("root").resolve()
    for name in (*SCANS, "scans/.hidden/h.jpg", "scans/box a/notes.txt", "outside/.notes"):
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text("x")
    for box in "ab":
        (root / f"scans/box {box}/out").symlink_to(root / "outside")
        (root / f"scans/box {box}/loop").symlink_to(root / "scans")
    (root / "files.txt").write_text("\n".join([*SCANS, "gone.jpg"]))
    (root / "folder.csv").write_text("id,path\nS,scans\nT,\n")
    return root


def in_pieces(name):
    pieces = pickle.loads(pickle.dumps(list(input_pieces(str(name), 8, RequestLimit()))))
    return [list(piece()) for piece in reversed(pieces)]


@pytest.mark.parametrize(
    ("name", "more", "passed_over"),
    [
        ("scans", [], 2),
        ("scans/box*", [], 2),
        ("scans/**/*.[jt]??", [], 1),
        ("files.txt", ["gone.jpg"], 0),
        ("folder.csv", [], 3),
    ],
)
def test_each_file_is_in_one_small_piece(root, name, more, passed_over):
    pieces = in_pieces(root / name)
    found = [source for piece in pieces for source in piece]
    assert max(map(len, pieces)) <= 4 and Counter(found) == Counter(list_input(str(root / name)))
    paths = sorted(os.path.relpath(source.path, root) for source in found if source)
    assert (paths, found.count(None)) == (sorted(SCANS + more), passed_over)


@pytest.mark.parametrize(
    "pattern", ["*", "*/", "*/*/.*", "s*/box ?/*", "*/*/1.jpg", "scans/.*/*", "files.txt/*", "no/*"]
)
def test_a_glob_finds_what_pythons_own_does(root, monkeypatch, pattern):
    monkeypatch.chdir(root)
    for own in (pattern, f"{root}/{pattern}"):
        assert set(globs.expand(own)) == {(path, os.path.isdir(path)) for path in glob.glob(own)}


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ([f"no/{n}.jpg" for n in range(20)], "none of its files is there, such as .*no/0.jpg"),
        ([*SCANS, "ftp://host.invalid/a.jpg", *SCANS, '"open'], "is not a path"),
        ([*SCANS, '"open'], "line 21: a quote may be left open"),
    ],
)
def test_a_manifests_first_slip_is_told_before_any_worker_has_a_piece(root, rows, cause):
    (root / "bad.csv").write_text("\n".join(["path,box", *rows]))
    with pytest.raises(InkbeamError, match=cause):
        list(input_pieces(str(root / "bad.csv"), 8, RequestLimit()))


def test_a_manifest_whose_last_file_alone_is_there_is_listed_whole(root):
    (root / "late.txt").write_text("\n".join([*(f"no/{n}.jpg" for n in range(20)), SCANS[0]]))
    assert Counter(s.size for piece in in_pieces(root / "late.txt") for s in piece) == {
        -1: 20,
        1: 1,
    }


@pytest.mark.parametrize("form", ["utf-8-sig", "cp1252", "utf-16", "gzip", "parquet"])
def test_a_long_manifest_is_read_in_blocks(tmp_path, form):
    """Line breaks in cells fall on the blocks' borders, and accents come only after the first."""
    rows = [(f"{n}.jpg", "torn\nand stained" if n < 250 else "décès\nà Rouen") for n in range(500)]
    csv.writer(text := io.StringIO()).writerows([("path", "note"), *rows])
    if form == "parquet":
        data = pd.DataFrame(rows, columns=["path", "note"]).to_parquet()
    else:
        data = (
            gzip.compress(text.getvalue().encode())
            if form == "gzip"
            else text.getvalue().encode(form)
        )
    (tmp_path / "list.csv").write_bytes(data)
    read = read_manifest(str(tmp_path / "list.csv"))
    assert [(row.path, row.metadata[0][1]) for row in read] == rows


def test_many_or_large_files_and_iiif_are_not_few(root, monkeypatch):
    scans = [str(root / "scans")]
    assert are_few(scans) and not are_few([*scans, "http://127.0.0.1/manifest.json"])
    for limit in ("_FEW_FILES", "_FEW_BYTES"):
        with monkeypatch.context() as patch:
            patch.setattr(f"inkbeam.inputs.listing.{limit}", 10)
            assert not are_few(scans)
