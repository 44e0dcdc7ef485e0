"""Builds a network from VGSL, the notation in which kraken describes its layers."""

import re
from collections.abc import Mapping
from pathlib import Path

from inkbeam.conversion.converted import gates_of, layer_of
from inkbeam.conversion.graph import Graph, Pair
from inkbeam.schemas.geometry import Array

_NAME = re.compile(r"\{(\w+)\}")
_ACTIVATIONS = {"r": "Relu", "t": "Tanh", "lr": "LeakyRelu", "m": "Softmax"}
_UNSUPPORTED = (
    (r"\(.*", "it begins parallel branches"),
    (r"CT.*", "it is a transposed convolution"),
    (r"[LG]...?[co]\d+", "it is an LSTM of OCRopus or CLSTM"),
    (r"W.*", "it masks the input for pretraining; fine-tune the model first"),
    (r"O2.*", "it gives heat maps, so this model is a segmenter"),
)


def build(spec: str, weights: Mapping[str, Array], path: Path) -> tuple[Graph, int]:
    """Build the graph, and return it with the height of its strips."""
    first, *blocks = spec.replace("[", " ").replace("]", " ").split() or [""]
    with layer_of(path, first):
        _, height, width, channels = map(int, first.split(","))
        upright = height == 1 and channels > 3  # each column of pixels is one vector
        height, channels = (channels, 1) if upright else (height, channels)
        if width or not height or channels not in (1, 3):
            raise ValueError("lines must have a fixed height, any width, and be grey or RGB")
        graph = Graph(height, channels)
        if upright:
            graph.flatten(rows_first=True)
    for index, block in enumerate(blocks):
        named = _NAME.search(block)
        name = named[1] if named else f"{block[:2] if block[:2] == 'Gn' else block[0]}_{index}"
        with layer_of(path, block):
            _add(graph, _NAME.sub("", block), name, weights)
    return graph, height


def _add(graph: Graph, block: str, name: str, weights: Mapping[str, Array]) -> None:
    numbers = [int(number) for number in re.findall(r"\d+", block)]
    if found := re.fullmatch(r"C(s|t|r|l|lr|m)\d+,\d+,\d+(,\d+,\d+){0,2}", block):
        _convolution(
            graph, found[1], numbers, weights[f"{name}.co.weight"], weights[f"{name}.co.bias"]
        )
    elif re.fullmatch(r"Mp\d+,\d+(,\d+,\d+)?", block):
        graph.max_pool(_pair(numbers[:2]), _pair(numbers[-2:]))
    elif re.fullmatch(r"Gn\d+", block):
        graph.group_norm(numbers[0], weights[f"{name}.layer.weight"], weights[f"{name}.layer.bias"])
    elif re.fullmatch(r"S1\(1x\d+\)1,3", block):
        graph.flatten(rows_first=True)
    # kraken builds a forward LSTM for `r` too, and an LSTM for `G`.
    elif found := re.fullmatch(r"[LG]([frb])(x|y|ys)\d+", block):
        cells = numbers[0]
        directions = [
            (inputs.reshape(4 * cells, -1), recurrent.reshape(4 * cells, cells), first, second)
            for inputs, recurrent, first, second in gates_of(
                weights, f"{name}.layer", 0, found[1] == "b"
            )
        ]
        if found[2] == "x":
            graph.recurrent("LSTM", directions)
        else:
            graph.recurrent_down(directions, summarize=found[2] == "ys")
    elif re.fullmatch(r"O1c\d+", block):
        bias = weights[f"{name}.lin.bias"]
        graph.linear(weights[f"{name}.lin.weight"].reshape(len(bias), -1), bias)
    elif not re.fullmatch(r"Do[\d.,]*|I", block):
        causes = (cause for pattern, cause in _UNSUPPORTED if re.fullmatch(pattern, block))
        raise ValueError(next(causes, "inkbeam has no such layer"))


def _convolution(graph: Graph, kind: str, numbers: list[int], weights: Array, bias: Array) -> None:
    rows, columns, filters, *steps = numbers
    steps += [1] * 4
    stride, dilation = _pair(steps[:2]), _pair(steps[2:4])
    padding = dilation[0] * (rows - 1) // 2, dilation[1] * (columns - 1) // 2
    graph.convolution(weights.reshape(filters, -1, rows, columns), bias, stride, dilation, padding)
    if kind in _ACTIVATIONS:  # kraken leaves the sigmoid out, as it does the linear one
        graph.activation(_ACTIVATIONS[kind], **({"axis": 1} if kind == "m" else {}))


def _pair(numbers: list[int]) -> Pair:
    return numbers[0], numbers[1]
