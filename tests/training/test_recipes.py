from dataclasses import replace

import cv2
import numpy as np
import pytest
import torch
from support import LETTER

from inkbeam.layout.strips import STRIP_HEIGHT
from inkbeam.models.folder import ModelFolder
from inkbeam.serving.networks import Networks, width_buckets
from inkbeam.training.line_features import Handcrafted, Hog
from inkbeam.training.line_normalization import ZONE_HEIGHT, Normalization, slant_of
from inkbeam.training.line_sets import read_line_sets
from inkbeam.training.loop import Standing
from inkbeam.training.pages import split_files
from inkbeam.training.recipes import RECIPES
from inkbeam.training.recognizer import RecognizerTask, load_recognizer
from inkbeam.training.recognizer_net import RecognizerNet, TrainingHeads


@pytest.fixture(scope="module")
def sets(networks):
    return read_line_sets(*split_files([LETTER.with_suffix(".xml")], []), networks.heat_maps, False)


def tiny(name):
    recipe = RECIPES[name]
    shape = replace(recipe.shape, hidden=8, channels=(4, 4, 4, 8))
    return replace(recipe, shape=shape, batch_columns=600)


@pytest.mark.parametrize(
    "name", ["bluche-features", "bluche-pixels", "tassopoulou-hierarchical", "hammadi"]
)
def test_a_papers_recogniser_trains_and_is_served_like_ours(tmp_path, sets, name):
    task = RecognizerTask(sets, folder := ModelFolder(tmp_path), None, tiny(name))
    task.loss(np.random.default_rng(0)).backward()
    for weight_name, weight in task.model.named_parameters():
        assert "shortcut" in weight_name or weight.grad.isfinite().all(), weight_name
    task.export(task.model, Standing())
    served, net = Networks(folder), load_recognizer(folder)
    line = sets.dev[0].strips[0]
    strips = [line[:, :100], line[:, 40:164], 0 * line[:, :120], line[:, :16]]
    together = dict(served.log_probs(strips))
    rounding = 5e-3 if folder.description("recognizer")["ranges"] else 1e-3
    for places, batch, widths in width_buckets(strips):
        expected = net(torch.from_numpy(batch), torch.from_numpy(widths)).detach().numpy()
        assert expected.shape[1] == batch.shape[2] // 4
        for row, place in enumerate(places):
            ((_, alone),) = served.log_probs([strips[place]])
            assert np.allclose(together[place], alone, atol=1e-5)
            assert np.allclose(alone, expected[row, : len(alone)], atol=rounding)


def test_a_network_that_has_just_grown_keeps_its_ranges_and_gains_the_rest(tmp_path, sets):
    small, grown, recipe = ModelFolder(tmp_path / "a"), ModelFolder(tmp_path / "b"), tiny("broad")
    for folder, start, context in ((small, None, 0), (grown, small, 1)):
        own = replace(recipe, shape=replace(recipe.shape, context=context))
        task = RecognizerTask(sets, folder, start, own)
        task.export(task.model, Standing())
    before, after = (folder.description("recognizer")["ranges"] for folder in (small, grown))
    assert after == after | before and len(after) > len(before)


@pytest.mark.parametrize(("kind", "stacked"), [("block", False), ("hierarchical", True)])
def test_only_hierarchical_heads_build_on_the_orders_below(kind, stacked):
    net = RecognizerNet(tiny("tassopoulou-single").shape, 5)
    heads = TrainingHeads(net, kind, [6, 7])
    _, trigrams = heads(net.encode(torch.randint(255, (2, STRIP_HEIGHT, 32), dtype=torch.uint8)))
    trigrams.sum().backward()
    for below in (heads.branches[0], net.lstms[-1].lstm):
        assert (below.weight_hh_l0.grad is not None) == stacked


def strokes(shear, top=18, foot=27, ink=1.0):
    """A row of small letters' stems, and one tall stem."""
    image = np.zeros((STRIP_HEIGHT, 200), np.float32)
    for x in range(30, 170, 9):
        low, high = (38, 2) if x == 93 else (foot - 1, top)
        cv2.line(image, *((round(x + shear * (23 - y)), y) for y in (low, high)), ink, 2)
    return torch.from_numpy(image)[None, None]


@pytest.mark.parametrize(("shear", "top", "ink"), [(0, 18, 1), (0.6, 21, 0.3), (-0.3, 13, 0.6)])
def test_normalisation_evens_out_slant_height_and_contrast(shear, top, ink):
    line = strokes(shear, top, ink=ink)
    assert slant_of(line).item() == pytest.approx(shear, abs=0.16)
    even = Normalization()(line)
    rows = even[0, 0].sum(dim=1)
    dense = torch.nonzero(rows > rows.max() / 2).ravel()
    assert [dense.min(), dense.max() + 1] == pytest.approx([ZONE_HEIGHT, 2 * ZONE_HEIGHT], abs=1)
    assert even.max() > 0.95
    assert abs(slant_of(torch.nn.functional.pad(even, (0, 0, 4, 0))).item()) < 0.16


def test_hog_tells_upright_edges_from_level_ones():
    upright, level = torch.zeros(2, 1, 1, STRIP_HEIGHT, 16)
    upright[..., 5:7], level[..., 4:6, :] = 1, 1
    for image, directions in ((upright, {0, 4}), (level, {2, 6})):
        features = Hog(STRIP_HEIGHT)(image)[0, :, 0, 1]
        assert len(features) == 32
        assert set(features.view(8, 4).sum(dim=1).topk(2).indices.tolist()) == directions


def test_handcrafted_features_see_where_the_ink_is():
    ink = torch.zeros(1, 1, 3 * ZONE_HEIGHT, 12)
    ink[..., 2:8, 4:8] = 1
    blank, marked, _ = Handcrafted()(ink)[0, :, 0].T
    assert len(marked) == 56 and not blank[:28].any()
    assert torch.equal(blank[28:], marked[:28])
    density, transitions, centre = marked[[0, 1, 24]].tolist()
    assert (density, transitions, round(centre)) == (6, 2, 5 - 18)
