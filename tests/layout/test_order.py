import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from inkbeam.layout.order import in_reading_order
from inkbeam.layout.polylines import page_pitch
from inkbeam.schemas.geometry import LineShape


def line(left, right, y):
    return LineShape(np.array([[left, y], [right, y]], float), np.zeros((0, 2)), 50, 15)


def column(left, right, top, count):
    return [line(left, right, top + 48 * row) for row in range(count)]


def regions_if_in_order(shapes):
    shuffled = [shapes[n] for n in np.random.default_rng(0).permutation(len(shapes))]
    ordered = in_reading_order(shuffled)
    assert [s.baseline.tolist() for s in ordered] == [s.baseline.tolist() for s in shapes]
    return [shape.region for shape in ordered]


def test_a_letter_is_read_from_its_date_to_its_signature():
    shapes = [line(600, 900, 50), line(50, 250, 100), *column(50, 900, 150, 5), line(600, 900, 600)]
    assert regions_if_in_order(shapes) == [0] * 7 + [1]


def test_columns_under_a_heading_are_read_one_after_the_other():
    shapes = [line(200, 900, 50), *column(50, 500, 120, 6), *column(600, 1100, 130, 6)]
    assert regions_if_in_order(shapes) == [0] + [1] * 6 + [2] * 6


def test_a_margin_note_is_not_woven_into_the_text():
    assert (
        regions_if_in_order([*column(10, 150, 200, 2), *column(200, 900, 50, 9)])
        == [0] * 2 + [1] * 9
    )


def test_a_broken_line_stays_in_its_place():
    broken = [line(50, 400, 198), line(480, 900, 192)]
    assert set(
        regions_if_in_order([*column(50, 900, 50, 3), *broken, *column(50, 900, 245, 3)])
    ) == {0}


@given(st.lists(st.tuples(*[st.integers(0, 600)] * 4), max_size=25))
def test_no_line_is_lost_or_doubled(ends):
    shapes = [
        LineShape(np.reshape(end, (2, 2)).astype(float), np.zeros((0, 2)), 30, n)
        for n, end in enumerate(ends)
    ]
    assert sorted(shape.advance for shape in in_reading_order(shapes)) == list(range(len(shapes)))


def test_pitch_is_measured_within_columns():
    shapes = [*column(0, 400, 50, 5), *column(500, 900, 60, 5)]
    assert page_pitch([shape.baseline for shape in shapes]) == 48
    assert page_pitch([shapes[0].baseline]) is None
