import json
import math
import random
import struct
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from searchable import Written, index_as_first_release, remove_part, write_part

from inkbeam.keyword_search import (
    Query,
    Searcher,
    adoption,
    building,
    columns,
    current,
    indexer,
    loading,
    rewriting,
    searcher,
    segments,
)
from inkbeam.keyword_search.chunks import pack
from inkbeam.keyword_search.estimates import Clues
from inkbeam.keyword_search.index_folder import list_files, open_segments
from inkbeam.keyword_search.indexer import update_index
from inkbeam.keyword_search.keys import LEVEL_BITS, postings_of
from inkbeam.keyword_search.ranking import promising_pages
from inkbeam.keyword_search.segments import Segment
from inkbeam.output.edits import with_column
from inkbeam.output.folder import Output
from inkbeam.output.parquet import to_parquet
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


def opened(output):
    return open_segments(output, list_files(output), lambda error: pytest.fail(str(error)))


def indexed(output):
    """The pages in the index. It must hold just their posteriors, and just their postings."""
    page_ids, names = [], set()
    for own in opened(output):
        names |= {own.name, own.catalog.file.name}
        entries = own.entries(numbers := own.with_lines(), dated=False)
        assert (
            sum(entry.end - entry.start for entry in entries) == own.data["block_offsets"].firsts[0]
        )
        starts, blocks = own.data["page_lines"].take(numbers), own.data["block_offsets"].whole()
        each = zip(entries, starts << LEVEL_BITS, strict=True)
        expected = sorted(p + at for entry, at in each for p in postings_of(own.page(entry)))
        assert own.postings_in(blocks[:-1], blocks[1:]).tolist() == expected
        assert set(own.data["block_starts"].whole()) <= set(expected)
        assert np.count_nonzero(own.page_ids()) == own.live
        page_ids += [entry.page_id for entry in entries]
    assert names == set(list_files(output))
    return sorted(page_ids)


def forbid_tables(monkeypatch):
    """Only `pages` may be read, for the hits' names."""
    read = Output.read
    monkeypatch.setattr(
        Output,
        "read",
        lambda *given: read(*given) if given[1] == "pages" else pytest.fail(given[1]),
    )


def forbid_indexing(monkeypatch):
    for module in (indexer, current):
        monkeypatch.setattr(module, "read_page_posteriors", lambda *given: pytest.fail(str(given)))


@pytest.fixture
def tiny_chunks(monkeypatch):
    """So that a few pages take many blocks, chunks of rows, and turns."""
    for module in (building, segments, rewriting):
        monkeypatch.setattr(module, "BLOCK", 32)
    monkeypatch.setattr(columns, "ROWS", 8)
    monkeypatch.setattr(rewriting, "_BLOCKS_IN_HAND", 1)
    monkeypatch.setattr(rewriting, "_COPY_BYTES", 700)
    monkeypatch.setattr(adoption, "_PAGES_IN_HAND", 1)
    monkeypatch.setattr(adoption, "CONNECTIONS", 2)


