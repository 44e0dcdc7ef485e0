"""Moves networks between torch and the model folder."""

import copy
import io
import warnings
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from inkbeam.models.folder import ModelFolder
from inkbeam.training.loop import Standing


@dataclass(frozen=True)
class Signature:
    """A network's example inputs, and the free axes of its inputs and of its one output, by name."""

    examples: tuple[Tensor, ...]
    axes: dict[str, dict[int, str]]


def export_part(
    folder: ModelFolder,
    part: str,
    net: nn.Module,
    signature: Signature,
    description: dict[str, Any],
    standing: Standing,
) -> None:
    """Write a network as ONNX and as weights. Both hold the same values, rounded to 16 bits."""
    net = copy.deepcopy(net).cpu().eval()
    # Variances can lie outside half precision's range, and they are few.
    state = {
        name: value.half() if value.ndim > 1 else value for name, value in net.state_dict().items()
    }
    net.load_state_dict(state)
    network, weights = io.BytesIO(), io.BytesIO()
    np.savez_compressed(weights, **{name: value.numpy() for name, value in state.items()})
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
        )
    folder.write(part, network.getvalue(), weights.getvalue(), {**description, "training": asdict(standing)})


def read_weights(folder: ModelFolder, part: str) -> dict[str, Tensor]:
    """A part's weights, for `load_state_dict`."""
    with np.load(io.BytesIO(folder.read(part, ".npz"))) as stored:
        return {name: torch.from_numpy(stored[name]) for name in stored.files}
