import csv
import io
import json
import random

import pytest
from searchable import Written, remove_part, write_part
from typer.testing import CliRunner

from inkbeam.cli.main import app
from inkbeam.keyword_search import Query, Searcher, indexer, lists, searcher, shortlist
from inkbeam.keyword_search.indexer import update_index
from inkbeam.keyword_search.segments import Segment
from inkbeam.output.folder import Output
from inkbeam.schemas.errors import BadFileError, UsageError

PAGES = {
    "misread": ["vente par Jean", Written("à Dupant fils", "à Dup[ao]nt fils"), "de Lyon"],
    "plain": ["x", "Mr Dupont, notaire", Written("Durand ou Dupont", record=1)],
    "broken": ["x", "x", Written("la Marti-"), Written("nique", "n[ei]que"), "x"],
    "dashes": [*[Written("vu", "vu[ -]")] * 3, "Tonnerre", "x"],
    "corrected": ["x", Written("Łukasz", ink="", origin="human")],
    "person": ["x", Written("Paris", entities=(("PER", 0, 0),))],
    "late": [Written("Paris", year=1950)],
    "capitals": ["PARIS", "mont d'OR et argent"],
    "phrase": ["x", "x", "rue de", "Rome", "x"],
    "apart": ["Louise", "x", "x", "x", "J Moreau", Written("Louise", record=1)],
    "formula": ["=Lalique"],
    "blank": [],
}
QUERIES = [
    *map(Query, ["Dupont", "Martinique", "lukasz", '"rue de Rome"', "J Moreau Louise"]),
    *map(Query, ["Kowalczyk OR Durand OR Lyon", "Dupont notaire", "Tonnerre"]),
    Query("Paris", type="PER"),
    Query("Paris", year_from=1940),
    Query("PARIS", exact=True),
    Query("Dupont", limit=1),
    Query("Dupont", limit=None, min_score=0.95),
]


@pytest.fixture(scope="module")
def output(tmp_path_factory):
    """Over 100 pages in several segments, of which one is partly stale; and a page in none."""
    output, chance = Output.create(str(tmp_path_factory.mktemp("lists") / "out")), random.Random(0)
    words = ["Martin", "Paris", "vente", "bail", "Marie", "rue"]
    hay = [
        Written(" ".join(chance.sample(words, 3)), record=n, year=1900, entities=(("LOC", 0, 2),))
        for n in range(120)
    ]
    write_part(output, "a", {"gone": ["Dupont"]})
    write_part(output, "b", {f"hay{n}": hay[n : n + 3] for n in range(110)} | PAGES)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(indexer, "SLICE_PAGES", 30)
        patch.setattr(indexer, "_DRAFT_PAGES", 30)
        update_index(output)
    remove_part(output, "a")
    write_part(output, "c", {"new": ["Dupont"]})
    return output


def clear(hits):
    return [
        (h.page_id, h.words, h.box, h.context, round(h.score, 2)) for h in hits if h.score > 0.1
    ]


def search(output, *words):
    return CliRunner().invoke(
        app, ["search", output.root, *map(str, words)], catch_exceptions=False
    )


def test_a_list_gives_the_hits_of_single_searches(output, monkeypatch):
    single = [Searcher(output).search(query) for query in QUERIES]
    assert all(map(clear, single))
    assert list(map(clear, Searcher(output).search_list(QUERIES))) == list(map(clear, single))
    monkeypatch.setattr(shortlist, "_BLOCKS_IN_HAND", 0)  # so that each query has its own turn
    assert list(map(clear, Searcher(output).search_list(QUERIES))) == list(map(clear, single))
    monkeypatch.setattr(searcher, "_MIN_DEPTH", 200)  # which makes the output a small one
    assert Searcher(output).search_list(QUERIES) == single


def test_a_list_loads_a_page_once_to_score_it_and_once_to_cite_it(output, monkeypatch):
    read, page = [], Segment.page
    monkeypatch.setattr(Segment, "page", lambda *given: read.append(given) or page(*given))
    hits = Searcher(output).search_list([Query(w, limit=None) for w in ("Marie", "bail", "vente")])
    assert min(map(len, hits)) > 120 and max(map(read.count, read)) == 2
    read.clear()
    assert Searcher(output).search_list([Query("Kowalczyk")]) == [[]] and not read


