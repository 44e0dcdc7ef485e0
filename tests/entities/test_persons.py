import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from inkbeam.corrections.lines import tag_corrected
from inkbeam.entities.linking import AuthorityList
from inkbeam.entities.mentions import Cell, mentions_in
from inkbeam.entities.passages import tokens_of
from inkbeam.entities.person_rows import find_persons
from inkbeam.entities.tagger import load_tagger
from inkbeam.output.to_rows import tabulate
from inkbeam.schemas.geometry import LineShape
from inkbeam.schemas.posteriors import Posteriors
from inkbeam.schemas.records import Line, Page, PageRef, Reading, Source, Word


def in_table(*rows, language="fr"):
    """The people of a table's rows, whose cells are parted by bars."""
    texts, cells = [], []
    for record, row in enumerate(rows):
        for column, text in enumerate(row.split("|")):
            texts.append(text.strip())
            cells.append(Cell(record, column, tokens_of([len(texts) - 1], texts)))
    mentions = list(mentions_in(cells, load_tagger("default")))
    mentions, persons = find_persons(cells, mentions, language, True)
    for person in persons:
        assert (mentions[person.entity].type, mentions[person.entity].record) == (
            "PER",
            person.record,
        )
    return persons


def typed_page(*texts, language="fr", **lists):
    """A page of running text, as if a person had typed it."""
    lines = []
    for number, text in enumerate(texts):
        points = np.array([[20, 60 + 50 * number], [900, 60 + 50 * number]], np.float32)
        words = tuple(Word(word, 20, 50 * number, 9, 9, 1) for word in text.split())
        posteriors, reading = Posteriors.prune(np.zeros((1, 1)), ""), Reading(text, text, 1, words)
        lines.append(
            Line(LineShape(points, points, 50, 15), posteriors=posteriors, reading=reading)
        )
    page = Page(
        PageRef(Source("a", 1, 1), 0, 1, "b", 1), "", 1000, 1000, tuple(lines), language=language
    )
    return tag_corrected(page, load_tagger("default"), lists)


def names(persons):
    return [(person.given_names, person.surname) for person in persons]


def ties(persons):
    return [(person.relation, person.related_person) for person in persons]


@pytest.mark.parametrize(
    "text",
    [
        "Germain (après le décès de Madeleine Louise) à Paris, rue Bleue, 4",
        "Germain (parMadelle MadeleineLouise) rentière",
        "Germain p. Madeleine Louise à Lyon",
        "Germain - Madeleine Louise",
        "Germain, Madeleine, Louise",
        "M^lle Madeleine Louise Germain",
    ],
)
def test_a_name_is_one_person_however_the_register_writes_it(text):
    expected = [("Madeleine Louise", "Germain")]
    assert names(in_table(f"12 | 3 | Notoriété | {text} | 4")) == expected
    page = typed_page(text)
    assert names(page.persons) == expected
    assert [e.value for e in page.entities if e.type == "PER"] == ["Madeleine Louise Germain"]


def test_a_trade_and_an_address_belong_to_their_person():
    seller, buyer = in_table(
        "7 | Vente | Aubry (par Jean) Md de vins, rue de Sèvres n°3, à Paul Vidal, boulanger"
        " à Meaux, d'une maison à Paris, rue du Bac, 9, moyt 900f"
    )
    assert (seller.occupation, seller.place) == ("Md de vins", "rue de Sèvres n°3")
    assert (buyer.surname, buyer.occupation, buyer.place) == ("Vidal", "boulanger", "Meaux")


def test_a_heading_is_the_late_husbands_surname_and_the_address_his_widows():
    widow, husband = persons = in_table(
        "7 | Aubry (par Made Anne Vidal Vve de Mr Jean) demt à Sens"
    )
    assert names(persons) == [("Anne", "Vidal"), ("Jean", "Aubry")]
    assert ties(persons) == [("widow", 1), ("spouse", 0)]
    assert (widow.title, widow.place, husband.place) == ("Made", "Sens", None)


def test_a_couple_shares_its_address_and_ties_count_over_the_page():
    persons = in_table(
        "6 | Morin (par Luc) à Tours", "7 | Aubry (par Jean) et Anne Vidal, sa femme, à Sens"
    )
    assert ties(persons) == [(None, None), ("spouse", 2), ("spouse", 1)]
    assert [person.place for person in persons] == ["Tours", "Sens", "Sens"]


