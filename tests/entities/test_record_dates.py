from dataclasses import replace
from datetime import date

import pytest
from hypothesis import given
from hypothesis import strategies as st
from registers import (
    DEED,
    HEADER,
    dates_of,
    decoded,
    deeds,
    line,
    register,
    table_lines,
    tagged,
    tagger,
)

from inkbeam.corrections.lines import tag_corrected
from inkbeam.entities.registers.partial_dates import read_cell
from inkbeam.entities.registers.settling import manifest_span

MAY = "An 1904, mois de Mai"


def test_a_day_column_takes_its_month_from_the_heading_above():
    page = register(
        [MAY, *deeds("28", '"', "28 & 30", "31"), "Mois de Juin", *deeds("2", first=244)]
    )
    assert dates_of(page) == [
        "1904-05-28 cell",
        "1904-05-28 ditto",
        "1904-05-28/1904-05-30 cell",
        "1904-05-31 cell",
        "1904-06-02 cell",
    ]


@pytest.mark.parametrize("mark", ['"', "d°", "id.", "dud.", "-do-", ""])
def test_ditto_marks_repeat_the_date_or_a_part_of_it(mark):
    page = register(deeds("30 Décembre 1898", mark, f"31 {mark}", mark, "2 Janvier", mark))
    days = ["1898-12-30", "1898-12-31", "1899-01-02"]
    assert dates_of(page) == [f"{day} {source}" for day in days for source in ("cell", "ditto")]


def test_a_german_register_is_dated():
    page = register(deeds("3. März 1850", "desgl.", "5. März", "1. April 1850"), language="de")
    assert [own[:10] for own in dates_of(page)] == ["1850-03-03"] * 2 + ["1850-03-05", "1850-04-01"]


def test_a_date_that_a_deed_cites_stays_an_entity():
    page = register(
        [MAY, *deeds("3", "3", "4", "5", text="Dupont, décédé à Paris le 12 mars 1880")]
    )
    assert dates_of(page)[0] == "1904-05-03 cell"
    assert "1880-03-12" in {entity.value for entity in page.entities}


@pytest.mark.parametrize(
    ("last", "expected"),
    [("Fait à Rouen le 3 août 1914", (date(1914, 8, 3), "text")), ("Voilà tout", (None, None))],
)
def test_running_text_has_the_date_that_closes_it_and_not_a_birth(last, expected):
    texts = [
        "Je soussigné Louis Martin, né le 5 mai 1880,",
        "lègue tous mes biens à ma femme.",
        last,
    ]
    (record,) = tagged([line((20, 900), n, text) for n, text in enumerate(texts)]).records
    assert (record.date_min, record.date_source) == expected


def test_the_order_of_the_days_settles_a_doubtful_figure_but_not_a_clear_one():
    doubtful = ({"3": 0.7, "8": 0.3},)
    page = register([MAY, *deeds("7", "8", doubtful, "8", "9", "9", "4", "9", "10")])
    assert [int(own[8:10]) for own in dates_of(page)] == [7, 8, 8, 8, 9, 9, 4, 9, 10]
    assert page.records[4].cells[1] == "3"  # without a form, the text stays


def test_the_years_that_a_page_cites_settle_a_doubtful_heading():
    heading = line((940, 1400), 1, ("An 193", {"0": 0.8, "9": 0.2}, ", mois de Mars"))
    rows = [HEADER, [""] * 5, *deeds("3", "3", "4", "5", text=f"{DEED} le 2 janvier 1939")]
    assert dates_of(tagged([*table_lines(rows), heading]))[0] == "1939-03-03 cell"


def test_days_above_a_new_month_are_in_the_month_before():
    page = register([*deeds("30", "31", "31"), "Janvier 1904", *deeds("2", "4", first=243)])
    assert dates_of(page)[0] == "1903-12-30 cell"


@pytest.mark.parametrize(
    ("manifest", "cells", "expected"),
    [
        ("1850", ["3 mars", "4 mars", '"', "5 mars"], "1850-03-03 cell"),
        ("1850-03", ["3", "4", "4", "5"], "1850-03-03 cell"),
        ("1850", ["3", "4", "4", "5"], "1850-01-01/1850-12-31 manifest"),
        ("1850", ["3 mars 1851", "4", "4", "5"], "1851-03-03 cell"),
        (None, ["3 mars", "4 mars", '"', "5 mars"], "None None"),
    ],
)
def test_the_manifest_gives_only_what_the_page_lacks(manifest, cells, expected):
    assert dates_of(register(deeds(*cells), date=manifest))[0] == expected


@pytest.mark.parametrize(
    ("text", "first", "last"),
    [
        ("1883-1892", "1883-01-01", "1892-12-31"),
        ("1883/1892-02", "1883-01-01", "1892-02-29"),
        ("1850.0", "1850-01-01", "1850-12-31"),
        ("1850-03-04 00:00:00", "1850-03-04", "1850-03-04"),
        ("mars 1850", "1850-03-01", "1850-03-31"),
        ("vers 1850", "1850-01-01", "1850-12-31"),
    ],
)
def test_a_manifest_date_is_read_as_people_write_it(text, first, last):
    assert tuple(map(str, manifest_span([("Date", text)]))) == (first, last)


