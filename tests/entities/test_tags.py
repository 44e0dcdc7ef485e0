import math
from itertools import pairwise, product

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from inkbeam.entities.tags import Span, allowed_steps, best_tags, spans_of, tags_of
from inkbeam.evaluation.metrics import entity_f1
from inkbeam.training.tagger_net import chain_loss

TAGS = ["B-LOC", "B-PER", "I-LOC", "I-PER", "O"]


def chain(seed, length):
    """Random weights, and the weight of every sequence of tags."""
    rng = np.random.default_rng(seed)
    weights, steps = (
        rng.dirichlet([1] * 5, length),
        rng.uniform(0.2, 2, (6, 5)) * allowed_steps(TAGS),
    )
    paths = {
        path: math.prod(steps[a, b] for a, b in pairwise((-1, *path)))
        * weights[range(length), path].prod()
        for path in product(range(5), repeat=length)
    }
    return weights, steps, paths


@given(st.integers(0, 10**6), st.integers(1, 4))
def test_the_best_sequence_is_valid_and_equals_the_reference(seed, length):
    weights, steps, paths = chain(seed, length)
    path, chances = best_tags(weights, steps)
    assert tuple(path) == max(paths, key=paths.get)
    tags = [TAGS[tag] for tag in path]
    assert tags_of(spans_of(tags), length) == tags
    for place, tag in enumerate(path):
        assert chances[place] == pytest.approx(
            sum(w for p, w in paths.items() if p[place] == tag) / sum(paths.values())
        )


@given(st.integers(0, 10**6), st.integers(1, 4))
def test_the_loss_sums_over_every_sequence_that_fits_and_ignores_padding(seed, length):
    weights, steps, paths = chain(seed, length)
    fit = np.tile([1.0, 0, 1, 0, 1], (length + 1, 1))
    padded, present = np.vstack([weights, weights[:1]]), np.arange(length + 1) < length
    arrays = (np.log(padded)[None], steps, fit[None], present[None])
    fitting = sum(weight for path, weight in paths.items() if not {1, 3} & set(path))
    assert chain_loss(*map(torch.from_numpy, arrays)).item() == pytest.approx(
        -math.log(fitting / sum(paths.values()))
    )


def test_spans_follow_bio_and_plain_tags_mark_single_tokens():
    assert spans_of(["I-PER", "I-PER", "B-PER", "I-LOC", "O"]) == [
        Span(0, 2, "PER"),
        Span(2, 3, "PER"),
        Span(3, 4, "LOC"),
    ]
    assert spans_of(["NP", "NP"]) == [Span(0, 1, "NP"), Span(1, 2, "NP")]


def test_f1_is_strict_and_ignores_types_that_the_corpus_lacks():
    found, true = ["B-PER", "O", "B-LOC", "B-OCC"], ["B-PER", "I-PER", "B-LOC", "O"]
    assert entity_f1([found], [true], {"PER", "LOC"}) == 0.5
