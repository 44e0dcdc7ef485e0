import unicodedata

import pytest
from hypothesis import given
from hypothesis import strategies as st

from inkbeam.entities.dates import is_date_heading, iso_date
from inkbeam.entities.language_words import is_ditto, languages_for, word_key
from inkbeam.entities.names import tidy_name
from inkbeam.entities.numbers import number_parts, read_number
from inkbeam.entities.passages import plain_text_of, text_of, tokens_of, without_marks


@pytest.mark.parametrize("language", ["de", "fr", "und", None])
@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("3. März 1850", "1850-03-03"),
        (unicodedata.normalize("NFD", "3. März 1850"), "1850-03-03"),
        ("den 21ten Jänner 1799", "1799-01-21"),
        ("1. 8br 1750", "1750-10-01"),
        ("am dritten Mai achtzehnhundertfünfzig", "1850-05-03"),
        ("am achten Dezember tausend acht hundert neun und siebzig", "1879-12-08"),
        ("den einunddreißigsten Juli 1901 um zehn Uhr", "1901-07-31"),
        ("am ersten Juni 1901", "1901-06-01"),
    ],
)
def test_a_german_date_is_read_on_any_page(text, value, language):
    assert iso_date(text, language) == value


def test_a_german_heading_is_one():
    assert is_date_heading("Monat März 1850", "de")
    assert not is_date_heading("gestorben den 3. März 1850", "de")


@pytest.mark.parametrize(
    ("language", "value"),
    [("de", "1850-04-03"), ("fr-CA", "1850-04-03"), ("en", None), (None, None)],
)
def test_only_the_pages_language_settles_the_order_of_day_and_month(language, value):
    assert iso_date("3.4.1850", language) == iso_date("3. 4. 1850", language) == value


@pytest.mark.parametrize(
    ("code", "text", "number"),
    [
        ("fr", "deux cent cinquante mille trois cent soixante dix sept", 250_377),
        ("fr", "un million quatre vingt mille", 1_080_000),
        ("en", "twelve thousand five hundred and six", 12_506),
        ("de", "zweihundertdreiundvierzigtausendundeins", 243_001),
        ("de", "und", 0),
        ("de", "ach", 0),
    ],
)
def test_numbers_in_words_follow_each_languages_grammar(code, text, number):
    (language,) = languages_for(code)
    words = [part for word in word_key(text).split() for part in number_parts(word, language)]
    assert read_number(words, 0, language) == (number, len(words) * bool(number))


@pytest.mark.parametrize("text", ['"', "''", "\u201d", '" "', "-d°-", "d^o", "Id.", "dud.", "〃"])
def test_ditto_marks_are_known_however_they_were_typed(text):
    assert is_ditto(text, "fr") and is_ditto(text)


def test_ditto_marks_and_titles_go_by_the_pages_language():
    assert is_ditto("desgl.", "de") and not is_ditto("desgl.", "fr")
    assert not any(map(is_ditto, ["", "-", "12", "id. Paris"]))
    assert tidy_name("PER", tokens_of([0], ["Frl. Anna Weber"]), "de") == "Anna Weber"
    assert tidy_name("PER", tokens_of([0], ["Delle Anna Weber"]), "de") == "Delle Anna Weber"


@pytest.mark.parametrize("word", ["Mu\u0308ller", "Mu\u0364ller", "com\u0303e", "हिन्दी"])
def test_a_word_keeps_its_combining_marks(word):
    assert [token.text for token in tokens_of([0], [f"{word}, x"])] == [word, ",", "x"]


@pytest.mark.parametrize(
    "text",
    [
        "Mad^e Brocker",
        "Mad.^e Brocker",
        "Madᵉ Brocker",
        "Mad[am]e Bro‸cker[?]",
        "M^me >Brocker<",
        "Mme _Brocker",
        "Mme ⟦Brocker⟧",
    ],
)
def test_a_transcribers_marks_stay_out_of_values(text):
    tokens = tokens_of([0], [text])
    assert text_of(tokens) == text
    assert tidy_name("PER", without_marks(tokens), "fr") == "Brocker"


def test_an_ampersand_that_was_escaped_twice_is_one_sign():
    assert plain_text_of(tokens_of([0], ["Seine &amp; Marne"])) == "Seine & Marne"


@given(st.text())
def test_tokens_lose_no_character(text):
    tokens = tokens_of([0], [text])
    assert "".join(token.text for token in tokens) == "".join(text.split())
    assert plain_text_of(without_marks(tokens)) == plain_text_of(tokens)
