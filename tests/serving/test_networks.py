import json
import shutil

import numpy as np
import onnx
import pytest
import torch
from support import example

from inkbeam.layout.heatmaps import ink_of
from inkbeam.layout.segment import size_lines
from inkbeam.layout.strips import Pyramid, cut_strip
from inkbeam.models.folder import ModelFolder
from inkbeam.schemas.errors import SetupError
from inkbeam.serving.networks import Networks, network_to_run, width_buckets
from inkbeam.serving.quantization import measure_ranges
from inkbeam.training.recognizer import load_recognizer
from inkbeam.training.segmenter import load_segmenter

BUNDLED = ModelFolder.named("default")


@pytest.fixture(scope="module")
def strips(networks):
    grey, lines = example("register")
    page = Pyramid(grey)
    whole = [cut_strip(page, shape) for shape in size_lines(networks.heat_maps, page, lines)]
    return whole + [strip[:, : 132 + 4 * (n % 8)] for n, strip in enumerate(whole[10:])]


def changed_model(path, **changes):
    folder = ModelFolder(shutil.copytree(BUNDLED.path, path / "model"))
    for part in ("segmenter", "recognizer"):
        folder.file(part, ".json").write_text(json.dumps(BUNDLED.description(part) | changes))
    return folder


@pytest.fixture(scope="module")
def in_floats(tmp_path_factory):
    return Networks(changed_model(tmp_path_factory.mktemp("floats"), ranges=None))


def test_integers_give_nearly_what_floats_do(networks, in_floats, strips):
    rounded, exact = (
        np.exp(np.concatenate([own for _, own in each.log_probs(strips)]))
        for each in (networks, in_floats)
    )
    assert 0 < np.abs(rounded - exact).sum(axis=1).mean() < 0.03
    ink = ink_of(Pyramid(example("letter")[0]).resized(0.45))[:320, :384].copy()
    assert 0 < np.abs(networks.heat_maps(ink) - in_floats.heat_maps(ink))[:3].mean() < 0.002


def test_a_cpu_runs_the_lstms_in_integers_and_a_gpu_in_floats():
    on_cpu, on_gpu = (
        [node.op_type for node in onnx.load_from_string(network).graph.node]
        for network in (network_to_run(BUNDLED, "recognizer", gpu) for gpu in (False, True))
    )
    assert on_cpu.count("DynamicQuantizeLSTM") == on_gpu.count("LSTM") > 0
    assert "LSTM" not in on_cpu


def test_measured_ranges_name_the_layers_that_the_bundled_ones_do(strips):
    samples = [
        {"strips": batch, "widths": widths} for _, batch, widths in width_buckets(strips[:3])
    ]
    ranges = measure_ranges(BUNDLED.read("recognizer", ".onnx"), samples)
    assert ranges.keys() == BUNDLED.description("recognizer")["ranges"].keys()
    assert all(low <= 0 < high < 30 for low, high in ranges.values())


def test_onnx_recognizer_equals_torch(in_floats, strips):
    ours, net = dict(in_floats.log_probs(strips)), load_recognizer(BUNDLED)
    for places, batch, widths in width_buckets(strips):
        with torch.no_grad():
            expected = net(torch.from_numpy(batch), torch.from_numpy(widths)).numpy()
        for row, place in enumerate(places):
            np.testing.assert_allclose(ours[place], expected[row, : len(ours[place])], atol=1e-3)


def test_onnx_segmenter_equals_torch(in_floats):
    ink = ink_of(Pyramid(example("letter")[0]).resized(0.45))[:320, :384].copy()
    with torch.no_grad():
        expected = load_segmenter(BUNDLED)(torch.from_numpy(ink[None]))[0].numpy()
    np.testing.assert_allclose(in_floats.heat_maps(ink), expected, atol=1e-4)


def test_a_line_is_the_same_alone_and_in_any_batch(networks, strips):
    assert max(len(places) for places, _, _ in width_buckets(strips)) > 5
    alone = [next(networks.log_probs([strip]))[1] for strip in strips]
    for seed in range(3):
        order = np.random.default_rng(seed).permutation(len(strips))[: len(strips) - 7 * seed]
        for place, log_probs in networks.log_probs([strips[n] for n in order]):
            assert np.array_equal(log_probs, alone[order[place]])


def test_bundled_models_stay_small():
    assert sum(file.stat().st_size for file in BUNDLED.path.rglob("*")) <= 50_000_000


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"format_version": 99}, "needs a newer inkbeam"),
        ({"alphabet": "ab"}, "do not match"),
        ({"ranges": 7}, "damaged"),
    ],
)
def test_a_model_that_cannot_be_used_says_why(tmp_path, strips, change, cause):
    folder = changed_model(tmp_path, **change)
    with pytest.raises(SetupError, match=cause):
        list(Networks(folder).log_probs(strips))
