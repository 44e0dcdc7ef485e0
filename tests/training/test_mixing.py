import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from inkbeam.decoding.language import LanguageModel, LanguageRecipe
from inkbeam.decoding.mixing import Mixture, adapt
from inkbeam.decoding.ngram_model import SPECIAL_TOKENS, START, score_tokens
from inkbeam.decoding.smoothing import Corpus, kneser_ney


def model_of(lines, letters, order, most=None):
    vocabulary = [*SPECIAL_TOKENS, *letters]
    tokens = [vocabulary.index(token) for line in lines for token in ("<s>", *line, "</s>")]
    return kneser_ney([Corpus(np.array(tokens))], vocabulary, order, most)


def score(model, text):
    return score_tokens(model.tree, np.array([model.vocabulary.index(t) for t in text], np.int64))


def texts(letters):
    return st.lists(st.text(letters, min_size=1, max_size=12), min_size=1, max_size=6)


@settings(max_examples=40)
@given(
    texts("abc"), texts("bcd"), st.integers(1, 5), st.integers(1, 5), st.text("abcd", max_size=5)
)
def test_a_mixture_sums_to_one_after_any_history(old, new, old_order, new_order, history):
    mixed = Mixture(model_of(old, "abc", old_order, 20), model_of(new, "abcd", new_order)).at(0.3)
    following = [token for token in mixed.vocabulary if token != SPECIAL_TOKENS[START]]
    scores = [score(mixed, [*history, token]) - score(mixed, history) for token in following]
    assert np.exp(scores).sum() == pytest.approx(1, abs=0.01)


@settings(max_examples=40)
@given(texts("abc"), texts("bc"))
def test_a_listed_ngram_mixes_both_models_by_how_they_like_its_history(old, new):
    parts = model_of(old, "abc", 5), model_of(new, "abc", 5)
    mixed = Mixture(*parts).at(0.3)
    for line in (old[0][:4], new[0][:4]):
        history, whole = (np.exp([score(part, t) for part in parts]) for t in (line[:-1], line))
        wanted = np.log(np.average(whole / history, weights=np.sqrt(history) * (0.7, 0.3)))
        assert score(mixed, line) - score(mixed, line[:-1]) == pytest.approx(wanted, abs=0.02)


def test_the_new_text_weighs_more_if_held_out_lines_are_like_it():
    old = LanguageModel.build("fr", ["le chat dort", "le chien court"] * 3, [], LanguageRecipe())
    new = ["ceci est mon testament", "je lègue à ma sœur"] * 3
    like, unlike = (adapt(old, new, [held]) for held in ("je lègue mon testament", "le chat"))
    assert score(like.characters, "sœur") > score(unlike.characters, "sœur") + 1
    assert score(like.words, ["mon", "testament"]) > score(unlike.words, ["mon", "testament"]) + 1
    assert score(unlike.words, ["le", "chat"]) == pytest.approx(
        score(old.words, ["le", "chat"]), abs=0.2
    )


def test_related_text_is_learnt_but_cannot_drown_the_pages_own():
    own, other = ["le chat dort"] * 3, ["le chien court"] * 300
    model = LanguageModel.build("fr", own, [], LanguageRecipe(), other).words
    assert score(model, ["le", "chat"]) > score(model, ["le", "chien"]) > score(model, ["le", "le"])
