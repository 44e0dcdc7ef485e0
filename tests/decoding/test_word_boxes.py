import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from inkbeam.decoding import page


@given(st.integers(0, 10**6), st.lists(st.integers(1, 4), min_size=1, max_size=6))
def test_compiled_extents_and_boxes_are_the_plain_ones(seed, lengths):
    random, ends = np.random.default_rng(seed), np.cumsum(lengths)
    along, spans = random.integers(0, 60, ends[-1]) + 0.5, np.column_stack([ends - lengths, ends])
    first, last = np.array([(along[a:b].min(), along[a:b].max()) for a, b in spans]).T
    order = np.argsort(first, kind="stable")
    between = np.r_[-2, (last[order[:-1]] + first[order[1:]]) / 2, 62]
    starts = np.maximum(first - 0.7 * 5, between[:-1][np.argsort(order)])
    stops = np.minimum(last + 0.9 * 5, between[1:][np.argsort(order)])
    np.testing.assert_allclose(page._extents(along, spans, -2.0, 62.0, 5.0), np.r_[starts, stops])

    edges = random.integers(-40, 120, (2, 2 * len(spans), 2)) / 2
    corners = np.rint(edges).reshape(4, len(spans), 2)
    low = corners.min(axis=0).clip(0, (39, 29))
    size = corners.max(axis=0).clip(low + 1, (40, 30)) - low
    np.testing.assert_array_equal(page._boxes(edges, 40, 30), np.column_stack([low, size]))
