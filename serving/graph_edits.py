"""Renames, prunes and evaluates parts of ONNX graphs, also those with graphs inside them."""

from collections.abc import Iterable, Iterator, Sequence

import onnx
import onnxruntime
from onnx import NodeProto, helper

from inkbeam.schemas.geometry import Array


def rename(graph: onnx.GraphProto, prefix: str, outer: dict[str, str]) -> None:
    """Prefix the name of each value, but replace those in `outer`.

    `onnx.compose.add_prefix` misses the weights that an inner graph takes from an outer one.
    """
    for value in (*graph.input, *graph.output, *graph.initializer):
        value.name = prefix + value.name
    for node in graph.node:
        for names in (node.input, node.output):
            names[:] = [outer.get(name, name and prefix + name) for name in names]
        for attribute in node.attribute:
            if attribute.HasField("g"):
                rename(attribute.g, prefix, outer)


def evaluate(model: onnx.ModelProto, names: Sequence[str]) -> dict[str, Array]:
    """Compute values that depend on no input."""
    graph = needed_for(model.graph, list(map(helper.make_empty_tensor_value_info, names)))
    part = helper.make_model(graph, ir_version=model.ir_version, opset_imports=model.opset_import)
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads, options.log_severity_level = 1, 3
    options.graph_optimization_level = onnxruntime.GraphOptimizationLevel.ORT_DISABLE_ALL
    session = onnxruntime.InferenceSession(
        part.SerializeToString(), options, ["CPUExecutionProvider"]
    )
    return dict(zip(names, session.run(names, {}), strict=True))


def needed_for(
    graph: onnx.GraphProto,
    outputs: Sequence[onnx.ValueInfoProto],
    inputs: Iterable[onnx.ValueInfoProto] = (),
) -> onnx.GraphProto:
    """Copy a graph without the nodes and weights that these outputs do not need."""
    needed, nodes = {output.name for output in outputs}, []
    for node in reversed(graph.node):
        if needed.intersection(node.output):
            needed.update(_reads(node))
            nodes.append(node)
    weights = [own for own in graph.initializer if own.name in needed]
    return helper.make_graph(nodes[::-1], graph.name, list(inputs), outputs, weights)


def _reads(node: NodeProto) -> Iterator[str]:
    yield from filter(None, node.input)
    for attribute in node.attribute:
        for inner in attribute.g.node:
            yield from _reads(inner)
