"""Runs a network's convolutions in 8-bit integers, which takes a little over half the time.

A model folder keeps its network in floating point, since training goes on from that, and beside it
the range of each layer's values. The scales are so fixed: scales worked out from the input would
make a line depend on its batch. ONNX Runtime fuses the pairs of QuantizeLinear and DequantizeLinear
that are added here into integer kernels on a CPU, and on a GPU only rounds as they say.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np
import onnx
import onnxruntime
from onnx import NodeProto, helper, numpy_helper

from inkbeam.schemas.geometry import Array

Ranges = Mapping[str, Sequence[float]]  # the least and the greatest value, by a tensor's name

# Seven bits: without VNNI a CPU adds two products in 16 bits, which eight would overflow.
GREATEST_WEIGHT = 63
_OUTLIERS = 1e-5  # the share of a tensor's values that may be clipped at each end


def measure_ranges(network: bytes, samples: Iterable[dict[str, Array]]) -> dict[str, list[float]]:
    """Measure on these inputs the range of each tensor that enters or leaves a convolution."""
    model = onnx.load_from_string(network)
    names = list(dict.fromkeys(_Graph(model.graph).tensors_to_round()))
    if not names:
        return {}
    model.graph.output.extend(helper.make_empty_tensor_value_info(name) for name in names)
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads, options.log_severity_level = 1, 3
    session = onnxruntime.InferenceSession(model.SerializeToString(), options)
    ends = [
        [np.quantile(values, (_OUTLIERS, 1 - _OUTLIERS)) for values in session.run(names, sample)]
        for sample in samples
    ]
    lows, highs = np.min(ends, axis=0)[:, 0].clip(None, 0), np.max(ends, axis=0)[:, 1].clip(1e-3)
    return {
        n: [float(f"{end:.4g}") for end in own] for n, *own in zip(names, lows, highs, strict=True)
    }


def in_integers(network: bytes, ranges: Ranges) -> bytes:
    model = onnx.load_from_string(network)
    graph = _Graph(model.graph)
    nodes = list(graph.rounded(ranges))
    used = {name for node in nodes for name in node.input}
    weights = [own for own in (*model.graph.initializer, *graph.added) if own.name in used]
    own = model.graph
    model.graph.CopyFrom(helper.make_graph(nodes, own.name, own.input, own.output, weights))
    return bytes(model.SerializeToString())


class _Graph:
    def __init__(self, graph: onnx.GraphProto) -> None:
        self._nodes = list(graph.node)
        self._weights = {own.name: own for own in graph.initializer}
        self._readers: dict[str, list[NodeProto]] = defaultdict(list)
        for node in self._nodes:
            for name in node.input:
                self._readers[name].append(node)
            if node.op_type in ("Cast", "Identity") and node.input[0] in self._weights:
                self._weights[node.output[0]] = self._weights[node.input[0]]
        self.added: list[onnx.TensorProto] = []

    def tensors_to_round(self) -> Iterator[str]:
        """List the tensors to quantise. A convolution with no batch norm is left alone."""
        for node in self._nodes:
            if node.op_type == "Conv" and (norm := self._next(node, "BatchNormalization")):
                last = self._next(norm, "Relu") or norm
                yield from (node.input[0], last.output[0])
                if shortcut := self._next(last, "Add") if last is norm else None:
                    yield (self._next(shortcut, "Relu") or shortcut).output[0]

    def rounded(self, ranges: Ranges) -> Iterator[NodeProto]:
        folded = set()
        for node in self._nodes:
            if node.output[0] in folded:
                continue
            norm = node.op_type == "Conv" and self._next(node, "BatchNormalization")
            if norm and node.input[0] in ranges:
                folded.add(norm.output[0])
                weights = list(self._integer_weights(node, norm, _scale(ranges[node.input[0]])))
                yield from weights
                node.input[1:] = [own.output[0] for own in weights]
                node.output[0] = norm.output[0]
            yield node
            if (name := node.output[0]) in ranges:
                scale = _scale(ranges[name])
                zero = np.array(round(-ranges[name][0] / scale), np.uint8)
                how = self._constants(name, scale=np.array(scale, np.float32), zero=zero)
                node.output[0] = f"{name}:exact"
                yield helper.make_node("QuantizeLinear", [node.output[0], *how], [f"{name}:8"])
                yield helper.make_node("DequantizeLinear", [f"{name}:8", *how], [name])

    def _integer_weights(
        self, conv: NodeProto, norm: NodeProto, step: float
    ) -> Iterator[NodeProto]:
        """Quantise a kernel and bias, folding the batch norm in. `step` is the input's scale."""
        kernel, gain, shift, mean, variance = (
            numpy_helper.to_array(self._weights[name]).astype(np.float64)
            for name in (conv.input[1], *norm.input[1:])
        )
        gain /= np.sqrt(variance + helper.get_node_attr_value(norm, "epsilon"))
        kernel *= gain[:, None, None, None]
        scales = np.abs(kernel).max(axis=(1, 2, 3)).clip(1e-4) / GREATEST_WEIGHT
        for role, values, scale, kind in (
            ("kernel", kernel / scales[:, None, None, None], scales, np.int8),
            ("bias", (shift - mean * gain) / (scales * step), scales * step, np.int32),
        ):
            name = f"{conv.output[0]}:{role}"
            inputs = self._constants(
                name,
                values=np.rint(values).astype(kind),
                scale=scale.astype(np.float32),
                zero=np.zeros(len(scale), kind),
            )
            yield helper.make_node("DequantizeLinear", inputs, [name], axis=0)

    def _constants(self, owner: str, **arrays: Array) -> list[str]:
        self.added += [numpy_helper.from_array(a, f"{owner}:{role}") for role, a in arrays.items()]
        return [f"{owner}:{role}" for role in arrays]

    def _next(self, node: NodeProto, kind: str) -> NodeProto | None:
        readers = self._readers[node.output[0]]
        return readers[0] if len(readers) == 1 and readers[0].op_type == kind else None


def _scale(ends: Sequence[float]) -> float:
    return (ends[1] - ends[0]) / 255
