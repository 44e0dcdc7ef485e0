import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from inkbeam.schemas.posteriors import COST_SCALE, Posteriors, Pruning, best_path_text


@given(st.integers(0, 10**6), st.integers(0, 12), st.sampled_from([0.02, 0.3, 50]))
def test_pruning_keeps_the_likeliest_labels_and_the_best_path(seed, frames, evenness):
    alphabet, pruning = " abcdefg", Pruning(0.15, 3, -9)
    log_probs = np.log(np.random.default_rng(seed).dirichlet([evenness] * 9, frames) + 1e-30)
    expected = np.full(log_probs.shape, -9.0)
    for frame, row in enumerate(log_probs):
        for rank, label in enumerate(np.argsort(-row)[:3]):
            if rank == 0 or row[label] >= np.log(0.15):
                expected[frame, label] = row[label]
    pruned = Posteriors.prune(log_probs, alphabet, pruning)
    np.testing.assert_allclose(pruned.dense(), expected, atol=0.51 / COST_SCALE)
    assert pruned.greedy_text() == best_path_text(log_probs.argmax(axis=1), alphabet)


def test_best_path_merges_repeats_but_not_across_a_blank():
    assert best_path_text(np.array([1, 2, 2, 0, 2, 1, 0, 1, 3, 1]), " ab") == "aa b"
