import itertools
import json
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from searchable import Written, write_part
from support import table
from typer.testing import CliRunner

from inkbeam.cli.main import app
from inkbeam.keyword_search import Query, Searcher, search
from inkbeam.keyword_search.indexer import update_index
from inkbeam.keyword_search.page_posteriors import PROBABILITIES, Frames
from inkbeam.keyword_search.spotting import pattern_of, spot
from inkbeam.output.folder import Output
from inkbeam.schemas.errors import UsageError

HOSTILE = "<b>x</b> \x1b[2J'); DROP--"
PAGES = {
    "misread": ["vente par Jean", Written("à Dupant fils", "à Dup[ao]nt fils"), "de Lyon"],
    "plain": [Written("Mr Dupont, notaire"), Written("Dupontel", record=1)],
    "folded": ["l'Église de Saint-Étienne", "M^me Lecœur", "Καλημέρα Łódź"],
    "broken": [
        "une vive recon-",
        "naissance pour Marie",
        Written("Curie et Beau", "Curie et Beau[ -]"),
        "marchais",
        Written("Sklodowska", record=1),
    ],
    "table": [
        Written("Bail de Mont-", column=0, year=1901),
        Written("Quittance", column=0, record=1, year=1930),
        Written("rouge chez", column=1, year=1901),
        Written("Nancy à Metz", column=1, record=1, year=1930, entities=(("PER", 0, 0),)),
        Written("Paul à Nancy", column=1, year=1901, entities=(("PER", 0, 0), ("LOC", 2, 2))),
        Written("Nency vers Toul", "N[ea]ncy vers Toul", record=2, entities=(("LOC", 0, 0),)),
    ],
    "corrected": [
        Written("Zoë Núñez de Gua-", ink="", origin="human"),
        Written("dalupe Garnier", ink="dalupe Grenier", origin="human"),
    ],
    "odd": [Written("", ink="Fantôme", record=None), Written(HOSTILE, ink="", record=None)],
    "blank": [],
}


@pytest.fixture(scope="module", params=["indexed", "scanned"])
def output(request, tmp_path_factory):
    output = Output.create(str(tmp_path_factory.mktemp("search") / "out"))
    write_part(output, "a", PAGES)
    if request.param == "indexed":
        update_index(output)
    return output


def places(output, text, **options):
    """Of the hits that a reader would look at."""
    hits = search(output.root, text, **options)
    return [(hit.page_id, hit.line) for hit in hits if hit.score > 0.1]


def test_misread_name_is_found_after_the_well_read_one_and_can_be_cited(output):
    sure, misread, longer = search(output.root, "dupont")
    assert (sure.page_id, sure.matched) == ("plain", "Dupont,")
    assert 1 > sure.score > misread.score > 0.5
    assert (longer.matched, longer.score < 0.2) == ("Dupontel", True)
    assert (misread.source, misread.frame, misread.line, misread.record) == (
        "/misread.jpg",
        0,
        1,
        0,
    )
    assert (misread.text, misread.matched) == ("à Dupant fils", "Dupant")
    assert misread.box == (100, 50, 90, 40)
    assert misread.context == "vente par Jean\nà Dupant fils\nde Lyon"
    assert misread.metadata == {"shelf_mark": "MS misread"}


@pytest.mark.parametrize(
    "text",
    [
        *("EGLISE", "l’église", "leglise", "e\u0301glise", "saint-etienne", "SaintEtienne"),
        *('"saint etienne"', "etienne", "Mme", "lecoeur", "LECŒUR", "καλημερα", "lodz"),
    ],
)
def test_case_accents_hyphens_and_apostrophes_are_folded(output, text):
    assert [page for page, _ in places(output, text)] == ["folded"]


def test_exact_search_folds_nothing_but_still_joins_a_broken_word(output):
    assert places(output, "Saint-Étienne", exact=True) == [("folded", 0)]
    assert places(output, "reconnaissance", exact=True) == [("broken", 0)]
    assert places(output, "Dupont", exact=True) == [("plain", 0), ("misread", 1)]
    for text in ("saint-Étienne", "Saint-Etienne", "SaintÉtienne", '"Saint Étienne"'):
        assert not search(output.root, text, exact=True)


def test_words_and_phrases_run_over_a_lines_end(output):
    (hit,) = search(output.root, "reconnaissance")
    assert (hit.line, hit.matched, hit.words) == (0, "recon- naissance", ((0, 2), (1, 0)))
    assert hit.boxes == ((200, 0, 90, 40), (0, 50, 90, 40))
    assert places(output, "Beaumarchais") == [("broken", 2)]
    assert places(output, '"Marie Curie"') == places(output, "«marie curie") == [("broken", 1)]
    assert not places(output, '"Curie Marie"')


def test_nothing_runs_over_a_records_end_and_no_word_over_a_cells(output):
    assert not search(output.root, '"marchais Sklodowska"')
    assert not search(output.root, "Marie Sklodowska")
    assert not places(output, "Montrouge")


def test_words_match_in_any_order_within_a_record(output):
    assert places(output, "Paul bail") == places(output, "bail Paul Paul") == [("table", 0)]
    assert not places(output, "Paul quittance")


