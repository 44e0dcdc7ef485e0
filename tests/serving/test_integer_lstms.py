import numpy as np
import onnxruntime
from hypothesis import given, settings
from hypothesis import strategies as st
from onnx import TensorProto, helper, numpy_helper

from inkbeam.serving.integer_lstms import with_integer_lstms

FRAMES, FEATURES, UNITS = 60, 12, 16
SEEDS, COUNTS = st.integers(0, 999), st.lists(st.integers(1, FRAMES), min_size=2, max_size=6)


def blstm(random, first="Tanh", gates=(0, 0, 0, 0)):
    """An LSTM behind one other operator. `gates` are added to the input, output, forget and cell
    gates' biases."""
    shapes = {"w": (2, 4 * UNITS, FEATURES), "r": (2, 4 * UNITS, UNITS), "b": (2, 8 * UNITS)}
    weights = {name: random.normal(0, 0.3, shape) for name, shape in shapes.items()}
    weights["b"][:, : 4 * UNITS] += np.repeat(gates, UNITS)
    settings = {"hidden_size": UNITS, "direction": "bidirectional"}
    graph = helper.make_graph(
        [
            helper.make_node(first, ["frames"], ["x"]),
            helper.make_node("LSTM", ["x", "w", "r", "b", "counts"], ["states"], **settings),
        ],
        "blstm",
        [
            helper.make_tensor_value_info("frames", TensorProto.FLOAT, [None, None, FEATURES]),
            helper.make_tensor_value_info("counts", TensorProto.INT32, [None]),
        ],
        [helper.make_tensor_value_info("states", TensorProto.FLOAT, None)],
        [numpy_helper.from_array(np.float32(values), name) for name, values in weights.items()],
    )
    model = helper.make_model(graph, ir_version=8, opset_imports=[helper.make_opsetid("", 17)])
    return model.SerializeToString()


def reader(network):
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    session = onnxruntime.InferenceSession(network, options)
    return lambda frames, counts: session.run(None, {"frames": frames, "counts": counts})[0]


def lines(random, counts):
    loudness = random.uniform(0.1, 2, (len(counts), 1))
    frames = loudness * random.normal(size=(FRAMES, len(counts), FEATURES))
    return np.float32(frames), np.int32(counts)


@settings(max_examples=15)
@given(SEEDS, COUNTS)
def test_integer_lstms_give_nearly_what_floats_do(seed, counts):
    random = np.random.default_rng(seed)
    network, batch = blstm(random), lines(random, counts)
    assert (
        0
        < np.abs(reader(with_integer_lstms(network))(*batch) - reader(network)(*batch)).max()
        < 0.04
    )


@settings(max_examples=30)
@given(SEEDS, COUNTS, st.sampled_from([(0, 0, 0, 0), (0, 30, 30, 1)]))  # the second saturates
def test_a_line_is_the_same_to_the_bit_in_any_company(seed, counts, gates):
    random = np.random.default_rng(seed)
    read = reader(with_integer_lstms(blstm(random, gates=gates)))
    frames, counts = lines(random, counts)
    alone = [read(frames[:, [n]], counts[[n]]) for n in range(len(counts))]
    assert np.array_equal(read(frames, counts), np.concatenate(alone, axis=2))


def test_an_lstm_whose_input_has_no_bounds_stays_in_floating_point():
    network = blstm(np.random.default_rng(0), first="Relu")
    assert with_integer_lstms(network) == network
