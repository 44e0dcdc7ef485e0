import pytest

from inkbeam.storage import files


@pytest.fixture
def tree(tmp_path):
    for name in ("b/2.XML", "b/._2.xml", "a.xml", ".git/x.xml", "__MACOSX/x.xml", "c.txt"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text("abc")
    (tmp_path / "b" / "up").symlink_to(tmp_path)
    (tmp_path / "link").symlink_to(tmp_path / "b")
    return str(tmp_path.resolve())


def test_a_walk_follows_links_but_no_loop_and_skips_what_is_hidden(tree):
    found = files.with_suffix(tree, (".xml",))
    assert found == [f"{tree}/{name}" for name in ("a.xml", "b/2.XML", "link/2.XML")]
    assert files.sizes_below(tree) == {"a.xml": 3, "b/2.XML": 3, "c.txt": 3, "link/2.XML": 3}


def test_a_resolving_walk_visits_a_linked_folder_once(tree):
    found = list(files.walk(tree, resolve_links=True))
    assert found == [f"{tree}/{name}" for name in ("a.xml", "b/._2.xml", "b/2.XML", "c.txt")]


def test_a_folder_that_cannot_be_listed_is_named_and_has_no_sizes(tree):
    assert list(files.walk(f"{tree}/gone")) == [f"{tree}/gone/"]
    assert files.sizes_below(f"{tree}/gone") == files.sizes_below(f"{tree}/a.xml") == {}