def test_type_asks_for_the_very_words_of_an_entity(output):
    assert places(output, "Nancy", type="PER") == [("table", 3)]
    assert places(output, "Nancy", type="loc") == [("table", 4), ("table", 5)]
    assert not places(output, "Toul", type="LOC")


@pytest.mark.parametrize(
    ("first", "last", "lines"),
    [(1902, None, {3, 4}), (1903, None, {3}), (None, 1901, {4}), (1903, 1929, set())],
)
def test_years_must_overlap_those_of_the_record(output, first, last, lines):
    assert {n for _, n in places(output, "Nancy", year_from=first, year_to=last)} == lines


def test_corrected_lines_are_searched_by_their_text_alone(output):
    for text in ("nunez", "Garnier", "Guadalupe", '"zoe nunez"'):
        assert [hit.score for hit in search(output.root, text)] == [1]
    assert not search(output.root, "Grenier")
    assert not search(output.root, "Garniez")


def test_match_where_nothing_was_transcribed_has_the_lines_box(output):
    (hit,) = search(output.root, "fantome")
    assert (hit.box, hit.matched, hit.record) == ((5, 0, 900, 40), "", None)


def test_limit_keeps_the_best(output):
    everything = search(output.root, "de", limit=None)
    assert len(everything) > 3
    assert search(output.root, "de", limit=2) == everything[:2]


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"text": ' "" %*\0 '}, "no letter or digit"),
        ({"text": "a" * 10**6}, "limit is 200"),
        ({"text": "a", "limit": 0}, "1 or more"),
        ({"text": "a", "year_from": 1900, "year_to": 1800}, "backwards"),
    ],
)
def test_impossible_query_is_refused(fields, cause):
    with pytest.raises(UsageError, match=cause):
        Query(**fields)


@given(text=st.text(st.characters(), max_size=12), exact=st.booleans(), year=st.integers())
def test_any_query_is_answered_or_refused(output, text, exact, year):
    try:
        query = Query(text, type=text[:1], exact=exact, year_to=year)
    except UsageError:
        return
    assert all(0 < hit.score <= 1 for hit in Searcher(output).search(query))


def run_search(*arguments):
    return CliRunner().invoke(app, ["search", *map(str, arguments)], catch_exceptions=False)


def test_markup_and_control_characters_stay_text(output):
    printed = run_search(output.root, "'); DROP--").stdout
    assert "<b>x</b> \\x1b[2J" in printed
    assert "shelf_mark: MS odd" in printed
    (line,) = run_search(output.root, "drop", "--json").stdout.splitlines()
    assert json.loads(line)["text"] == HOSTILE


def test_printed_lines_count_from_one_and_those_in_json_from_zero(output):
    assert "/misread.jpg, line 3, box" in run_search(output.root, "Lyon", "--limit", 1).stdout
    assert json.loads(run_search(output.root, "Lyon", "--limit", 1, "--json").stdout)["line"] == 2


def test_unknown_type_is_a_mistake_and_not_an_empty_answer(output):
    with pytest.raises(UsageError, match="PERSON; it has LOC, PER"):
        run_search(output.root, "Nancy", "--type", "person")
    assert run_search(output.root, "Nancy", "--type", "ORG").stdout == ""


def test_command_finds_a_word_of_a_page_that_was_really_read(example_output):
    words = table(example_output, "words")
    word = words[words.text.str.fullmatch("[a-z]{7,}")].sort_values("confidence").iloc[-1]
    printed = run_search(example_output, word.text.upper(), "--json", "--limit", 0).stdout
    hits = {(hit["page_id"], hit["line"]): hit for hit in map(json.loads, printed.splitlines())}
    hit = hits[word.page_id, word.line]
    assert hit["score"] > 0.9
    assert hit["box"] == word[["x", "y", "width", "height"]].to_dict()


# Costs whose probabilities add up to about 1, as a frame's must.
FRAME_COSTS = st.sampled_from([(4, 8, 12, 15), (1, 13, 22, 26), (0, 255, 255, 255)])


@given(
    costs=st.lists(FRAME_COSTS.flatmap(st.permutations), min_size=1, max_size=5),
    term=st.sampled_from(["a", "ab", "aa", "a b", "aba"]),
)
def test_spots_add_up_to_the_expected_count_over_all_paths(costs, term):
    costs = np.array([*costs, (255, 0, 255, 255)], np.uint8)
    expected = 0.0
    for path in itertools.product(*[range(4)] * (len(costs) - 1), [1]):
        spelled = "".join("_ ab"[label] for label, _ in itertools.groupby(path)).replace("_", "")
        count = len(re.findall(f"(?<![ab])(?={term.replace(' ', ' +')} )", spelled))
        expected += count * PROBABILITIES[costs[range(len(costs)), path]].prod()
    labels = np.tile(np.arange(4, dtype=np.uint16), len(costs))
    frames = Frames(np.full(len(costs), 4, np.uint8), labels, costs.ravel())
    found = spot(frames, np.zeros(len(costs)), pattern_of(term, " ab", False), 1e-12)
    total = sum(each.probability for each in found)
    assert total == pytest.approx(expected, rel=0.03, abs=1e-9)


@pytest.mark.parametrize("keyword", ["output", "output_path"])
def test_the_output_may_be_given_by_keyword(output, keyword):
    hits = search(**{keyword: output.root}, text="Dupont")
    assert hits and hits == search(output.root, "Dupont")