def test_a_person_who_is_named_again_has_one_row():
    persons = in_table(
        "7 | Mme Anne Vidal, épouse de M. Jean Aubry, demt à Sens, et ledit Sr Aubry, demt à Tours"
    )
    assert [(p.surname, p.place) for p in persons] == [("Vidal", "Sens"), ("Aubry", "Tours")]


@pytest.mark.parametrize(
    ("language", "text", "expected"),
    [
        ("fr", "Aubry - Louis, fils de Jean Aubry et de Anne Vidal", ["Louis", "Jean", "Anne"]),
        ("en", "Mary, daughter of John and Ann Aubry", ["Mary", "John", "Ann"]),
        (
            "de",
            "Karl Aubry, Sohn des Bäckers Georg Aubry und der Anna Roth",
            ["Karl", "Georg", "Anna"],
        ),
    ],
)
def test_a_child_is_tied_to_both_parents(language, text, expected):
    child, father, _ = persons = in_table(f"3 | {text}", language=language)
    assert [person.given_names for person in persons] == expected
    assert child.surname == father.surname == "Aubry"
    assert ties(persons) == [("child", 1), ("parent", 0), ("parent", 0)]


def test_a_birth_name_is_no_further_person():
    (person,) = in_table("3 | Frau Anna Roth geb. Weber in Bern", language="de")
    assert (person.title, person.surname, person.birth_name) == ("Frau", "Roth", "Weber")


def test_an_index_gives_a_person_a_row_and_a_ditto_mark_repeats_the_surname():
    persons = in_table(
        "NOMS ET PRÉNOMS | DATES DES ACTES",
        "Le Goff - Yves Marie | 3 mai 1850",
        '" - Jeanne | 4 juin 1851',
        "MARTIN | Jean-Pierre | 12 mars 1852",
    )
    assert names(persons) == [
        ("Yves Marie", "Le Goff"),
        ("Jeanne", "Le Goff"),
        ("Jean-Pierre", "MARTIN"),
    ]
    assert [person.record for person in persons] == [1, 2, 3]


def test_a_firm_is_no_person():
    persons = in_table("7 | Prêt | Crédit Foncier de France à Paul Vidal à Meaux de 900f")
    assert names(persons) == [("Paul", "Vidal")]


def test_an_imported_pages_marks_reach_no_value():
    page = typed_page("Le 1^er Août 1895, Mad^e Brocker a reçu 2987^f 17^c")
    values = [(entity.type, entity.value) for entity in page.entities]
    assert values == [("DATE", "1895-08-01"), ("PER", "Brocker"), ("MONEY", "2987.17 FRF")]
    (row,) = tabulate([page], "recipe")[0]["persons"].to_pylist()
    assert [row[name] for name in ("person", "entity", "title", "surname")] == [
        0,
        1,
        "Made",
        "Brocker",
    ]


def test_a_name_is_linked_by_its_parts_and_without_marks(tmp_path):
    (tmp_path / "people.csv").write_text("id,name\n1,Madeleine Germain\n2,Jean Germain\n")
    people = AuthorityList.open(str(tmp_path / "people.csv"))
    page = typed_page("Germain au décès de Made‸leine, rentière", PER=people)
    assert page.entities[0].link.id == "1"


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("3. März 1850", "1850-03-03"),
        ("Am 21ten Sept. 1799 erschien der Bäcker Karl Roth", "1799-09-21"),
        ("Bern, am dritten Mai achtzehnhundertfünfzig.", "1850-05-03"),
        ("Nr. 12 getauft den 3.4.1850 um 10 Uhr", "1850-04-03"),
    ],
)
def test_a_german_page_has_its_whole_dates(text, value):
    page = typed_page(text, language="de")
    assert [entity.value for entity in page.entities if entity.type == "DATE"] == [value]


WORDS = (
    'Jean Marie Aubry deMr Mme ( ) | " - , et veuve de épouse son fils née ledit à Paris ^ maçon 5f'
)


@settings(max_examples=60, deadline=None)
@given(
    st.lists(
        st.text(max_size=20) | st.lists(st.sampled_from(WORDS.split())).map(" ".join), max_size=3
    )
)
def test_any_rows_give_people_with_names_and_ties_within_their_record(rows):
    persons = in_table(*rows)
    for number, person in enumerate(persons):
        assert person.surname or person.given_names
        if person.related_person is not None:
            assert person.related_person != number
            assert persons[person.related_person].record == person.record
