import pytest
from hypothesis import given
from hypothesis import strategies as st

from inkbeam.entities.money import sums_in
from inkbeam.entities.passages import text_of, tokens_of, without_marks


def sums(text, language="fr"):
    tokens = without_marks(tokens_of([0], [text]))
    return [(text_of(tokens[start:end]), value) for start, end, value in sums_in(tokens, language)]


@pytest.mark.parametrize("language", ["fr", "en", "de", None])
@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("2987f 17c", "2987.17 FRF"),
        ("2987^f17^c", "2987.17 FRF"),
        ("10,502f 20ȼ", "10502.20 FRF"),
        ("1.250.000 francs", "1250000.00 FRF"),
        ("17 000 fr", "17000.00 FRF"),
        ("12,50 F", "12.50 FRF"),
        ("386f30", "386.30 FRF"),
        ("cinq cents francs", "500.00 FRF"),
        ("deux mille quatre-vingt-dix francs et cinq centimes", "2090.05 FRF"),
        ("75 centimes", "0.75 FRF"),
        ("120 livres 10 sols", "120.50 livre"),
        ("£3 4s", "3.20 GBP"),
        ("£1,200. 4s. 6d", "1200.225 GBP"),
        ("twenty-five pounds ten shillings", "25.50 GBP"),
        ("$4.05", "4.05 USD"),
        ("two dollars and one cent", "2.01 USD"),
        ("dreihundertfünfzig Mark", "350.00 mark"),
        ("12 fl. 30 kr", "12.50 gulden"),
    ],
)
def test_a_sum_is_found_whole_with_its_amount_and_currency(text, value, language):
    assert sums(f"pour {text}, payés", language) == [(text, value)]


@pytest.mark.parametrize(
    "text",
    [
        "1850",
        "des francs",
        "3 frères",
        "vol. 12 f° 4",
        "2 + 2",
        "the 3d of May",
        "les 2 s",
        "f",
        "£",
        "9" * 5000 + "f",
    ],
    ids=lambda text: text[:16],
)
def test_other_numbers_are_no_sums(text):
    assert sums(text) == []


def test_a_sum_takes_no_neighbouring_number():
    assert sums("rue Nollet 81 600f 10 ans") == [("600f", "600.00 FRF")]
    assert sums("240f 10%") == [("240f", "240.00 FRF")]
    assert sums("2,16f 07.") == [("2,16f", "2.16 FRF")]
    assert sums("3f, 4f") == [("3f", "3.00 FRF"), ("4f", "4.00 FRF")]


def test_a_plus_is_francs_only_in_french():
    assert sums("84.752+85") == [("84.752+85", "84752.85 FRF")]
    assert sums("84.752+85", "en") == []


def test_shillings_are_english_and_sols_french():
    assert sums("4s 6d", "en") == [("4s 6d", "0.225 GBP")]
    assert sums("4s 6d", "fr") == [("4s 6d", "0.225 livre")]


PIECES = [
    "1",
    "000",
    "50",
    " ",
    ".",
    ",",
    "-",
    "f",
    "c",
    "£",
    "s",
    "d",
    "cent",
    "et",
    "+",
    "²",
    "٣",
]


@given(st.text() | st.lists(st.sampled_from(PIECES)).map("".join))
def test_any_text_gives_sums_that_do_not_overlap(text):
    end = 0
    for one in sums_in(without_marks(tokens_of([0], [text])), None):
        assert end <= one.start < one.end and float(one.value.split()[0]) >= 0
        end = one.end
