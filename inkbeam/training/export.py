"""Moves networks between torch and the model folder."""

import copy
import io
import warnings
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import onnx
import torch
from google.protobuf.message import DecodeError
from onnx import numpy_helper
from torch import Tensor, nn

from inkbeam.models.folder import ModelFolder
from inkbeam.schemas.geometry import Array
from inkbeam.serving.quantization import measure_ranges
from inkbeam.training.loop import Standing

_HALF = ":half"


@dataclass(frozen=True)
class Signature:
    """A network's example inputs, and the free axes of its inputs and its one output."""

    examples: tuple[Tensor, ...]
    axes: dict[str, dict[int, str]]


def export_part(
    folder: ModelFolder,
    part: str,
    net: nn.Module,
    signature: Signature,
    description: dict[str, Any],
    standing: Standing,
    samples: Sequence[dict[str, Array]] = (),
    start: ModelFolder | None = None,
) -> None:
    """Write a network as ONNX that also serves as its weights for further training.

    With `samples` of its input, it will run in integers. Before the first step it is still the
    network of `start`, and must round as that did to be no worse.
    """
    net = copy.deepcopy(net).cpu().eval()
    network = io.BytesIO()
    *inputs, output = signature.axes
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        # Only the tracing exporter turns packed sequences into the LSTM operator's true lengths.
        torch.onnx.export(
            net,
            signature.examples,
            network,  # type: ignore[arg-type]
            input_names=inputs,
            output_names=[output],
            dynamic_axes=signature.axes,
            opset_version=17,
            dynamo=False,
            do_constant_folding=False,  # keeps each weight whole and under its own name
        )
    model = onnx.load_from_string(network.getvalue())
    _halve_matrices(model.graph)
    stored, about = model.SerializeToString(), {**description, "training": asdict(standing)}
    if samples:
        about["ranges"] = measure_ranges(stored, samples)
    if start and not standing.steps:  # only layers that were added to it take the new ranges
        kept = start.description(part).get("ranges")
        about["ranges"] = kept and about.get("ranges", {}) | kept
    folder.write(part, stored, about)


def _halve_matrices(graph: onnx.GraphProto) -> None:
    """Store matrices in 16 bits. ONNX Runtime casts them back once, when it loads the graph."""
    for weight in graph.initializer:
        if len(weight.dims) > 1 and weight.data_type == onnx.TensorProto.FLOAT:
            name, values = weight.name, numpy_helper.to_array(weight).astype(np.float16)
            weight.CopyFrom(numpy_helper.from_array(values, name + _HALF))
            cast = onnx.helper.make_node("Cast", [weight.name], [name], to=onnx.TensorProto.FLOAT)
            graph.node.insert(0, cast)


def read_weights(folder: ModelFolder, part: str) -> dict[str, Tensor]:
    """Read a network's weights, for `load_state_dict`."""
    try:
        graph = onnx.load_from_string(folder.read(part, ".onnx")).graph
    except DecodeError as error:
        raise folder.damaged(part) from error
    weights = {
        weight.name.removesuffix(_HALF): torch.tensor(numpy_helper.to_array(weight)).float()
        for weight in graph.initializer
    }
    for node in graph.node:  # the exporter stores equal weights once
        if node.op_type == "Identity" and node.input[0] in weights:
            weights[node.output[0]] = weights[node.input[0]]
    return weights
