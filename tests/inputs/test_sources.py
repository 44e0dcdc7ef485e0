import os

import pytest

from inkbeam.inputs.listing import count_first_pages, list_input
from inkbeam.schemas.errors import UsageError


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
