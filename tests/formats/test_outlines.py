import cmath
import math

import numpy as np
import pytest

from inkbeam.formats.groundtruth import fit_to_image, parse_truth
from inkbeam.schemas.geometry import PagePlace

BOX, BASELINE = [(0, 0), (400, 0), (400, 40), (0, 40)], [(0, 30), (400, 30)]


def turned(points, degrees):
    spun = np.array(points) @ (1, 1j) * cmath.rect(1, -math.radians(degrees)) + 500 + 500j
    return np.column_stack([spun.real, spun.imag])


def lines(*shapes, page=""):
    def element(name, points):
        return f'<{name} points="{" ".join(f"{x},{y}" for x, y in points)}"/>'

    body = "".join(
        f"<TextLine>{element('Coords', outline)}{element('Baseline', baseline)}</TextLine>"
        for outline, baseline in shapes
    )
    return parse_truth(f"<PcGts><Page {page}>{body}</Page></PcGts>".encode(), "a.xml").lines


@pytest.mark.parametrize(
    ("degrees", "told"),
    [(0, 0), (2, 0), (-30, 0), (90, 0), (2, 1), (90, 1), (-90, 1), (180, 1), (-135, 1)],
)
def test_a_missing_baseline_follows_the_outline_and_a_short_one_its_page(degrees, told):
    digit = [(0, 60), (12, 60), (12, 100), (0, 100)]
    page = f'orientation="{degrees}"' * told
    long, short = lines((turned(BOX, degrees), []), (turned(digit, degrees), []), page=page)
    assert long.guessed and np.abs(long.baseline - turned(BASELINE, degrees)).max() < 0.5
    assert np.abs(short.baseline - turned([(0, 90), (12, 90)], degrees)).max() < 0.5


def test_a_missing_baseline_bends_with_its_outline():
    top = [(x, (x - 300) ** 2 / 3000) for x in range(0, 601, 50)]
    (line,) = lines((top + [(x, y + 40) for x, y in top[::-1]], []))
    x, y = line.baseline.T
    assert np.abs(y - 30 - (x - 300) ** 2 / 3000).max() < 1


@pytest.mark.parametrize("y", [0, 39, 40, 41])
def test_baselines_on_the_edge_of_their_boxes_are_not_believed(y):
    (line,) = lines((BOX, [(0, y), (400, y)]))
    assert line.guessed and np.array_equal(line.baseline, BASELINE)


def test_a_line_without_descenders_or_with_a_stale_outline_keeps_its_baseline():
    foot, far = [[0, 40], [400, 40]], [[0, 140], [400, 140]]
    assert lines((BOX, foot), (BOX, BASELINE))[0].baseline.tolist() == foot
    assert lines((BOX, far))[0].baseline.tolist() == far


def test_a_backward_baseline_is_told_from_writing_that_is_upside_down():
    assert np.array_equal(lines((BOX, BASELINE[::-1]))[0].baseline, BASELINE)
    (line,) = lines((turned(BOX, 180), turned(BASELINE, 180)))
    assert np.allclose(line.baseline, turned(BASELINE, 180)) and not line.guessed


def test_page_of_2010_has_its_points_as_elements():
    points = "".join(f'<Point x="{x}" y="{y}"/>' for x, y in BOX)
    xml = (
        '<PcGts xmlns="http://schema.primaresearch.org/PAGE/gts/pagecontent/2010-03-19"><Page>'
        f"<TextLine><Coords>{points}</Coords></TextLine></Page></PcGts>"
    )
    (line,) = parse_truth(xml.encode(), "a.xml").lines
    assert np.array_equal(line.polygon, BOX) and np.array_equal(line.baseline, BASELINE)


@pytest.mark.parametrize(
    ("sheet", "declared", "start"),
    [
        ([(-20, -10), (220, 110)], (480, 240), (40, 50)),  # margins of the scan's own shape
        ([(0, 0), (200, 150)], (400, 300), (60, 60)),
        ([(0, 0), (200, 150)], (400, 200), (60, 60)),  # the scan alone, at another size
        ([(-20, -10), (220, 110)], (200, 100), (120, 100)),  # our own export
    ],
)
def test_xml_of_a_whole_pdf_page_is_moved_onto_its_scan(sheet, declared, start):
    line = '<TextLine><Baseline points="120,120 190,120"/></TextLine>'
    xml = '<PcGts><Page imageWidth="{}" imageHeight="{}">{}</Page></PcGts>'.format(*declared, line)
    place = PagePlace(np.array(sheet), np.empty((0, 2, 2)), np.eye(3, 2))
    page = fit_to_image(parse_truth(xml.encode(), "a"), 200, 100, "a", lambda: place)
    assert tuple(page.lines[0].baseline[0]) == start
