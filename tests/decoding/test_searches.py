import math
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from references import all_texts, backoff, beam_search, random_probs

from inkbeam.decoding import open_search
from inkbeam.decoding.beam import Frames
from inkbeam.decoding.labels import to_labels
from inkbeam.decoding.language import LanguageModel, LanguageRecipe
from inkbeam.decoding.papers.token_passing import pass_tokens
from inkbeam.decoding.papers.word_beam_search import SAMPLE_SIZE, Dictionary, Mode, word_beam_search
from inkbeam.decoding.prefix_tree import plant
from inkbeam.schemas.posteriors import best_path_text
from inkbeam.schemas.tuning import Weights

ALPHABET = " -abA"
SEEDS, WIDTHS = st.integers(0, 10**6), st.integers(1, 12)
WORDS = st.lists(st.text("ab", min_size=1, max_size=6), min_size=1, max_size=60)
NO_MODEL = LanguageModel(None, None, None)


def text_of(labels, alphabet=ALPHABET):
    return "".join(alphabet[label - 1] for label in labels)


def prior_of(word):
    return -1.0 - 0.7 * word.count("a")


def line_with(candidates, carried, alphabet=ALPHABET):
    tree, words = plant(candidates, alphabet)
    scores = np.array([prior_of(word) for word in words], float)
    return open_search.Line(tree.nodes, scores, to_labels(carried, alphabet))


def search(
    probs, width, model=NO_MODEL, weights=None, candidates=(), carried="", alphabet=ALPHABET
):
    line = line_with(candidates, carried, alphabet)
    scorer, frames = open_search.Scorer.of(model, alphabet), Frames.dense(np.log(probs))
    labels = open_search.search_line(
        frames, scorer, line, weights or Weights(0.0, 0.0), width, np.inf
    )
    return text_of(labels, alphabet)


def test_scheidls_figure_3():
    probs = np.array([[0.6, 0.4, 1e-30]] * 2)
    assert best_path_text(probs.argmax(axis=1), "ab") == ""
    assert search(probs, 2, alphabet="ab") == "a"
    assert all_texts(probs, "ab")["a"] == pytest.approx(0.64)


@given(SEEDS, st.integers(0, 5))
def test_a_wide_beam_finds_the_likeliest_text(seed, frames):
    probs = random_probs(seed, frames, 4, evenness=2)
    chances = all_texts(probs, "abc")
    assert search(probs, 400, alphabet="abc") == max(chances, key=chances.get)


@given(SEEDS, st.integers(0, 25), WIDTHS)
def test_plain_beam_search_equals_the_reference(seed, frames, width):
    probs = random_probs(seed, frames, 6)
    assert search(probs, width) == beam_search(probs, ALPHABET, width)


def open_score(model, weights, candidates, carried):
    """The default decoder's score of a text, worked out afresh from its whole."""
    characters, words = model.characters.to_ngrams(), model.words.to_ngrams()

    def cost(text, end, token):
        def named(c):
            return next((t for t in (c, c.lower()) if (t,) in characters[0]), "<unk>")

        return backoff(characters, ["<s>", *map(named, text[:end])], named(token))

    def score(text, ended=False):
        whole, total, history, broken = carried + text, 0, ["<s>"], -math.inf
        costs = [
            max(cost(whole, n, c), open_search.MIN_CHARACTER_SCORE) for n, c in enumerate(whole)
        ]
        for piece in re.finditer("[abA]+|.", whole):
            word, own = piece[0], sum(costs[piece.start() : piece.end()])
            listed = {
                c: own + weights.lexicon_share * (prior_of(c) - weights.lexicon_penalty - own)
                for c in candidates
                if c.startswith(word)
            }
            if whole[piece.end() :] == "-" and word.isalpha():
                broken = total + own + open_search.BREAK_SCORE
            if word.isalpha() and piece.end() == len(whole) and not ended:
                own = max([own, *listed.values()])
            elif word.isalpha():
                token = next((w for w in (word, word.lower()) if (w,) in words[0]), "<unk>")
                known = own + weights.word_share * (backoff(words, history, token) - own)
                ways = [own - weights.unknown_penalty, listed.get(word, -math.inf)]
                own = max(ways + [known] * (token != "<unk>"))
                history.append(token)
            total += own
        if ended and broken <= total:
            ending = np.logaddexp(*(cost(whole, len(whole), token) for token in ("</s>", " ")))
            total, broken = total + max(ending, open_search.MIN_CHARACTER_SCORE), -math.inf
        return weights.model_weight * max(total, broken) + weights.insertion_bonus * len(text)

    return score


