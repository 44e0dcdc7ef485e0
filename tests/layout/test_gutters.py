import numpy as np
import pytest

from inkbeam.layout.gutters import join_across_gutter
from inkbeam.schemas.geometry import LineShape

FOLD = 1000


def join(shapes):
    return join_across_gutter(shapes, (2 * FOLD, 1400))


def piece(start, end, row):
    baseline = np.array([[start, 100 + 30 * row], [end, 100 + 30 * row]], np.float32)
    return LineShape(baseline, baseline, 20.0, 8.0)


def facing(*halves):
    return [
        shape
        for row, (left, right) in enumerate(halves)
        for shape in (
            piece(FOLD - 20 - left, FOLD - 20, row),
            piece(FOLD + 20, FOLD + 20 + right, row),
        )
    ]


def spans(shapes):
    return sorted((*shape.baseline[[0, -1], 0].tolist(), shape.baseline[0, 1]) for shape in shapes)


def test_a_heading_that_is_centred_on_the_fold_is_joined():
    body = piece(1020, 1700, 8)
    joined = join([*facing((700, 690), (600, 610), (400, 400)), body])
    assert spans(joined) == [
        (280, 1710, 100),
        (380, 1630, 130),
        (580, 1420, 160),
        (1020, 1700, 340),
    ]


@pytest.mark.parametrize("hidden", [-45, 45])
def test_a_heading_is_joined_where_the_binding_hides_some_of_one_half(hidden):
    assert len(join(facing(*((half - hidden, half) for half in (700, 600, 400))))) == 3


def test_a_half_that_was_found_in_pieces_is_joined_whole():
    shapes = [piece(280, 500, 0), *facing((460, 700), (500, 500))]
    assert spans(join(shapes)) == [(280, 1720, 100), (480, 1520, 130)]


@pytest.mark.parametrize(
    "halves",
    [
        [(700, 700)] * 5,  # justified columns
        [(660, 660), (700, 700), (700, 700)],  # an indent that happens to face a short line
        [(700, 700), (700, 700), (500, 500), (700, 700), (700, 700), (700, 700)],
        [(700, 400), (500, 650), (300, 700)],  # parts and their players, set towards the middle
        [(700, 700)],
    ],
)
def test_columns_stay_apart(halves):
    shapes = [*facing(*halves), piece(100, 900, 20), piece(100, 900, 21)]
    assert join(shapes) == shapes


def test_a_joined_heading_stays_on_the_page():
    outlines = np.concatenate([line.polygon for line in join(facing((980, 980), (700, 700)))])
    assert (outlines[:, 0].min(), outlines[:, 0].max()) == (0, 2 * FOLD)
