import os

import pytest

from inkbeam.inputs.listing import count_first_pages, list_input
from inkbeam.schemas.errors import UsageError
from inkbeam.schemas.records import UNREACHABLE


@pytest.fixture
def scans(tmp_path):
    for name in (
        "a [1].JPG",
        "deep/er/b.tif",
        "a.xml",
        "._a.jpg",
        "Thumbs.db",
        ".cache/c.png",
        "d.pdf",
    ):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).touch()
    (tmp_path / "deep" / "loop").symlink_to(tmp_path)
    return tmp_path


def names(name):
    return [source and os.path.basename(source.path) for source in list_input(str(name))]


def test_a_folder_is_searched_all_the_way_down_once(scans):
    found = names(scans)
    assert (list(filter(None, found)), found.count(None)) == (["a [1].JPG", "d.pdf", "b.tif"], 3)


def test_a_name_that_exists_is_not_a_glob(scans):
    assert names(scans / "a [1].JPG") == ["a [1].JPG"]
    assert names(scans / "deep" / "er" / "*.tif") == ["b.tif"]


def test_another_spelling_gives_the_same_sources(scans, monkeypatch):
    monkeypatch.chdir(scans / "deep")
    assert list(list_input("../")) == list(list_input("loop")) == list(list_input(str(scans)))


@pytest.mark.parametrize(
    ("name", "cause"), [("nothing", "no such file"), ("*.xml", "holds no JPEG"), ("", "no such")]
)
def test_each_input_must_have_a_page(scans, name, cause):
    with pytest.raises(UsageError, match=cause):
        count_first_pages([str(scans), name and str(scans / name)], enough=1)


@pytest.mark.parametrize("target", ["latest", "other", "../d.pdf/x", "x" * 300, "gone"])
def test_a_link_that_leads_nowhere_hides_nothing(scans, target):
    (scans / "deep" / "other").symlink_to("latest")
    (scans / "deep" / "latest").symlink_to(target)
    assert list(filter(None, names(scans))) == ["a [1].JPG", "d.pdf", "b.tif"]


def test_a_looping_link_with_the_name_of_a_scan_is_unreachable(tmp_path):
    (tmp_path / "a.jpg").symlink_to("a.jpg")
    (tmp_path / "b.jpg").write_text("x")
    assert [source.size for source in list_input(str(tmp_path))] == [UNREACHABLE, 1]


@pytest.mark.parametrize(
    ("pattern", "found"),
    [
        ("**/*.tif", ["b.tif"]),
        ("d*/**/er/**/b.*", ["b.tif"]),
        ("**/.cache/*", ["c.png"]),
        ("**", ["a [1].JPG", "d.pdf", "b.tif"]),
    ],
)
def test_a_deep_glob_goes_round_no_circle(scans, monkeypatch, pattern, found):
    (scans / "deep" / "again").symlink_to(scans)
    (scans / "deep" / "latest").symlink_to("latest")
    monkeypatch.chdir(scans)
    assert list(filter(None, names(pattern))) == list(filter(None, names(scans / pattern))) == found
