import gzip
import math
from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from references import backoff

from inkbeam.decoding.language import LanguageModel, LanguageRecipe
from inkbeam.decoding.ngram_model import NgramModel, score_tokens, start, step
from inkbeam.formats.arpa import arpa_lines
from inkbeam.schemas.errors import BadFileError, UsageError

LINES = st.lists(st.text("abc", min_size=1, max_size=9), min_size=1, max_size=40)
ARPA = """made by hand
\\data\\
ngram 1=4
ngram 2=2

\\1-grams:
-99\t<s>\t-0.5
-1.0\t</s>
-0.6\tthe\t-0.3
-0.9\tcat

\\2-grams:
-0.2\t<s> the
-0.1\tthe cat
\\end\\
"""


def plain_kneser_ney(lines, order):
    """Chen and Goodman's interpolated, modified Kneser-Ney, as a function of an n-gram."""
    padded = [("<s>", *line, "</s>") for line in lines]
    seen = Counter(
        s[i : i + n] for s in padded for n in range(1, order + 1) for i in range(len(s) - n + 1)
    )
    counts = {
        gram: count if len(gram) == order or gram[0] == "<s>" else sum(g[1:] == gram for g in seen)
        for gram, count in seen.items()
        if gram != ("<s>",)
    }

    def discount(gram):
        n = Counter(count for other, count in counts.items() if len(other) == len(gram))
        found = [0.0]
        if all(n[k] for k in (1, 2, 3, 4)):
            found = [k - (k + 1) * n[1] / (n[1] + 2 * n[2]) * n[k + 1] / n[k] for k in (1, 2, 3)]
        return (found if min(found) > 0 else (0.5, 1, 1.5))[min(counts[gram], 3) - 1]

    def probability(gram):
        if not gram:
            return 1 / len({*"".join(lines), " ", "</s>", "<unk>"})
        siblings = [other for other in counts if other[:-1] == gram[:-1]]
        if not siblings:
            return probability(gram[1:])
        own = counts[gram] - discount(gram) if gram in counts else 0
        freed = sum(map(discount, siblings))
        return (own + freed * probability(gram[1:])) / sum(counts[other] for other in siblings)

    return probability


def line_score(model, tokens):
    return score_tokens(model.tree, np.array([model.vocabulary.index(t) for t in tokens], np.int64))


@given(LINES, st.integers(1, 4), st.text("abc", max_size=6))
def test_kneser_ney_equals_the_textbook(lines, order, text):
    model = LanguageModel.build(None, lines, [], LanguageRecipe(order)).characters
    tokens = ("<s>", *(c if c in model.vocabulary else "<unk>" for c in text), "</s>")
    probability = plain_kneser_ney(lines, order)
    grams = [tokens[max(0, end - order) : end] for end in range(2, len(tokens) + 1)]
    expected = sum(math.log(probability(gram)) for gram in grams)
    assert line_score(model, tokens[1:]) == pytest.approx(expected, abs=0.003 * len(tokens))


@given(LINES, LINES, st.integers(1, 60), st.sampled_from([None, 0.01]))
def test_mixed_and_pruned_models_sum_to_one_in_every_state(lines, background, most, add_k):
    recipe = LanguageRecipe(4, 2, most, most, add_k=add_k)
    model = LanguageModel.build(None, lines, background, recipe)
    assert len(model.characters.tree.tokens) - 1 <= max(most, len(model.characters.vocabulary))
    for part in model.parts().values():
        tokens = range(3 if add_k and part is model.words else 0, len(part.vocabulary))
        for state in range(len(part.tree.backoffs)):
            total = sum(math.exp(step(part.tree, state, token)[0]) for token in tokens)
            assert total == pytest.approx(1, abs=0.01)


@given(LINES, st.integers(8, 80), st.text("abc", max_size=8))
def test_the_tree_scores_as_its_arpa_form_does(lines, most, text):
    built = LanguageModel.build(None, [*lines, "abc"], [], LanguageRecipe(4, 2, most)).characters
    ngrams = built.to_ngrams()
    expected = sum(backoff(ngrams, ("<s>", *text[:n]), c) for n, c in enumerate(text))
    assert line_score(built, text) == pytest.approx(expected)
    assert line_score(NgramModel.from_ngrams(ngrams), text) == pytest.approx(expected)