INDEX = [
    ("Adnot - Berthe Marie", "14 9bre 89", "1889-11-14"),
    ("Adnot - Léon", "10 Janvier 88", "1888-01-10"),
    ("Aubry - Marcel Léon", "13 id 91", "1891-01-13"),
    ("Bernard - Pauline", "21 septembre 1883", "1883-09-21"),
    ("Bertin - Jules", "1er Mars 885", "1885-03-01"),
    ("Blanc - Émile", "30 Avril", "1885-04-30"),
    ("Bois - Louise", "3/4/92", "1892-04-03"),
]


@pytest.mark.parametrize("tables", [1, 2, 3])
def test_an_index_has_a_record_for_each_name_in_each_table(tables):
    rows = [("Noms et prénoms", "Dates des actes"), *(row[:2] for row in INDEX)]
    sides = [((x, x + 450), (x + 500, x + 850)) for x in range(20, 1000 * tables, 1000)]
    page = tagged([own for side in sides for own in table_lines(rows, side)], date="1883-1892")
    assert dates_of(page) == [f"{row[2]} cell" for row in INDEX] * tables
    assert dict(page.records[-1].fields) == dict(zip(rows[0], rows[-1], strict=True))


def test_two_dates_of_one_row_do_not_make_two_tables():
    rows = [("Enfant", "Naissance", "Parrain", "Baptême")]
    rows += [
        ("Jean Roux", f"{n} mars 1850", "Paul Roux", f"{n + 1} mars 1850") for n in range(1, 8)
    ]
    page = tagged(table_lines(rows, [(x, x + 400) for x in range(20, 2000, 500)]))
    assert dates_of(page) == [f"1850-03-0{n} cell" for n in range(1, 8)]


def test_an_index_whose_rows_are_found_as_single_lines_is_dated_too():
    lines = [line((20, 900), n, f"{name} {day}") for n, (name, day, _) in enumerate(INDEX)]
    assert [str(record.date_min) for record in tagged(lines).records] == [row[2] for row in INDEX]


def test_a_day_and_a_month_that_were_found_apart_are_one_date():
    rows = [("1", "26", "Août 1896"), ("2", "", "dud."), ("3", "27", "dud."), ("4", "28", "dud.")]
    columns = ((20, 110), (150, 190), (230, 400), (440, 1300))
    page = tagged(table_lines([(*row, DEED) for row in rows], columns))
    assert [own[:10] for own in dates_of(page)] == [f"1896-08-{day}" for day in (26, 26, 27, 28)]


def test_what_a_person_wrote_is_never_overruled():
    page = decoded(table_lines(deeds("1 Août 1895", "2 Août 1895", "2 Août 1893", "3 Août 1895")))
    first = replace(page.lines[1], reading=replace(page.readings[1], text="1^er Août 1895"))
    page = replace(page, lines=(page.lines[0], first, *page.lines[2:]))
    found = dates_of(tag_corrected(page, tagger("default"), {}))
    assert [own[:10] for own in found] == ["1895-08-01", "1895-08-02", "1893-08-02", "1895-08-03"]


@pytest.mark.parametrize("text", ["6 fr 60", "3.75", "21 Brumaire 10", "31 février 1850", "1 4"])
def test_sums_and_other_calendars_are_no_dates(text):
    assert read_cell(text, "fr") == ()


WORDS = [
    "3",
    "31",
    "29",
    "février",
    "Mai",
    "1900",
    "89",
    "000",
    '"',
    "id",
    "&",
    "/",
    "Vente",
    "7bre",
]
CELLS = st.lists(st.sampled_from(WORDS), max_size=3).map(" ".join)


@given(st.lists(CELLS | st.just("30 Mai 1900"), min_size=4, max_size=7), st.none() | CELLS)
def test_any_cells_give_ordered_spans_with_a_source(cells, manifest):
    for record in register(deeds(*cells), date=manifest).records:
        assert (record.date_min is None) == (record.date_source is None)
        assert record.date_min is None or record.date_min <= record.date_max


def test_a_new_year_after_december_is_likelier_than_one_long_past():
    year = line((940, 1400), 4, ("Année 190", {"1": 0.6, "4": 0.4}))
    rows = [HEADER, "An 1903, mois de Décembre", *deeds("30", "31"), [""] * 5, "Mois de Janvier"]
    page = tagged([*table_lines([*rows, *deeds("4", "5", first=242)]), year])
    assert dates_of(page)[-1] == "1904-01-05 cell"


def test_a_deed_that_is_entered_late_does_not_date_the_rows_below():
    page = register([MAY, *deeds("3", "4", "4", "5 Avril", "5", "6", "6", "7")])
    assert [own[5:10] for own in dates_of(page)[2:6]] == ["05-04", "04-05", "05-05", "05-06"]
