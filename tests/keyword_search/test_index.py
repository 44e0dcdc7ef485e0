import json
import random
import subprocess
import sys
from pathlib import Path

import pytest
from searchable import Written, remove_part, write_part

from inkbeam.keyword_search import Query, Searcher, indexer, loading, searcher
from inkbeam.keyword_search.indexer import update_index
from inkbeam.keyword_search.segments import Segment, read_header
from inkbeam.output.folder import Output
from inkbeam.schemas.errors import SetupError
from inkbeam.storage import files


@pytest.fixture
def output(tmp_path):
    output = Output.create(str(tmp_path / "out"))
    write_part(output, "a", {"a1": ["Dupont notaire"], "blank": [], "a2": ["Durand"]})
    write_part(output, "b", {"b1": ["Secret", "Dupont"]})
    update_index(output)
    return output


def found(source, text="Dupont", **options):
    finder = source if isinstance(source, Searcher) else Searcher(source)
    return sorted(hit.page_id for hit in finder.search(Query(text, **options)) if hit.score > 0.1)


def index_files(output):
    return sorted(path for path in Path(output.path("_search")).rglob("*") if path.is_file())


def indexed(output):
    """The page of each sheet in the index, live or not."""
    names = files.names_in(output.path("_search"))
    segments = [Segment(output, read_header(output, name)) for name in names]
    return sorted(s.page(page).page_id for s in segments for page in range(s.header.pages))


def forbid_tables(monkeypatch):
    monkeypatch.setattr(Output, "read", lambda *_: pytest.fail("a table was read"))


@pytest.fixture(scope="module")
def haystack(tmp_path_factory):
    """Merged and purged, so that every line has been numbered anew."""
    output = Output.create(str(tmp_path_factory.mktemp("hay") / "out"))
    words, chance = ["Martin", "Paris", "Dupuis", "pont", "Marie", "rue"], random.Random(0)
    hay = [
        Written(" ".join(chance.sample(words, 3)), record=n, year=1900, entities=(("LOC", 0, 2),))
        for n in range(60)
    ]
    needles = {
        "misread": [Written("Dupant", "Dup[ao]nt")],
        "broken": [Written("Marti-"), Written("nique", "n[ei]que")],
        "corrected": [Written("Łukasz", ink="", origin="human")],
        "person": [Written("Paris", entities=(("PER", 0, 0),))],
        "late": [Written("Paris", year=1950)],
        "capitals": ["PARIS"],
        "phrase": ["rue", "rue"],
        "apart": ["Louise", "et", "Martin"],
    }
    write_part(output, "a", {"gone": hay[:7]})
    write_part(output, "b", {f"hay{n}": hay[n : n + 3] for n in range(40)} | needles)
    update_index(output)
    remove_part(output, "a")
    update_index(output)
    return output


@pytest.mark.parametrize(
    ("page", "text", "options"),
    [
        ("misread", "Dupont", {}),
        ("broken", "Martinique", {}),
        ("corrected", "lukasz", {}),
        ("person", "Paris", {"type": "PER"}),
        ("late", "Paris", {"year_from": 1940}),
        ("capitals", "PARIS", {"exact": True}),
        ("phrase", '"rue rue"', {}),
        ("apart", "Martin Louise", {}),
    ],
)
def test_index_leads_straight_to_the_page(haystack, monkeypatch, page, text, options):
    monkeypatch.setattr(searcher, "DEPTH", 0)
    forbid_tables(monkeypatch)
    assert found(haystack, text, limit=1, **options) == [page]


def test_depth_bounds_the_work_but_not_a_search_for_all_hits(haystack, monkeypatch):
    everything, read, page = found(haystack, "pont", limit=None), [], Segment.page
    monkeypatch.setattr(Segment, "page", lambda *given: read.append(given) or page(*given))
    monkeypatch.setattr(searcher, "_MIN_DEPTH", 5)
    assert len(found(haystack, "pont", limit=2)) == 2
    assert len(read) == 5
    monkeypatch.setattr(searcher, "_PAGE_FRAMES", 0)
    assert not found(haystack, "Kowalczyk")
    assert len(read) == 10
    assert found(haystack, "pont", limit=None) == everything
    assert len(everything) > 30


def test_searcher_follows_parts_that_come_and_go_with_or_without_the_index(output):
    finder = Searcher(output)
    assert found(finder) == ["a1", "b1"]
    write_part(output, "c", {"c1": ["Dupont"]})
    remove_part(output, "a")
    assert found(finder) == found(finder) == ["b1", "c1"]
    update_index(output)
    assert found(finder) == ["b1", "c1"]
    files.delete(output.path("_search"))
    assert found(finder) == ["b1", "c1"]


