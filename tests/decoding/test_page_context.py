import numpy as np
import pytest

from inkbeam.decoding.page_context import for_page, text_before
from inkbeam.schemas.posteriors import Posteriors
from inkbeam.schemas.tuning import Tuning, Weights


@pytest.mark.parametrize(
    ("previous", "guess", "expected"),
    [
        ("lequel demeure rue de la", "Paix", "lequel demeure rue de la "),
        ("son testa-", "ment", "son testa"),
        ("lequel se nomme aussi Jean-", "Baptiste", ""),
        ("Notoriété", "de la", ""),
        ("", "de la", ""),
    ],
)
def test_running_text_goes_on_from_the_line_before(previous, guess, expected):
    assert text_before(previous, guess) == expected


def weight_at(probability, power):
    line = Posteriors.prune(np.log([[1 - probability, probability]]), "a")
    return for_page(Weights(model_weight=1.0, doubt_power=power), [line], 1).model_weight


def test_the_language_model_counts_more_on_a_doubtful_page():
    assert weight_at(0.999, 0.3) == 0.6
    assert weight_at(0.82, 0.3) == pytest.approx(1, abs=0.02)
    assert weight_at(0.51, 0.3) == 1.35
    assert weight_at(0.51, 0) == 1


def test_weights_without_the_power_are_written_as_the_first_release_wrote_them():
    assert b"doubt" not in Tuning().to_json()
    tuning = Tuning(Weights(doubt_power=0.3))
    assert Tuning.from_json(tuning.to_json(), "") == tuning