def drawn_pages(chance, names):
    words = ["Martin", "Paris", "Dupuis", "pont", "Marie", "rue", "Dupont", "Durand"]
    return {
        name: [
            Written(
                " ".join(chance.sample(words, 2)),
                record=line // 2,
                year=1900 + (line // 2 + len(name)) % 3,
                entities=(("PER", 0, 0),) * chance.randrange(2),
            )
            for line in range(chance.randrange(6))
        ]
        for name in names
    }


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


@pytest.mark.parametrize("rounding_differs", [False, True])
def test_withdrawn_page_leaves_the_index_and_its_postings_too(
    output, monkeypatch, rounding_differs
):
    remove_part(output, "b")
    if rounding_differs:  # so that the page's postings cannot be found by computing them again
        monkeypatch.setattr(rewriting, "postings_of", lambda page: postings_of(page)[:0])
    update_index(output)
    assert indexed(output) == ["a1", "a2"]
    assert opened(output)[0].page_count == 4 - rounding_differs
    remove_part(output, "a")
    update_index(output)
    assert not index_files(output)


def test_any_reshuffle_of_parts_indexes_only_new_pages_and_leaves_no_trace(
    tmp_path, monkeypatch, tiny_chunks
):
    output, chance = Output.create(str(tmp_path / "out")), random.Random(1)
    parts, read, new = {}, [], []
    monkeypatch.setattr(
        indexer,
        "read_page_posteriors",
        lambda *given: read.extend(given[2]) or loading.read_page_posteriors(*given),
    )
    for turn in range(12):
        pool = drawn_pages(chance, [f"{turn}{'x' * n}" for n in range(3)])
        new += pool
        for part in chance.sample(sorted(parts), min(len(parts), 2)):
            remove_part(output, part)
            pool |= {name: own for name, own in parts.pop(part).items() if chance.random() < 0.85}
        names = chance.sample(sorted(pool), len(pool))
        for at in range(3):
            parts[f"{turn}-{at}"] = {name: pool[name] for name in names[at::3]}
            write_part(output, f"{turn}-{at}", parts[f"{turn}-{at}"])
        pages = {name: own for part in parts.values() for name, own in part.items() if own}
        lines = [(name, line) for name, own in pages.items() for line in own]
        expected = [name for name, line in lines if "Marie" in line.text and line.year > 1900]
        if turn % 4 == 3:
            assert found(output, "Marie", year_from=1902, limit=99) == sorted(expected)
        update_index(output)
    assert sorted(read) == sorted(new) and indexed(output) == sorted(pages)
    assert len(opened(output)) < 9
    assert found(output, "Marie", year_from=1902, limit=99) == sorted(expected)


def test_ranking_is_that_of_a_plain_estimate_of_every_record(tmp_path, tiny_chunks):
    output, chance = Output.create(str(tmp_path / "out")), random.Random(2)
    for part in "abc":
        write_part(output, part, drawn_pages(chance, [part + "x" * n for n in range(20)]))
        update_index(output)
    index = opened(output)

    def estimate(page, query):
        levels = {(p >> 34, p >> 2 & 0xFFFF): p & 3 for p in postings_of(page).tolist()}
        typed = {page.records[line] for _, line, *_ in page.entities}
        worths = [
            [sum(w[levels[key, n]] for key, w in clue if (key, n) in levels) for n in page.numbers]
            for clue in Clues(query).each
        ]
        sums = [
            sum(math.sqrt(max(0, *own[2 * record : 2 * record + 2])) for own in worths)
            for record, years in zip(page.records, page.years, strict=True)
            if query.allows_years(*years) and (record in typed or not query.type)
        ]
        return round(max(sums, default=-1), 3)

    pages = list(promising_pages(index, Query("a", year_from=0), None, None))
    some = {page.page_id for page in pages[::3]}
    for query, depth, within in [
        (Query("Dupon"), 50, None),
        (Query("Dupont Marie"), 7, None),
        (Query("Dupont", year_from=1903), 9, None),
        (Query('"rue Paris" Durand', type="PER", year_to=1900), 5, None),
        (Query("Mari", type="PER"), 60, some),
    ]:
        plain = {
            p.page_id: estimate(p, query) for p in pages if p.page_id in (within or [p.page_id])
        }
        best = sorted((own for own in plain.values() if own >= 0), reverse=True)[:depth]
        assert [plain[p.page_id] for p in promising_pages(index, query, depth, within)] == best


def test_a_hit_has_the_name_and_metadata_that_its_page_has_now(output, monkeypatch):
    forbid_indexing(monkeypatch)
    finder = Searcher(output)
    assert finder.search(Query("Secret"))[0].source == "/b1.jpg"
    pages = with_column(output.read("pages", "b.parquet"), "source", ["/moved.jpg"])
    pages = with_column(pages, "metadata", [[("box", "7")]])
    files.write(output.path("pages", "b.parquet"), to_parquet(pages))
    for hit in (finder.search(Query("Secret"))[0], finder.search_list([Query("Secret")])[0][0]):
        assert (hit.source, hit.metadata) == ("/moved.jpg", {"box": "7"})


def test_segments_of_format_1_are_searched_and_then_converted(output, monkeypatch, tiny_chunks):
    files.delete(output.path("_search"))
    write_part(output, "c", {"c1": [Written("Dupont", year=1800, entities=(("SHIP", 0, 0),))]})
    first = {("a.parquet", 0, 2): ["a1", "blank"], ("b.parquet", 0, 1): ["b1"]}
    index_as_first_release(output, "one", first | {("c.parquet", 0, 1): ["c1"]})
    index_as_first_release(output, "two", {("a.parquet", 1, 2): ["a2"]})
    remove_part(output, "b")
    for _ in ("before", "after"):
        with monkeypatch.context() as patch:
            forbid_indexing(patch)
            assert found(output) == ["a1", "c1"] and found(output, year_to=1801) == ["c1"]
            assert Searcher(output).entity_types() == ["SHIP"]
        update_index(output)
        assert indexed(output) == ["a1", "a2", "c1"]


def test_small_segments_are_merged(output, monkeypatch):
    for number in range(12):
        write_part(output, f"c{number}", {f"c{number}": ["Dupont"]} if number else {"none": []})
        update_index(output)
    assert len(files.names_in(output.path("_search"))) < 9
    forbid_tables(monkeypatch)
    assert len(found(output)) == 13


def test_large_part_is_spread_over_segments_and_a_lost_one_is_made_up_for(output, monkeypatch):
    monkeypatch.setattr(indexer, "SLICE_PAGES", 2)
    monkeypatch.setattr(indexer, "_DRAFT_PAGES", 1)
    before = set(files.names_in(output.path("_search")))
    write_part(output, "c", {f"c{n}": ["Moreau"] for n in range(5)})
    update_index(output)
    lost, *others = set(files.names_in(output.path("_search"))) - before
    assert len(others) == 2
    files.delete(output.path("_search", lost))
    assert len(found(output, "Moreau")) == 5
    update_index(output)
    assert indexed(output) == ["a1", "a2", "b1", "c0", "c1", "c2", "c3", "c4"]


@pytest.mark.parametrize("steps", range(5))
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
        patch.setattr(files, "write_from", mortal(files.write_from))
        patch.setattr(files, "delete", mortal(files.delete))
        update_index(output)
    assert found(output) == ["a1", "c1"]
    update_index(output)
    assert indexed(output) == ["a1", "a2", "c1"]


def test_damage_anywhere_changes_no_answer(output):
    remove_part(output, "b")
    write_part(output, "renamed", {"b1": ["Secret", "Dupont"]})
    update_index(output)
    assert len(index_files(output)) == 2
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
    header = pack(json.dumps({"format_version": 99}).encode())
    index_files(output)[0].write_bytes(header + struct.pack("<Q", len(header)))
    assert found(output) == ["a1", "b1"]
    assert "needs a newer inkbeam" in caplog.text


def test_part_replaced_during_a_query_is_found_under_its_new_name(output, monkeypatch):
    write_part(output, "c", {"c1": ["Dupont"]})

    def replacing(output, part, page_ids):
        if part == "c.parquet":
            remove_part(output, "c")
            write_part(output, "d", {"c1": ["Dupont"]})
        return loading.read_page_posteriors(output, part, page_ids)

    monkeypatch.setattr(current, "read_page_posteriors", replacing)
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
