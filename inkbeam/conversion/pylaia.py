"""Converts a PyLaia recogniser: its `model`, a checkpoint, `syms.txt`, and any ARPA file."""

import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from inkbeam.conversion.converted import Converted, gates_of, layer_of
from inkbeam.conversion.graph import Graph, Pair
from inkbeam.conversion.torch_files import Tensor, read_torch_file
from inkbeam.formats.textfiles import decode_bytes, read_unzipped
from inkbeam.models.strip_format import StripFormat
from inkbeam.schemas.errors import BadFileError, UsageError
from inkbeam.schemas.geometry import Array

USUAL_HEIGHT = 128
_SYMBOLS = {"<space>": " ", "<unk>": "\ufffd"}
_ACTIVATIONS = {"ReLU": "Relu", "LeakyReLU": "LeakyRelu", "Tanh": "Tanh", "Sigmoid": "Sigmoid"}
_ACTIVATIONS |= {"ELU": "Elu", "SELU": "Selu"}
_POOLS = {"avgpool": "ReduceMean", "maxpool": "ReduceMax"}
_CHECKPOINTS = ("*.ckpt", "experiment/*.ckpt")
_ARPAS = ("*.arpa", "*.arpa.gz")


def is_pylaia(path: Path) -> bool:
    return path.is_dir() or path.suffix == ".ckpt" or path.name == "model"


def convert_pylaia(path: Path, height: int | None) -> Converted:
    """Convert from the folder, or from the checkpoint that is wanted."""
    checkpoint = path if path.suffix == ".ckpt" else _best_checkpoint(path)
    description, symbols = (_beside(checkpoint, name) for name in ("model", "syms.txt"))
    shape, weights = _shape(description), _weights(checkpoint)
    with layer_of(description, "sequencer"):
        pooling, rows = str(shape["image_sequencer"]).split("-")
        if shape.get("vertical_text"):
            raise ValueError("it reads vertical text")
        height = height or (USUAL_HEIGHT if pooling in _POOLS else _height_for(shape, int(rows)))
        StripFormat(height=height)
        graph = Graph(height, shape["num_input_channels"])
        blocks = len(shape["cnn_num_features"])
    for block in range(blocks):
        with layer_of(checkpoint, f"conv.{block}"):
            _add_block(graph, shape, weights, block)
    with layer_of(description, "sequencer"):
        if pooling in _POOLS:
            graph.pool_rows(int(rows), _POOLS[pooling])
        elif graph.rows != int(rows):
            raise ValueError(f"it takes no lines that are {height} pixels high; check --height")
        graph.flatten(rows_first=False)
    with layer_of(checkpoint, "rnn"):
        cell = shape["rnn_type"].__name__ if "rnn_type" in shape else "LSTM"
        for depth in range(shape["rnn_layers"]):
            graph.recurrent(cell, gates_of(weights, "rnn", depth, both=True))
    with layer_of(checkpoint, "linear"):
        graph.linear(weights["linear.weight"], weights["linear.bias"])
        strips = StripFormat("box", height, 0, False, graph.frame_width, graph.frame_offset)
    labels = _labels(symbols, graph.channels)
    arpas = [arpa for pattern in _ARPAS for arpa in sorted(description.parent.glob(pattern))]
    return Converted("PyLaia", checkpoint, graph.finish(), labels, strips, next(iter(arpas), None))


def _best_checkpoint(path: Path) -> Path:
    folder = path if path.is_dir() else path.parent
    found = [file for pattern in _CHECKPOINTS for file in sorted(folder.glob(pattern))]
    if not found:
        raise UsageError(
            f"{folder}: it holds no .ckpt of PyLaia; for kraken, name the model's file"
        )
    # PyLaia keeps its best few, and each is named for its epoch and its measure.
    best = [file for file in found if file.stem.endswith("lowest_va_cer")]
    if len(found) > 1 and not best:
        names = ", ".join(file.name for file in found[:5])
        raise UsageError(f"{folder}: it holds several checkpoints ({names}); name one")
    return min(best, key=_dev_error) if best else found[0]


