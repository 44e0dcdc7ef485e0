from itertools import groupby, product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from inkbeam.decoding.alignment import align, viterbi_states


@given(st.integers(0, 10**6), st.integers(1, 6), st.lists(st.integers(1, 2), max_size=4))
def test_alignment_is_the_best_of_all_paths_that_spell_the_text(seed, frames, labels):
    log_probs = np.log(np.random.default_rng(seed).dirichlet([1] * 3, frames)).astype(np.float32)
    scores = [
        log_probs[range(frames), path].sum()
        for path in product(range(3), repeat=frames)
        if [label for label, _ in groupby(path) if label] == labels
    ]
    states = viterbi_states(log_probs, np.array(labels, np.int32))
    if scores:
        path = [labels[state // 2] if state % 2 else 0 for state in states]
        assert log_probs[range(frames), path].sum() == pytest.approx(max(scores), abs=1e-4)
    else:
        assert not len(states)
    placed = align(log_probs, np.array(labels, np.int32)).frames.tolist()
    assert len(placed) == len(labels) and placed == sorted(placed)
