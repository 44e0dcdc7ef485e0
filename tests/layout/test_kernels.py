"""Holds the compiled steps of finding and cutting lines to OpenCV and to plain NumPy."""

import cv2
import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from inkbeam.layout import baselines, order
from inkbeam.layout.false_lines import contrast_of
from inkbeam.layout.resampling import sample_across, shrink
from inkbeam.layout.strips import lift_ink

SEEDS, SIDES = st.integers(0, 10**6), st.integers(1, 70)


def noise(seed, rows, columns):
    return np.random.default_rng(seed).integers(0, 256, (rows, columns), np.uint8)


def assert_alike(pixels, expected):
    """On some CPUs OpenCV fuses its multiplications, and so rounds a half the other way."""
    assert pixels.shape == expected.shape and cv2.absdiff(pixels, expected).max() <= 1
    assert np.count_nonzero(pixels != expected) <= 2 + 0.05 * pixels.size


@given(SEEDS, SIDES, SIDES, st.integers(0, 90), st.sampled_from([0, 7, 70, 1500]))
def test_shrinking_is_opencvs(seed, width, height, wider, higher):
    image, size = noise(seed, height + higher, 2 * width + wider), (2 * width, height)
    assert_alike(shrink(image, size), cv2.resize(image, size, interpolation=cv2.INTER_AREA))


@given(SEEDS, SIDES, SIDES)
def test_sampling_is_opencvs_also_beyond_the_edge(seed, rows, columns):
    image, random = noise(seed, rows, columns), np.random.default_rng(seed)
    rays = np.float32([*random.uniform(-5, 75, (2, 50)), *random.uniform(-1, 1, (2, 50))])
    offsets = np.linspace(-9, 9, 11, dtype=np.float32)
    xs, ys = rays[:2, None] + offsets[:, None] * rays[2:, None]
    expected = cv2.remap(image, xs, ys, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)
    assert_alike(sample_across(image, rays, offsets), expected)


@given(SEEDS, SIDES, st.sampled_from([1, 30]))
def test_ink_and_contrast_are_the_plain_ones(seed, width, fainter):
    grey = 255 - noise(seed, 8, width) // fainter
    ink = cv2.morphologyEx(grey, cv2.MORPH_BLACKHAT, np.ones((15, 15), np.uint8))
    grain, dark = np.quantile(ink, (0.4, 0.99), method="inverted_cdf").astype(int)
    lifted = (ink.astype(int) - grain) * (230 / max(dark - grain, 16))
    np.testing.assert_array_equal(lift_ink(grey), lifted.clip(0, 255).astype(np.uint8))
    strokes = cv2.morphologyEx(grey, cv2.MORPH_BLACKHAT, np.ones((1, 15), np.uint8))
    darkest = sorted(strokes[:, left : left + 12].max() for left in range(0, width, 12))
    assert np.isclose(contrast_of(grey), darkest[len(darkest) * 2 // 3] / grey.mean())


@given(SEEDS, st.lists(st.integers(1, 30), max_size=4), st.integers(2, 5))
def test_crests_are_cut_at_their_weakest_between_an_end_and_a_start(seed, lengths, reach):
    crests, expected, first = np.zeros((sum(lengths), 7)), [], 0
    crests[:, 2:5] = np.random.default_rng(seed).random((len(crests), 3)) ** (1, 4, 4)
    belief, starts, ends = crests[:, 2:5].T
    for end in np.cumsum(lengths, dtype=int):
        places = np.arange(first + reach, end - reach + 1) if end - first > 2 * reach else []
        likely = [n for n in places if max(ends[n - reach : n]) * max(starts[n:][:reach]) > 0.25]
        runs = np.split(likely, np.flatnonzero(np.diff(likely) > 1) + 1) if likely else []
        cuts = [run[belief[run].argmin()] for run in runs]
        expected += [[a, b] for a, b in zip([first, *cuts], [*cuts, end], strict=True) if b - a > 1]
        first = end
    pieces = baselines._cut_at_ends(crests, np.cumsum(lengths, dtype=int), reach / 0.4, 0.5)
    assert pieces.tolist() == expected


@given(SEEDS, st.integers(2, 80), st.floats(4, 30))
def test_each_knot_lies_on_a_weighted_straight_fit(seed, count, height):
    xs, ys = 2.0 * np.arange(count), np.random.default_rng(seed).normal(500, 3, count)
    knots = baselines._smooth(np.column_stack([xs, ys]), height)
    np.testing.assert_allclose(knots[:, 0], np.linspace(0, xs[-1], len(knots)))
    for x, y in knots:
        offsets = (xs - x) / height
        weights = np.exp(-(offsets**2)) + 1e-9
        (spread, together), _ = np.cov(offsets, ys, aweights=weights, ddof=0)
        mean_x, mean_y = np.average([offsets, ys], axis=1, weights=weights)
        assert abs(mean_y - together / (spread + 0.01) * mean_x - y) < 1e-6


def plain_gutter(left, right, y):
    best, parts, lines = (False, 0), None, range(len(y))
    for x in sorted(set(right)):
        crossing = [n for n in lines if left[n] <= x < right[n]]
        for above, below in zip([-1, *crossing], [*crossing, len(y)], strict=True):
            before = [n for n in lines[above + 1 : below] if right[n] <= x]
            after = [n for n in lines[above + 1 : below] if left[n] > x]
            strength = not crossing, min(len(before), len(after))
            if strength[1] < (3 if crossing else 1) or strength <= best:
                continue
            if max(y[before[0]], y[after[0]]) < min(y[before[-1]], y[after[-1]]) + 0.35:
                best, parts = strength, [[*lines[: above + 1]], before, after, [*lines[below:]]]
    return parts


@given(SEEDS, st.integers(1, 30))
def test_the_gutter_is_the_plain_one(seed, count):
    random = np.random.default_rng(seed)
    left, y = random.integers(0, 12, count).astype(float), np.sort(random.uniform(0, 9, count))
    right = left + random.choice([0, 1, 2, 9], count)
    parts = order._split_at_gutter(left, right, y)
    assert (parts and [part.tolist() for part in parts]) == plain_gutter(left, right, y)
