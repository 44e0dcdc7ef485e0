import cv2
import numpy as np
import pytest
from support import example

from inkbeam.evaluation.metrics import match_baselines
from inkbeam.layout.order import in_reading_order
from inkbeam.layout.segment import find_lines
from inkbeam.layout.strips import Pyramid


def match(networks, grey, baselines):
    found = in_reading_order(find_lines(networks.heat_maps, Pyramid(grey)))
    return match_baselines([shape.baseline for shape in found], baselines, len(grey))


@pytest.mark.parametrize("scale", [0.6, 1, 2.5, 4])
@pytest.mark.parametrize("name", ["letter", "double-page", "register"])
def test_every_line_is_found_in_order_at_any_resolution(networks, name, scale):
    grey, lines = example(name)
    grey = cv2.resize(grey, None, fx=scale, fy=scale, interpolation=cv2.INTER_CUBIC)
    result = match(networks, grey, [line.baseline * scale for line in lines])
    assert (result.tally.line_f, result.tally.extra_lines) == (1, 0)
    order = [result.true_of[place] for place in sorted(result.true_of)]
    body = [
        n
        for n in order
        if lines[n].text
        not in ("SYNTHETIC EXAMPLE", "Déposé chez le notaire", "An 1905, mois de Janvier")
    ]
    assert body == sorted(body)


@pytest.mark.parametrize("degrees", [-12, 7, 90, 180, 270])
def test_skewed_and_turned_pages_are_followed(networks, degrees):
    grey, lines = example("letter")
    turn = cv2.getRotationMatrix2D((450, 410), degrees, 1) + np.array([[0, 0, 100], [0, 0, 140]])
    grey = cv2.warpAffine(grey, turn, (1100, 1100), borderValue=229)
    result = match(networks, grey, [line.baseline @ turn[:, :2].T + turn[:, 2] for line in lines])
    assert result.true_of == {line: line for line in range(len(lines))}


def test_a_small_letter_on_a_large_sheet_is_found(networks):
    grey, lines = example("letter")
    sheet = np.pad(grey, ((0, 4200), (0, 5000)), constant_values=229)
    assert match(networks, sheet, [line.baseline for line in lines]).tally.line_f == 1


def blank_pages():
    rng = np.random.default_rng(0)
    paper = np.full((1400, 1000), 225, np.uint8)
    ruled = paper.copy()
    ruled[100::50] = 150
    yield pytest.param(paper, id="plain")
    yield pytest.param(rng.normal(paper, 8).clip(0, 255).astype(np.uint8), id="grainy")
    yield pytest.param(ruled, id="ruled")
    yield pytest.param(np.pad(paper, 120, constant_values=10), id="black border")
    yield pytest.param(paper * 0, id="black")
    yield pytest.param(paper[:1, :1], id="one pixel")
    yield pytest.param(np.full((3, 40000), 225, np.uint8), id="sliver")


@pytest.mark.parametrize("grey", list(blank_pages()))
def test_a_blank_page_gives_no_lines(networks, grey):
    assert find_lines(networks.heat_maps, Pyramid(grey)) == []