def test_add_k_is_scheidls_bigram():
    words = LanguageModel.build(None, ["a b a c a b"], [], LanguageRecipe(add_k=0.5)).words
    first, state = step(words.tree, start(words.tree), words.vocabulary.index("a"))
    assert math.exp(first) == pytest.approx(3.5 / 7.5, rel=0.002)
    after = [math.exp(step(words.tree, state, words.vocabulary.index(w))[0]) for w in "abc"]
    assert after == pytest.approx([0.5 / 4.5, 2.5 / 4.5, 1.5 / 4.5], rel=0.003)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_arpa_is_read(tmp_path, encoding):
    (tmp_path / "a.arpa").write_text(ARPA, encoding, newline="\r\n")
    words = LanguageModel.open(tmp_path / "a.arpa").words
    assert line_score(words, ["the", "cat"]) / math.log(10) == pytest.approx(-0.3, abs=0.002)
    assert line_score(words, ["cat", "the", "the"]) / math.log(10) == pytest.approx(-2.9, abs=0.003)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("\\data\\", "", "not an ARPA file"),
        ("-0.1\tthe cat\n\\end\\", "", "promises"),
        ("e cat\n\\end\\\n", "", "cut short"),
        ("the", "\u2581the", "pieces of words"),
        ("-0.9", "x", "line 10"),
        ("-0.9", "nan", "not the logarithm"),
        ("the cat", "a cat", "not listed"),
        ("\\2-", "\\3-", "expected the 2-grams"),
    ],
)
def test_bad_arpa_is_refused_with_its_cause(tmp_path, old, new, cause):
    (tmp_path / "a.arpa").write_text(ARPA.replace(old, new))
    with pytest.raises(BadFileError, match=cause):
        LanguageModel.open(tmp_path / "a.arpa")


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize(
    ("start", "kind"),
    [
        (b"mmap lm http://kheafield.com/code format version 5\n", "KenLM"),
        (b"SRILM_BINARY_NGRAM_002\n", "SRILM"),
        (b"\x80\x04", "binary language model"),
    ],
)
def test_a_binary_model_is_refused_and_its_arpa_file_asked_for(tmp_path, pack, start, kind):
    (tmp_path / "a.bin").write_bytes(pack(start + bytes(range(256))))
    with pytest.raises(BadFileError, match=f"a.bin: .*{kind}.*give the ARPA file"):
        LanguageModel.open(tmp_path / "a.bin")


def counted_model(folder, lines, order=3):
    """Open the unsmoothed model of a text that was split at its spaces."""
    rows = [("<s>", *line.split(" "), "</s>") for line in lines]
    seen = Counter(
        row[at : at + n]
        for row in rows
        for n in range(1, order + 1)
        for at in range(len(row) - n + 1)
    )
    seen[()] = sum(len(row) - 1 for row in rows)
    ngrams = [
        {g: (math.log(count / seen[g[:-1]]), -20.0) for g, count in seen.items() if len(g) == n}
        for n in range(1, order + 1)
    ]
    (folder / "a.arpa").write_text("\n".join(arpa_lines(ngrams)))
    return LanguageModel.open(folder / "a.arpa").words


def test_a_model_of_text_split_at_spaces_is_that_of_its_words(tmp_path):
    written = ["\"de l'avenir, lui-même.", "de l’heure ! de lui", "l'avenir de 1871 \u00ad"]
    plain = ["de l avenir lui même", "de l heure de lui", "l avenir de"]
    split, expected = (counted_model(tmp_path, text, 4) for text in (written, plain))
    assert sorted(split.vocabulary) == sorted(expected.vocabulary)
    for words in map(str.split, plain):
        assert line_score(split, words) == pytest.approx(line_score(expected, words), abs=0.01)
    assert math.exp(line_score(split, ["de", "l", "heure"])) == pytest.approx(1 / 3, abs=0.01)


def test_capitals_made_for_speech_are_split_and_made_small(tmp_path):
    assert counted_model(tmp_path, ["IT'S <noise> SO"]).vocabulary[3:] == ["it", "s", "so"]


@given(st.lists(st.text("ab ,'", min_size=1, max_size=14), max_size=12), st.integers(1, 4))
def test_a_split_model_sums_to_one_in_every_state(tmp_path, lines, order):
    marks = str.maketrans(",'", "XY")  # as letters, they stay within their tokens
    text = [line.translate(marks) for line in [*lines, "ab'a b,"]]
    built = LanguageModel.build(None, text, [], LanguageRecipe(1, order)).words
    arpa = "\n".join(arpa_lines(built.to_ngrams()))
    (tmp_path / "a.arpa").write_text(arpa.replace("X", ",").replace("Y", "'"))
    split = LanguageModel.open(tmp_path / "a.arpa").words
    assert all(map(str.isalpha, split.vocabulary[3:]))
    tokens = [n for n, token in enumerate(split.vocabulary) if token != "<s>"]
    for state in range(len(split.tree.backoffs)):
        total = sum(math.exp(step(split.tree, state, token)[0]) for token in tokens)
        assert total == pytest.approx(1, abs=0.03)


def test_a_model_survives_its_folder_and_arpa(tmp_path):
    model = LanguageModel.build("xx", ["un été", "deux étés"], [], LanguageRecipe())
    for _ in range(2):
        model.save(str(tmp_path / "lm"))
    model.save_arpa(tmp_path)
    assert LanguageModel.open(tmp_path / "lm").fingerprint() == model.fingerprint()
    characters = LanguageModel.open(tmp_path / "characters.arpa").characters
    assert line_score(characters, "un dé") == line_score(model.characters, "un dé")
    with pytest.raises(UsageError, match="holds other files"):
        model.save(str(tmp_path))
    (tmp_path / "lm" / "words.costs.array").write_bytes(b"\x93NUMPY")
    with pytest.raises(BadFileError, match="damaged"):
        LanguageModel.open(tmp_path / "lm")
    (tmp_path / "lm" / "lm.json").write_text('{"format_version": 99}')
    with pytest.raises(BadFileError, match="newer inkbeam"):
        LanguageModel.open(tmp_path / "lm")