@given(SEEDS, st.integers(0, 10), WIDTHS, WORDS, WORDS, st.text("ab", max_size=2))
def test_the_default_search_equals_the_reference(seed, frames, width, words, candidates, carried):
    model = LanguageModel.build(None, [" ".join(words)], [], LanguageRecipe(3))
    probs, weights = random_probs(seed, frames, 6), Weights(0.7, 0.9, 0.0, 0.4, 1.5, 0.6, 0.5)
    score = open_score(model, weights, candidates, carried)
    expected = beam_search(probs, ALPHABET, width, score, lambda text: score(text, ended=True))
    assert search(probs, width, model, weights, candidates, carried) == expected
    scorer, line = open_search.Scorer.of(model, ALPHABET), line_with(candidates, carried)
    whole = open_search.score_text(to_labels(expected, ALPHABET), scorer, line, weights)
    assert whole == pytest.approx(score(expected, ended=True), abs=1e-6)


@given(SEEDS, st.integers(0, 10), WIDTHS, WORDS, st.sampled_from(Mode))
def test_word_beam_search_equals_the_reference(seed, frames, width, corpus, mode):
    model = LanguageModel.build(None, [" ".join(corpus)], [], LanguageRecipe(add_k=0.1)).words
    ngrams, words, probs = model.to_ngrams(), sorted(set(corpus)), random_probs(seed, frames, 6)

    def parts(text):
        *done, prefix = re.split("[ -]", text)
        return ["<s>", *filter(None, done)], prefix, [w for w in words if w.startswith(prefix)]

    def score(text):
        done, prefix, possible = parts(text)
        if not possible or not set(done[1:]) <= set(words):
            return None
        scores = [backoff(ngrams, done[:n], done[n]) for n in range(1, len(done))]
        if prefix and mode >= Mode.FORECAST:
            size = (
                min(len(possible), SAMPLE_SIZE) if mode == Mode.FORECAST_SAMPLE else len(possible)
            )
            sample = [possible[n * len(possible) // size] for n in range(size)]
            total = sum(math.exp(backoff(ngrams, done, word)) for word in sample)
            scores.append(min(0, math.log(total * len(possible) / size)))
        return np.mean(scores) if scores and mode != Mode.WORDS else 0

    def completed(text):
        done, prefix, possible = parts(text)
        if not prefix or prefix in words:
            return text
        return text.removesuffix(prefix) + max(possible, key=lambda w: backoff(ngrams, done, w))

    expected = beam_search(probs, ALPHABET, width, score, lambda text: score(completed(text) + " "))
    dictionary, _ = Dictionary.of(model, ALPHABET)
    found = word_beam_search(Frames.dense(np.log(probs)), dictionary, int(mode), width)
    assert text_of(found) == completed(expected)


@given(SEEDS, st.integers(0, 6), WORDS)
def test_token_passing_finds_the_best_path_of_words(seed, frames, corpus):
    model = LanguageModel.build(None, [" ".join(corpus)], [], LanguageRecipe(add_k=0.1)).words
    ngrams, probs, scores = model.to_ngrams(), random_probs(seed, frames, 4), {}
    for text, chance in all_texts(probs, " ab", max).items():
        words = ["<s>", *text.split(" ")] if text else ["<s>"]
        if set(words[1:]) <= set(corpus):
            scores[text] = math.log(chance) + 0.3 * sum(
                backoff(ngrams, words[:n], words[n]) for n in range(1, len(words))
            )
    dictionary, words = Dictionary.of(model, " ab")
    found = pass_tokens(np.log(probs).astype(np.float32), dictionary, 1, 0.3)
    assert scores[" ".join(words[place] for place in found)] == pytest.approx(
        max(scores.values()), abs=1e-4
    )


@pytest.mark.parametrize("mode", Mode)
@pytest.mark.parametrize(("name", "number"), [("toy", 0), ("bentham", 2)])
def test_word_beam_search_gives_scheidls_results(scheidl, name, number, mode):
    probs, alphabet, truth, corpus, letters = scheidl(name, number)
    model = LanguageModel.build(
        None, [" ".join(corpus.split())], [], LanguageRecipe(add_k=0.01)
    ).words
    dictionary, _ = Dictionary.of(model, alphabet, letters=letters)
    found = text_of(
        word_beam_search(Frames.dense(np.log(probs + 1e-30)), dictionary, int(mode), 25), alphabet
    )
    assert best_path_text(probs.argmax(axis=1), alphabet) != truth
    assert re.findall(r"\w+", found) == re.findall(r"\w+", truth)
