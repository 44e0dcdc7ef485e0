"""Rewrites a quantised network's first convolution, to give the same integers sooner.

ONNX Runtime's fast kernel wants four input channels or more, and ink has one. So neighbouring
columns are taken as channels, and give several columns of the output at once. It keeps channels
last, so the transposes here cancel with its own, and nothing is copied.
"""

import numpy as np
import onnx
from onnx import NodeProto, helper, numpy_helper

from inkbeam.schemas.geometry import Array

_COLUMNS = 4  # taken together; every strip and view is padded to a multiple of it


def with_columns_as_channels(network: bytes) -> bytes:
    """Rewrite the first quantised convolution, if it has one channel and halves the width."""
    model = onnx.load_from_string(network)
    graph = model.graph
    makers = {node.output[0]: node for node in graph.node}
    readers = {name: node for node in graph.node for name in node.input}
    weights = {own.name: own for own in graph.initializer}
    rounded = {node.output[0] for node in graph.node if node.op_type == "DequantizeLinear"}
    conv = next((n for n in graph.node if n.op_type == "Conv" and n.input[1] in rounded), None)
    if conv is None:
        return network
    ink, kernel, bias = (makers[name] for name in conv.input)
    attributes = {own.name: own.ints for own in conv.attribute}
    channels, inputs, _, width = weights[kernel.input[0]].dims
    pad = attributes["pads"][1]
    if (inputs, attributes["strides"][1], width) != (1, 2, 2 * pad + 2):
        return network
    for name in (*kernel.input, *bias.input):
        values = numpy_helper.to_array(weights[name])
        values = _spread(values, pad) if values.ndim > 1 else np.tile(values, _COLUMNS // 2)
        weights[name].CopyFrom(numpy_helper.from_array(values, name))
    attributes["kernel_shape"][1] = 3
    attributes["strides"][1] = attributes["pads"][1] = attributes["pads"][3] = 1
    rounding = readers[readers[conv.output[0]].output[0]]  # after the ReLU
    _regroup(graph, makers[ink.input[0]], _COLUMNS)
    _regroup(graph, rounding, channels)
    return bytes(model.SerializeToString())


def _spread(kernel: Array, pad: int) -> Array:
    """Lay a copy of (channels, 1, rows, width) over three groups, for each column it gives."""
    channels, _, rows, width = kernel.shape
    copies = np.zeros((_COLUMNS // 2, channels, rows, 3 * _COLUMNS), kernel.dtype)
    for column, copy in enumerate(copies):
        first = _COLUMNS + 2 * column - pad
        copy[..., first : first + width] = kernel[:, 0]
    return copies.reshape(-1, rows, 3, _COLUMNS).transpose(0, 3, 1, 2)


def _regroup(graph: onnx.GraphProto, node: NodeProto, channels: int) -> None:
    """Deal each row of a node's output anew into columns of so many channels."""
    name = node.output[0]
    given, last, shape, dealt = (f"{name}:{role}" for role in ("given", "last", "shape", "dealt"))
    node.output[0] = given
    graph.initializer.append(
        numpy_helper.from_array(np.array([0, 0, -1, channels], np.int64), shape)
    )
    steps = [
        helper.make_node("Transpose", [given], [last], perm=[0, 2, 3, 1]),
        helper.make_node("Reshape", [last, shape], [dealt]),
        helper.make_node("Transpose", [dealt], [name], perm=[0, 3, 1, 2]),
    ]
    for place, step in enumerate(steps, list(graph.node).index(node) + 1):
        graph.node.insert(place, step)
