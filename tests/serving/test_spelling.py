import unicodedata
from itertools import groupby

import bidi
import numpy as np
import pytest
from bidi.algorithm import get_display
from hypothesis import given
from hypothesis import strategies as st

from inkbeam.decoding.page import place_text
from inkbeam.schemas.geometry import LineShape
from inkbeam.schemas.posteriors import Posteriors
from inkbeam.serving.spelling import Spelling, alphabet_of

SHALOM, OLAM, KITAB = (
    "\u05e9\u05dc\u05d5\u05dd",
    "\u05e2\u05d5\u05dc\u05dd",
    "\u0643\u064e\u062a\u0627\u0628",
)


def respelt(labels, probabilities, mirrors=True):
    alphabet = alphabet_of(labels)
    raw = Posteriors.prune(np.log(np.asarray(probabilities) + 1e-9), alphabet)
    return Spelling(labels, alphabet, mirrors).respell(raw)


def read_from_the_left(text, mirrors=True):
    """Read as kraken does, or without `mirrors` as PyLaia does."""
    shown = get_display(text) if mirrors else bidi.get_display(text)
    labels = sorted(set(shown))
    path = [label for character in shown for label in (labels.index(character) + 1, 0)]
    return respelt(labels, np.eye(len(labels) + 1)[path], mirrors)


LABELS = [" ", "a", "e", "ae", "ee", "", "\u0301", "e\u0303", "\u00e9", "q", "a"]


@given(st.integers(0, 2**32), st.integers(1, 40))
def test_the_best_path_keeps_its_text(seed, frames):
    probabilities = np.random.default_rng(seed).dirichlet(np.full(len(LABELS) + 1, 0.15), frames)
    path = [label for label, _ in groupby(probabilities.argmax(axis=1)) if label]
    expected = " ".join("".join(LABELS[label - 1] for label in path).split())
    posteriors = respelt(LABELS, probabilities)
    assert posteriors.greedy_text() == unicodedata.normalize("NFC", expected)
    assert (
        posteriors.dense().max(axis=1)
        == posteriors.costs[posteriors.offsets[:-1]] / np.float32(-24)
    ).all()
    assert np.diff(posteriors.places(np.arange(posteriors.frame_count))).min(initial=0) >= 0


def test_a_doubtful_accent_becomes_a_rival_letter():
    posteriors = respelt(["e", "\u0301"], [[0, 1, 0], [0.7, 0, 0.3]])
    first = dict(zip(("", *posteriors.alphabet), np.exp(posteriors.dense()[0]), strict=True))
    assert (first["e"], first["\u00e9"]) == pytest.approx((0.7, 0.3), abs=0.02)


def test_thousands_of_labels():
    labels = [chr(0x4E00 + n) for n in range(6000)]
    posteriors = respelt(labels, np.eye(1, 6001, 6000))
    assert posteriors.greedy_text() == labels[-1]


@pytest.mark.parametrize(
    "text",
    [
        f"{SHALOM} {OLAM}.",
        f"{SHALOM} 1898, {OLAM} 12.50",
        f"{SHALOM} ({OLAM}) {SHALOM}",
        f"{SHALOM} {OLAM} New York {SHALOM}",
        f"the words {SHALOM} {OLAM} are a greeting",
        f"{KITAB} \u0661\u0662\u0663 {KITAB}",
    ],
)
def test_right_to_left_text_is_in_reading_order(text):
    for mirrors in (True, False):
        assert read_from_the_left(text, mirrors).greedy_text() == text


def test_words_are_boxed_where_they_stand():
    text = f"{SHALOM} {OLAM} New York {SHALOM}"
    shape = LineShape(np.array([[0.0, 50], [230, 50]]), np.zeros((0, 2)), 30, 10, span=(0, 230))
    words = place_text(text, read_from_the_left(text), shape, (300, 100)).words
    assert [word.text for word in words] == text.split()
    middles = [word.x + word.width / 2 for word in words]
    assert middles == pytest.approx([210, 160, 65, 110, 20], abs=6)