def _dev_error(checkpoint: Path) -> float:
    content = read_torch_file(checkpoint)
    with layer_of(checkpoint, "callbacks"):
        states = dict(content["callbacks"]).values()
        scores = [state.get("current_score") for state in states if isinstance(state, dict)]
        return min((float(s.floats()) for s in scores if isinstance(s, Tensor)), default=math.inf)


def _beside(checkpoint: Path, name: str) -> Path:
    for folder in checkpoint.absolute().parents[:2]:
        if (folder / name).is_file():
            return folder / name
    raise UsageError(f"{checkpoint}: PyLaia's file `{name}` is not in its folder, nor above that")


def _shape(path: Path) -> dict[str, Any]:
    content = read_torch_file(path)
    if not isinstance(content, dict) or not isinstance(content.get("kwargs"), dict):
        raise BadFileError(str(path), "not a file written by pylaia-htr-create-model")
    if (name := content.get("name")) != "LaiaCRNN":
        raise BadFileError(str(path), f"a `{name}` cannot be converted, only a LaiaCRNN")
    return dict(content["kwargs"])


def _weights(path: Path) -> dict[str, Array]:
    content = read_torch_file(path)
    try:
        # As saved by PyLaia 1, by older ones, or bare.
        state = content.get("state_dict") or content.get("tr_engine", {}).get("model") or content
        wanted = (name for name in state if not name.endswith("num_batches_tracked"))
        return {name.removeprefix("model."): state[name].floats() for name in wanted}
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise BadFileError(str(path), "damaged, or not a checkpoint of PyLaia") from error


def _height_for(shape: Mapping[str, Any], rows: int) -> int:
    """Work out the height that leaves so many rows; PyLaia does not store it."""
    steps = (*shape["cnn_stride"], *shape["cnn_poolsize"])
    return rows * math.prod(max(1, _pair(step)[0]) for step in steps)


def _add_block(
    graph: Graph, shape: Mapping[str, Any], weights: Mapping[str, Array], block: int
) -> None:
    prefix = f"conv.{block}"
    kernel = weights[f"{prefix}.conv.weight"]
    if shape["cnn_batchnorm"][block]:
        names = ("weight", "bias", "running_mean", "running_var")
        scale, shift, mean, variance = (weights[f"{prefix}.batchnorm.{name}"] for name in names)
        scale = scale / np.sqrt(variance + np.float32(1e-5))
        kernel, bias = kernel * scale[:, None, None, None], shift - mean * scale
    else:
        bias = weights[f"{prefix}.conv.bias"]
    stride, dilation, pool = (
        _pair(shape[f"cnn_{n}"][block]) for n in ("stride", "dilation", "poolsize")
    )
    padding = (kernel.shape[2] - 1) // 2 * dilation[0], (kernel.shape[3] - 1) // 2 * dilation[1]
    graph.convolution(kernel, bias, stride, dilation, padding)
    if activation := shape["cnn_activation"][block]:
        if (name := getattr(activation, "__name__", activation)) not in _ACTIVATIONS:
            raise ValueError(f"inkbeam has no activation {name}")
        graph.activation(_ACTIVATIONS[name])
    if math.prod(pool) > 1:
        graph.max_pool(pool, pool)


def _pair(size: Any) -> Pair:
    down, across = size if isinstance(size, list | tuple) else (size, size)
    return int(down), int(across)


def _labels(path: Path, count: int) -> list[str]:
    # Not `read_text`: a soft hyphen or a space of no width can be a symbol.
    text = decode_bytes(read_unzipped(path), str(path)).removeprefix("\ufeff")
    symbols = {int(n): own for own, n in re.findall(r"([^ \t\r\n]+)[ \t]+([0-9]{1,9})\b", text)}
    if sorted(symbols) != list(range(count)):
        cause = f"it does not number {count} symbols from 0, as the checkpoint needs"
        raise BadFileError(str(path), cause)
    return [_SYMBOLS.get(symbols[number], symbols[number]) for number in range(1, count)]
