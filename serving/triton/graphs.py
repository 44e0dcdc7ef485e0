"""Adds to a folder's networks what `protocol` asks of a served one.

Only operators of opset 13 are added.
"""

import numpy as np
import onnx
from google.protobuf.message import DecodeError
from onnx import TensorProto, helper, numpy_helper

from inkbeam.models.folder import ModelFolder
from inkbeam.schemas.geometry import Array
from inkbeam.schemas.posteriors import COST_SCALE, Pruning
from inkbeam.serving.graph_edits import rename
from inkbeam.serving.networks import MAP_RANGE, MAP_STEPS, Networks, network_to_run, open_session
from inkbeam.serving.triton.protocol import PRUNED

_OWN = "network/"  # put before the names of the network's own values, so that none meets ours


def served_recognizer(folder: ModelFolder, on_gpu: bool = False) -> onnx.ModelProto:
    """Append pruning to the recogniser, equal to `Posteriors.prune` to the bit."""
    height, pruning = Networks(folder).strip_height, Pruning()
    labels = len(folder.labels()) + 1
    k = min(pruning.most_labels, labels)
    label_type = TensorProto.UINT8 if labels <= 256 else TensorProto.UINT16
    network, node = _load(folder, "recognizer", on_gpu), helper.make_node
    log_probs = network.graph.output[0].name
    constants: dict[str, Array] = {
        "second_axis": np.array([1], np.int64),
        "k": np.array([k], np.int64),
        "scale": np.array(-COST_SCALE, np.float32),
        "least": _rounded_up(np.log(pruning.least_probability)),
        "free": np.array(0, np.float32),
        "pruned": np.array(PRUNED, np.float32),
        "first": np.array([0], np.int64),
    }
    before = [
        node("Identity", ["strips"], [_OWN + "strips"]),
        node("Squeeze", ["widths", "second_axis"], [_OWN + "widths"]),
    ]
    after = [
        node("TopK", [log_probs, "k"], ["best", "best_labels"], axis=2),
        node("Cast", ["best_labels"], ["labels"], to=label_type),
        node("Mul", ["best", "scale"], ["scaled"]),
        node("Round", ["scaled"], ["rounded"]),
        node("Clip", ["rounded", "free", "pruned"], ["clipped"]),
        node("Gather", ["best", "first"], ["likeliest"], axis=2),
        node("Min", ["likeliest", "least"], ["threshold"]),
        node("GreaterOrEqual", ["best", "threshold"], ["is_kept"]),
        node("Where", ["is_kept", "clipped", "pruned"], ["marked"]),
        node("Cast", ["marked"], ["costs"], to=TensorProto.UINT8),
    ]
    network.graph.initializer.extend(numpy_helper.from_array(v, n) for n, v in constants.items())
    inputs = [
        helper.make_tensor_value_info("strips", TensorProto.UINT8, ["lines", height, "width"]),
        helper.make_tensor_value_info("widths", TensorProto.INT32, ["lines", 1]),
    ]
    outputs = [
        helper.make_tensor_value_info("labels", label_type, ["lines", "frames", k]),
        helper.make_tensor_value_info("costs", TensorProto.UINT8, ["lines", "frames", k]),
    ]
    return _wrap(network, inputs, before, after, outputs)


def served_segmenter(folder: ModelFolder, on_gpu: bool = False) -> onnx.ModelProto:
    """Append to the segmenter the rounding that `Networks.heat_maps` does."""
    channels = open_session(folder, "segmenter", ["ink"]).get_outputs()[0].shape[1]
    network, node = _load(folder, "segmenter", on_gpu), helper.make_node
    for name, value in zip(("steps", "lowest", "highest"), (MAP_STEPS, *MAP_RANGE), strict=True):
        network.graph.initializer.append(numpy_helper.from_array(np.array(value, np.float32), name))
    before = [node("Identity", ["ink"], [_OWN + "ink"])]
    after = [
        node("Mul", [network.graph.output[0].name, "steps"], ["scaled"]),
        node("Round", ["scaled"], ["rounded"]),
        node("Clip", ["rounded", "lowest", "highest"], ["clipped"]),
        node("Cast", ["clipped"], ["maps"], to=TensorProto.INT16),
    ]
    ink = helper.make_tensor_value_info("ink", TensorProto.UINT8, ["pages", "height", "width"])
    shape = ["pages", channels, "rows", "columns"]
    maps = helper.make_tensor_value_info("maps", TensorProto.INT16, shape)
    return _wrap(network, [ink], before, after, [maps])


def _load(folder: ModelFolder, part: str, on_gpu: bool) -> onnx.ModelProto:
    try:
        network = onnx.load_from_string(network_to_run(folder, part, on_gpu))
    except DecodeError as error:
        raise folder.damaged(part) from error
    rename(network.graph, _OWN, {})
    return network


def _wrap(
    network: onnx.ModelProto,
    inputs: list[onnx.ValueInfoProto],
    before: list[onnx.NodeProto],
    after: list[onnx.NodeProto],
    outputs: list[onnx.ValueInfoProto],
) -> onnx.ModelProto:
    own = network.graph
    nodes = [*before, *own.node, *after]
    graph = helper.make_graph(nodes, own.name, inputs, outputs, own.initializer)
    # Not this `onnx` package's versions, which are newer than a server's ONNX Runtime knows.
    return helper.make_model(
        graph,
        ir_version=network.ir_version,
        opset_imports=network.opset_import,
        functions=network.functions,
    )


def _rounded_up(threshold: np.float64) -> Array:
    """Round to the float32 that parts float32 values just as `threshold` does."""
    nearest = np.float32(threshold)
    return np.array(nearest if nearest >= threshold else np.nextafter(nearest, np.float32(np.inf)))