def test_withdrawn_page_leaves_the_index_and_its_postings_too(output, tmp_path):
    remove_part(output, "b")
    update_index(output)
    assert indexed(output) == ["a1", "a2"]
    never = Output.create(str(tmp_path / "never"))
    write_part(never, "a", {"a1": ["Dupont notaire"], "blank": [], "a2": ["Durand"]})
    update_index(never)
    assert index_files(output)[0].read_bytes() == index_files(never)[0].read_bytes()
    remove_part(output, "a")
    update_index(output)
    assert not index_files(output)


def test_small_segments_are_merged(output, monkeypatch):
    for number in range(12):
        write_part(output, f"c{number}", {f"c{number}": ["Dupont"]} if number else {"none": []})
        update_index(output)
    assert len(files.names_in(output.path("_search"))) < 9
    forbid_tables(monkeypatch)
    assert len(found(output)) == 13


def test_large_part_is_spread_over_segments_and_a_lost_one_is_made_up_for(output, monkeypatch):
    monkeypatch.setattr(loading, "SLICE_PAGES", 2)
    monkeypatch.setattr(indexer, "_FULL", 1)
    before = set(files.names_in(output.path("_search")))
    write_part(output, "c", {f"c{n}": ["Moreau"] for n in range(5)})
    update_index(output)
    lost, *others = set(files.names_in(output.path("_search"))) - before
    assert len(others) == 2
    files.delete(output.path("_search", lost))
    assert len(found(output, "Moreau")) == 5
    update_index(output)
    assert indexed(output) == ["a1", "a2", "b1", "c0", "c1", "c2", "c3", "c4"]


@pytest.mark.parametrize("steps", range(4))
def test_update_may_be_killed_at_any_step(output, monkeypatch, steps):
    remove_part(output, "b")
    write_part(output, "c", {"c1": ["Dupont"]})
    left = iter(range(steps))

    def mortal(action):
        def act(*arguments):
            if next(left, None) is None:
                raise KeyboardInterrupt
            action(*arguments)

        return act

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(files, "write", mortal(files.write))
        patch.setattr(files, "delete", mortal(files.delete))
        update_index(output)
    assert found(output) == ["a1", "c1"]
    update_index(output)
    assert indexed(output) == ["a1", "a2", "c1"]


def test_damage_anywhere_changes_no_answer(output):
    expected = Searcher(output).search(Query("Dupont"))
    for path in index_files(output):
        whole = path.read_bytes()
        for at in [*range(0, len(whole), len(whole) // 12), len(whole) - 1]:
            path.write_bytes(whole[:at] + bytes([whole[at] ^ 0x81]) + whole[at + 1 :])
            assert Searcher(output).search(Query("Dupont")) == expected
        path.write_bytes(whole)


def test_index_cut_short_under_a_searcher_is_reported_and_built_again(output, caplog):
    finder = Searcher(output)
    assert found(finder) == ["a1", "b1"]
    index_files(output)[0].write_bytes(b"")
    assert found(finder) == ["a1", "b1"]
    assert "is damaged" in caplog.text
    update_index(output)
    assert indexed(output) == ["a1", "a2", "b1"]


def test_newer_format_is_not_read(output, caplog):
    index_files(output)[1].write_text(json.dumps({"format_version": 99}))
    assert found(output) == ["a1", "b1"]
    assert "needs a newer inkbeam" in caplog.text


def test_part_replaced_during_a_query_is_found_under_its_new_name(output, monkeypatch):
    write_part(output, "c", {"c1": ["Dupont"]})

    def replacing(output, part, page_ids):
        if part == "c.parquet":
            remove_part(output, "c")
            write_part(output, "d", {"c1": ["Dupont"]})
        return loading.read_page_posteriors(output, part, page_ids)

    monkeypatch.setattr(searcher, "read_page_posteriors", replacing)
    assert found(output) == ["a1", "b1", "c1"]


def test_damaged_table_is_named_and_keeps_no_other_part_out(output, caplog):
    write_part(output, "c", {"c1": ["Dupont"]})
    write_part(output, "d", {"d1": ["Dupont"]}, without=["posteriors", "words"])
    Path(output.path("lines", "c.parquet")).write_bytes(b"junk")
    update_index(output)
    assert "lines/c.parquet" in caplog.text
    assert "d1" in indexed(output)
    with pytest.raises(SetupError, match=r"lines/c\.parquet"):
        found(output)


def test_query_and_idle_update_write_nothing(output, monkeypatch):
    for name in ("write", "delete"):
        monkeypatch.setattr(files, name, lambda path, *_: pytest.fail(f"{path} was changed"))
    forbid_tables(monkeypatch)
    update_index(output)
    assert found(output) == ["a1", "b1"]


def test_indexing_compiles_nothing(output):
    files.delete(output.path("_search"))
    script = (
        "import sys; from inkbeam.keyword_search import indexer;"
        "indexer.update_index(indexer.Output.open(sys.argv[1])); sys.exit('numba' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script, output.root], check=True)
    assert indexed(output) == ["a1", "a2", "b1"]