def test_the_best_lines_are_kept_when_there_are_more_than_the_depth(output, monkeypatch):
    monkeypatch.setattr(searcher, "DEPTH", 0)
    queries = [Query("Paris", type="PER", limit=1), Query("Martinique", limit=1), Query("bail")]
    person, broken, common = Searcher(output).search_list(queries)
    assert (person[0].page_id, broken[0].page_id, len(common)) == ("person", "broken", 50)


def test_or_joins_the_hits_of_its_sides_with_each_line_once(output):
    def places(text, **options):
        hits = Searcher(output).search(Query(text, min_score=0.5, **options))
        assert hits == sorted(hits, key=lambda hit: -hit.score)
        return sorted((hit.page_id, hit.line) for hit in hits)

    assert places("Dupont OR Durand") == places("Dupont") and ("plain", 2) in places("Durand")
    assert places('Dupont notaire OR "rue de Rome"') == [("phrase", 2), ("plain", 1)]
    assert len(places("Dupont OR Lyon", limit=2)) == 2
    assert places("Dupont AND notaire") == [("plain", 1)]
    for word in ("OR", "mont OR", "mont or argent", 'mont "OR" argent'):
        assert places(word) == [("capitals", 1)]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["Dupont NOT Durand"], "cannot exclude"),
        (["Jean (Dupont OR Durand)"], "no brackets"),
        (["Dupont", "--min-score", 50], "from 0 to 1"),
        (["--list", "names.txt", "--min-score", "nan"], "from 0 to 1"),
        (["Dupont", "--json", "--csv"], "either --json or --csv"),
        (["Dupont", "--list", "names.txt"], "either a QUERY or --list"),
        ([], "either a QUERY or --list"),
    ],
)
def test_what_cannot_be_answered_is_refused(output, words, cause):
    with pytest.raises(UsageError, match=cause):
        search(output, *words)


def test_min_score_cuts_the_hits_and_changes_none(output):
    every = Searcher(output).search(Query("Dupont"))
    assert Searcher(output).search(Query("Dupont", min_score=every[-2].score)) == every[:-1]


def test_csv_has_the_query_and_the_shelf_mark_and_no_formula(output, tmp_path):
    (names := tmp_path / "names.txt").write_text("@Lalique\nKowalczyk\nŁukasz\n", "utf-16")
    done = search(output, "--list", names, "--csv", "--min-score", 0.5)
    assert done.stdout_bytes.startswith(b"\xef\xbb\xbf") and "2 of 3 queries" in done.stderr
    first, second = csv.DictReader(io.StringIO(done.stdout_bytes.decode("utf-8-sig")))
    assert [first[name] for name in ("query", "matched", "shelf_mark")] == [
        "'@Lalique",
        "'=Lalique",
        "MS formula",
    ]
    assert (second["query"], second["line"], second["score"]) == ("Łukasz", "1", "1.0")
    assert second["citation"] == "/corrected.jpg, line 2"
    listed = json.loads(search(output, "--list", names, "--json").stdout.splitlines()[0])
    assert listed == {"query": "@Lalique", **json.loads(search(output, "Lalique", "--json").stdout)}


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.txt", '\ufeffDupont\r\n\r\n---\r\n "rue de Rome" \r\nDupont\r\nMoreau, J\r\n'),
        ("a.txt", '     9 Dupont\n    12 "rue de Rome"\n     1 Moreau, J\n'),
        ("a.csv", 'Dupont,\n"""rue de Rome""",\n"Moreau, J",\n'),
        (
            "a.csv",
            'My names\n\nid;Name;born\n1;Dupont;1850\n2;"""rue de Rome""";\n;;\n3;Moreau, J;\n',
        ),
    ],
)
def test_a_list_is_read_however_it_was_saved(tmp_path, name, content):
    (tmp_path / name).write_text(content, "utf-8")
    queries = lists.read_queries(tmp_path / name, Query)
    assert [query.text for query in queries] == ["Dupont", '"rue de Rome"', "Moreau, J"]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("\n \n", "no queries"),
        ("Eu\n" + "x" * 300, "line 2: the query has 300 characters"),
        ("".join(f"n{n}\n" for n in range(lists.MAX_QUERIES + 1)), "over 10,000"),
    ],
    ids=["empty", "long line", "long list"],
)
def test_a_list_that_cannot_be_used_names_the_cause(tmp_path, content, cause):
    (tmp_path / "a.txt").write_text(content)
    with pytest.raises(BadFileError, match=f"a.txt: .*{cause}"):
        lists.read_queries(tmp_path / "a.txt", Query)
