from datetime import date

import pytest
from hypothesis import given
from hypothesis import strategies as st

from inkbeam.entities.dates import is_date_heading, iso_date, record_dates

JANUARY = "An 1927, mois de Janvier"


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("le 3 aout 1914", "1914-08-03"),
        ("AOÛT 1914", "1914-08"),
        ("1^er mai 1900", "1900-05-01"),
        ("15 Xbre 1903", "1903-12-15"),
        ("2 7^bre 1903", "1903-09-02"),
        ("9 9 bre 1903", "1903-11-09"),
        ("Jan. 5th 1861", "1861-01-05"),
        ("5 sept. 1914", "1914-09-05"),
        ("3 août 1914 à dix heures", "1914-08-03"),
        ("mil neuf cent quatorze", "1914"),
        ("dix-neuf cent sept", "1907"),
        ("sept août mil huit cent quatre-vingt-dix-sept", "1897-08-07"),
        ("trente et un mars mil huit cent soixante et onze", "1871-03-31"),
        ("L'an mil neuf cent, le premier juin", "1900-06-01"),
        ("the twenty-first of May, eighteen hundred and sixty one", "1861-05-21"),
        ("March third eighteen sixty-one", "1861-03-03"),
        ("one thousand nine hundred and five", "1905"),
        ("25/12/1903", "1903-12-25"),
        ("12/25/1903", "1903-12-25"),
        ("2.2.1903", "1903-02-02"),
        ("1903-02-01", "1903-02-01"),
        ("4 novenbre 1914", "1914-11-04"),
    ],
)
def test_a_settled_date_has_its_iso_value(text, value):
    assert iso_date(text) == value


@pytest.mark.parametrize(
    "text",
    [
        "",
        "le 3 août",
        "3 août 14",
        "25/12/03",
        "01/02/1903",
        "13/13/1903",
        "29 février 1900",
        "32 mai 1900",
        "3 et 4 août 1914",
        "juin ou juillet 1914",
        "1914-1918",
        "1914-18",
        "quinze seize août",
        "4 nouenbre 1914",
        "4 mais 1914",
        pytest.param("9" * 5000, id="long number"),
    ],
)
def test_an_open_date_has_no_value(text):
    assert iso_date(text) is None


@pytest.mark.parametrize(
    "text", [JANUARY, "Au 1929, mois d'Octobre", "An 1909, mois de MaJuin", "March 1861", "Avril"]
)
def test_a_line_that_is_only_a_date_is_a_heading(text):
    assert is_date_heading(text)


@pytest.mark.parametrize(
    "text", ["", "1927", "décédé à Paris le 3 mai 1927", "Janvier (Louis)", "pour un an", "3 mois"]
)
def test_amounts_and_sentences_are_not_headings(text):
    assert not is_date_heading(text)


def test_own_dates_win_over_the_heading():
    assert record_dates(["3 mai 1920", "1918", "hier"], JANUARY) == (
        date(1918, 1, 1),
        date(1920, 5, 3),
    )


def test_a_day_and_month_take_the_year_of_the_heading():
    assert record_dates(["3 mai"], JANUARY) == (date(1927, 5, 3),) * 2
    assert record_dates(["3 mai"], None) == (None, None)


def test_a_two_digit_year_is_not_replaced_by_that_of_the_heading():
    assert record_dates(["3 mai 14"], JANUARY) == (date(1927, 1, 1), date(1927, 1, 31))


def test_a_heading_stands_for_its_whole_span():
    assert record_dates([], "Février et Mars 1904") == (date(1904, 2, 1), date(1904, 3, 31))
    assert record_dates([], "An 1904, mois de Jxxn") == (date(1904, 1, 1), date(1904, 12, 31))


WORDS = ["sept", "mil", "cent", "vingt", "et", "Xbre", "may", "31", "1900", "0/0/0", "1900-2-30"]


@given(st.text() | st.lists(st.sampled_from(WORDS)).map(" ".join))
def test_any_text_gives_an_ordered_span_or_none(text):
    is_date_heading(text)
    first, last = record_dates([text], None)
    if value := iso_date(text):
        assert first <= last and first.isoformat().startswith(value)
    else:
        assert first is last is None
