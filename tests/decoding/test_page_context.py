import json

import numpy as np
import pytest

from inkbeam.decoding import open_search
from inkbeam.decoding.decoders import LineInput, cached_decoder
from inkbeam.decoding.page_context import for_page, text_before
from inkbeam.schemas.posteriors import Posteriors
from inkbeam.schemas.settings import Settings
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
    assert [json.loads(own.to_json())["format_version"] for own in (Tuning(), tuning)] == [1, 2]


def test_an_alphabet_without_a_space_carries_over_only_its_own_labels(monkeypatch):
    alphabet, carried, search = "adeilmnorstu", [], open_search.search_line

    def spy(frames, scorer, line, *rest):
        carried.append(line[2].tolist())
        return search(frames, scorer, line, *rest)

    def line_of(text):
        frames = np.full((2 * len(text), 1 + len(alphabet)), -12.0)
        for place, letter in enumerate(text):
            frames[2 * place, 1 + alphabet.index(letter)] = frames[2 * place + 1, 0] = 0
        return LineInput(Posteriors.prune(frames, alphabet))

    monkeypatch.setattr(open_search, "search_line", spy)
    texts = ["lamaisondesonnotaire", "situee"]
    assert cached_decoder(Settings(language="fr")).decode(list(map(line_of, texts)))[0] == texts
    assert carried == [[], [1 + alphabet.index(letter) for letter in texts[0]]]
