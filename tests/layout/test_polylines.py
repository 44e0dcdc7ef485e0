import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from inkbeam.layout import polylines

POINTS = st.lists(st.tuples(st.integers(0, 9), st.integers(0, 9)), min_size=1, max_size=6)


def plain_points_at(line, along):
    reached = np.concatenate([[0], np.cumsum(np.linalg.norm(np.diff(line, axis=0), axis=1))])
    inside = np.column_stack([np.interp(along, reached, line[:, axis]) for axis in (0, 1)])
    chord = line[-1] - line[0]
    onwards = chord / np.linalg.norm(chord) if chord.any() else (1, 0)
    return inside + np.outer(along - along.clip(0, reached[-1]), onwards)


@given(POINTS, st.lists(st.floats(-20, 60), max_size=8))
def test_compiled_points_are_the_plain_ones(points, distances):
    line, along = np.array(points, np.float32), np.array(distances)
    expected = plain_points_at(line.astype(float), along)
    np.testing.assert_allclose(polylines.points_at(line, along), expected, atol=1e-6)


def test_normals_point_to_the_descenders_whichever_way_a_line_runs():
    for end, normal in (((9, 0), (0, 1)), ((0, 9), (-1, 0)), ((-9, 0), (0, -1))):
        normals = polylines.normals_at(np.array([(0, 0), end]), np.array([-3, 4, 30]), 2)
        np.testing.assert_allclose(normals, [normal] * 3)
