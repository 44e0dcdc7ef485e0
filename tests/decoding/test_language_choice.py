from itertools import pairwise, product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from references import written

from inkbeam.decoding.decoders import LineInput, cached_decoder
from inkbeam.decoding.language_choice import best_states
from inkbeam.models.folder import ModelFolder
from inkbeam.schemas.settings import Settings

ALPHABET = ModelFolder.named("default").alphabet()
FRENCH = ["je donne tous mes biens à ma femme", "et je veux que mes enfants restent avec elle"]
ENGLISH = ["I should be much obliged if you would write", "whenever the weather allows of it"]
GERMAN = ["ich habe Ihren Brief gestern erhalten", "und danke Ihnen für die freundlichen Worte"]
ITALIAN = ["abbiamo ricevuto ieri la vostra lettera", "e siamo molto contenti delle buone notizie"]
DUTCH = [
    "wij hebben uwen brief gisteren ontvangen",
    "en zullen daarop spoedig antwoorden",
    "zoodra het schip aangekomen zal zijn",
]


def decode(lines, **settings):
    slots = [(line,) if isinstance(line, str) else line for line in lines]
    inputs = [LineInput(written(ALPHABET, *own)) for own in slots]
    return cached_decoder(Settings(**settings)).decode(inputs)


@pytest.mark.parametrize(
    ("lines", "language"),
    [(FRENCH, "fr"), (ENGLISH, "en"), (GERMAN, "de"), (ITALIAN, "und"), (DUTCH, "und")],
)
def test_a_page_has_its_language_or_none_of_ours(lines, language):
    assert decode(lines) == (lines, language)


def test_foreign_text_is_not_bent_unless_a_language_is_asked_for():
    page = [
        *ITALIAN,
        ("il nostro govern", {"o": 0.8, "e": 0.2}, " era present", {"o": 0.8, "e": 0.2}),
    ]
    assert decode(page)[0][-1] == "il nostro governo era presento"
    texts, language = decode(page, language="fr")
    assert language == "fr" and texts[-1] != "il nostro governo era presento"


def test_each_half_of_a_page_in_two_languages_is_mended_in_its_own():
    french = ("avec mon mar", {"y": 0.55, "i": 0.45}, " et ma famill", {"y": 0.55, "e": 0.45})
    english = (
        "with all the compan",
        {"i": 0.55, "y": 0.45},
        " and the arm",
        {"e": 0.55, "y": 0.45},
    )
    texts, _ = decode([*FRENCH, french, *ENGLISH, english])
    assert texts[2::3] == ["avec mon mari et ma famille", "with all the company and the army"]


def test_names_and_figures_do_not_make_a_page_foreign():
    assert (
        decode([FRENCH[0], *["Zbigniew Krzywda, Giuseppe Abbiati 1914"] * 3, FRENCH[1]])[1] != "und"
    )


@given(
    st.lists(st.lists(st.integers(-9, 9), min_size=3, max_size=3), min_size=1, max_size=5),
    st.integers(0, 9),
    st.sampled_from([None, 0]),
)
def test_the_best_states_are_the_best_of_all_sequences(scores, penalty, start):
    def total(states):
        changes = sum(a != b for a, b in pairwise([states[0] if start is None else start, *states]))
        return (
            sum(row[state] for row, state in zip(scores, states, strict=True)) - penalty * changes
        )

    best = max(map(total, product(range(3), repeat=len(scores))))
    assert total(best_states(np.array(scores, float), penalty, start)) == best
