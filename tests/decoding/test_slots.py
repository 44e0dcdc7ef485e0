from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from references import all_texts, written

from inkbeam.decoding.slots import Grammar, fold_frames
from inkbeam.schemas.posteriors import Posteriors, Pruning


@given(st.integers(0, 10**6))
def test_costs_are_those_of_the_best_path_of_each_reading(seed):
    probs = np.random.default_rng(seed).dirichlet(np.ones(5), 4).clip(0.01)
    posteriors = Posteriors.prune(np.log(probs), "12ab", Pruning(least_probability=1e-9))
    probs = np.exp(posteriors.dense())
    best = all_texts(probs, "12ab", max)
    slots = {"1": 0.0, "11": 0.5, "12": 0.0, "2": 0.0}, {"": 1.0, "a": 0.0, "ab": 0.0}
    expected = {
        (first, second): slots[0][first] + slots[1][second] + np.log(probs.max(axis=1).prod() / own)
        for first, second in product(*slots)
        if (own := best.get(first + second))
    }
    found = Grammar.of(*slots).read(fold_frames([posteriors]), 9, 20)
    assert {tuple(words): cost for cost, words in found} == pytest.approx(
        {words: cost for words, cost in expected.items() if cost < 9}, abs=0.01
    )


def test_case_accents_and_marks_do_not_count_and_other_words_do():
    grammar = Grammar.of({"3": 0.0, "8": 0.0}, {"aout": 0.0, "avril": 0.0})
    clean, within = (fold_frames([written("le3. Août", text)]) for text in ("3. Août", "le 3 Août"))
    assert grammar.read(clean, 5, 4) == grammar.read(within, 5, 4, True) == [(0, ["3", "aout"])]
    assert grammar.read(within, 5, 4) == []
