"""Runs a recogniser's LSTMs in 8-bit integers, with an operator that exists on CPUs only.

ONNX Runtime's DynamicQuantizeLSTM takes its scales from the least and greatest value in the batch,
which would make a line depend on its neighbours. So those two are always ours, with no weights:

    input   its features, clipped to their known range, and then the two ends of that range
    state   its units, and then two pacers with all gates open, whose cells go to -t and t by step t

No cell can grow faster than a pacer's. But tanh is approximated, and a saturated unit may pass the
pacers by a rounding error. A batch in which one did is run again, a line at a time.
"""

from typing import Any

import numpy as np
import onnx
from onnx import NodeProto, TensorProto, helper, numpy_helper

from inkbeam.schemas.geometry import Array
from inkbeam.serving.graph_edits import evaluate, needed_for, rename
from inkbeam.serving.quantization import GREATEST_WEIGHT

_DOMAIN = "com.microsoft"
_OPEN = 50  # a bias that saturates a gate
_KEEP_RANGE = ("Gather", "ReduceMax", "Reshape", "Squeeze", "Transpose")


def with_integer_lstms(network: bytes) -> bytes:
    """Replace each LSTM whose input has a known range. It must start from a state of zeros."""
    model = onnx.load_from_string(network)
    graph = model.graph
    lstms = [(n, _ends(graph, n.input[0])) for n in graph.node if n.op_type == "LSTM"]
    known = [(lstm, ends) for lstm, ends in lstms if np.isfinite(ends).all()]
    if not known:
        return network
    # The matrices are stored as torch has them, and the graph puts their gates in order.
    stored = evaluate(model, [name for lstm, _ in known for name in lstm.input[1:4]])
    for lstm, ends in known:
        weights = _paced_weights(*(stored[name] for name in lstm.input[1:4]))
        part = _paced_lstm(lstm, weights, ends)
        outer = {"frames": lstm.input[0], "counts": lstm.input[4], "states": lstm.output[0]}
        rename(part, f"{lstm.output[0]}:", outer)
        first = list(graph.node).index(lstm)
        del graph.node[first]
        for place, node in enumerate(part.node, first):
            graph.node.insert(place, node)
        graph.initializer.extend(part.initializer)
    graph.CopyFrom(needed_for(graph, graph.output, graph.input))
    model.opset_import.append(helper.make_opsetid(_DOMAIN, 1))
    return bytes(model.SerializeToString())


def _ends(graph: onnx.GraphProto, name: str) -> Array:
    """Bound a tensor's values from below and above, by the nodes that make it."""
    node = next((own for own in graph.node if name in own.output), NodeProto())
    if node.op_type in _KEEP_RANGE:
        return _ends(graph, node.input[0])
    if node.op_type == "Add":
        return np.add(*(_ends(graph, term) for term in node.input))
    if node.op_type == "DequantizeLinear":
        weights = {own.name: own for own in graph.initializer}
        scale, zero = (numpy_helper.to_array(weights[own]) for own in node.input[1:])
        return np.asarray((np.array([0.0, 255.0]) - zero) * scale)
    return np.array([-1, 1]) * (1 if node.op_type in ("LSTM", "Tanh") else np.inf)


def _paced_weights(inward: Array, recurrent: Array, bias: Array) -> dict[str, Array]:
    """Add two inputs and two units to (directions, gates * units, inputs) matrices; round them."""
    directions, _, units = recurrent.shape
    biases = np.zeros((directions, 8, units + 2), np.float32)
    biases[..., :units] = bias.reshape(directions, 8, units)
    biases[:, :4, units:] = _OPEN
    biases[:, 3, units] = -_OPEN  # the fourth gate is what enters the cell
    weights = {"bias": biases.reshape(directions, -1)}
    for role, matrix in (("inward", inward), ("recurrent", recurrent)):
        gates = np.pad(matrix.reshape(directions, 4, units, -1), [(0, 0), (0, 0), (0, 2), (0, 2)])
        rows = gates.reshape(directions, 4 * (units + 2), -1)
        scales = np.abs(rows).max(axis=2).clip(1e-4) / GREATEST_WEIGHT
        weights[role] = np.rint(rows / scales[..., None]).astype(np.int8).swapaxes(1, 2)
        weights[f"{role}_scale"], weights[f"{role}_zero"] = scales, np.zeros(scales.shape, np.int8)
    return weights


def _paced_lstm(lstm: NodeProto, weights: dict[str, Array], ends: Array) -> onnx.GraphProto:
    """Map (frames, lines, features) and (lines,) counts to (frames, directions, lines, units)."""
    node, units = helper.make_node, helper.get_node_attr_value(lstm, "hidden_size")
    direction = helper.get_node_attr_value(lstm, "direction")

    def cells(frames: str, counts: str, states: str) -> NodeProto:
        inputs = [frames, "inward", "recurrent", "bias", counts, "", "", ""]
        inputs += ["inward_scale", "inward_zero", "recurrent_scale", "recurrent_zero"]
        settings = {"hidden_size": units + 2, "direction": direction}
        return node("DynamicQuantizeLSTM", inputs, [states], domain=_DOMAIN, **settings)

    one_line = _graph(
        node("Unsqueeze", ["line", "one"], ["line_frames"]),
        node("Unsqueeze", ["count", "zero"], ["line_counts"]),
        cells("line_frames", "line_counts", "line_states"),
        node("Squeeze", ["line_states", "two"], ["alone"]),
        line=TensorProto.FLOAT,
        count=TensorProto.INT32,
    )
    axes: dict[str, Any] = {
        "num_scan_inputs": 2,
        "scan_input_axes": [1, 0],
        "scan_output_axes": [2],
    }
    again = _graph(node("Scan", ["pinned", "counts"], ["apart"], body=one_line, **axes))
    keep = _graph(node("Identity", ["together"], ["kept"]))
    graph = _graph(
        node("Clip", ["frames", "low", "high"], ["clipped"]),
        node("Pad", ["clipped", "one_more", "low"], ["floored"]),
        node("Pad", ["floored", "one_more", "high"], ["pinned"]),
        cells("pinned", "counts", "together"),
        node("Abs", ["together"], ["sizes"]),
        node("ReduceMax", ["sizes"], ["greatest"], axes=[3]),
        node("Gather", ["together", "last"], ["pace"], axis=3),
        node("Sub", ["greatest", "pace"], ["leads"]),
        node("ReduceMax", ["leads"], ["lead"], keepdims=0),
        node("Cast", ["lead"], ["passed"], to=TensorProto.BOOL),
        node("If", ["passed"], ["paced"], then_branch=again, else_branch=keep),
        node("Slice", ["paced", "zero", "units", "last"], ["states"]),
    )
    lists = {"zero": [0], "one": [1], "two": [2], "last": [-1], "units": [units]}
    constants = weights | {name: np.array(values, np.int64) for name, values in lists.items()}
    constants["one_more"] = np.array([0, 0, 0, 0, 0, 1], np.int64)
    constants["low"], constants["high"] = (np.array(end, np.float32) for end in ends)
    graph.initializer.extend(numpy_helper.from_array(v, name) for name, v in constants.items())
    return graph


def _graph(*nodes: NodeProto, **types: int) -> onnx.GraphProto:
    """Make a graph with inputs of these names and types, that gives what its last node does."""
    inputs = [helper.make_tensor_value_info(name, kind, None) for name, kind in types.items()]
    output = helper.make_tensor_value_info(nodes[-1].output[0], TensorProto.FLOAT, None)
    return helper.make_graph(nodes, output.name, inputs, [output])
