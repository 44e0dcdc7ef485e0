import numpy as np
import onnxruntime
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from inkbeam.models.folder import ModelFolder
from inkbeam.serving.first_convolution import with_columns_as_channels
from inkbeam.serving.networks import network_to_run


@pytest.fixture(scope="module", params=["segmenter", "recognizer"])
def sessions(request):
    plain = network_to_run(ModelFolder.named("default"), request.param, on_gpu=True)
    fast, options = with_columns_as_channels(plain), onnxruntime.SessionOptions()
    assert fast != plain
    options.intra_op_num_threads = 1
    return [onnxruntime.InferenceSession(network, options) for network in (plain, fast)]


@settings(max_examples=10)
@given(seed=st.integers(0, 999), count=st.integers(1, 3), width=st.sampled_from([32, 64, 160]))
def test_columns_taken_as_channels_give_the_same_bits(sessions, seed, count, width):
    first, *others = sessions[0].get_inputs()
    height = first.shape[1] if isinstance(first.shape[1], int) else 64
    ink = np.random.default_rng(seed).integers(0, 256, (count, height, width), np.uint8)
    inputs = {first.name: ink} | {own.name: np.full(count, width, np.int32) for own in others}
    assert np.array_equal(*(session.run(None, inputs)[0] for session in sessions))
