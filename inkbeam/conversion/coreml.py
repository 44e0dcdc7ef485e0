"""Reads the metadata and weights of a Core ML file as kraken writes it.

The numbers are those of the fields in Apple's `Model.proto` and `NeuralNetwork.proto`.
"""

from collections.abc import Iterator

import numpy as np
from google.protobuf.empty_pb2 import Empty
from google.protobuf.unknown_fields import UnknownFieldSet

from inkbeam.schemas.geometry import Array

_DESCRIPTION, _METADATA, _USER_DEFINED, _NETWORK, _LAYERS = 2, 100, 100, 500, 1
_CONVOLUTION, _INNER_PRODUCT, _LSTM, _BLSTM, _CUSTOM = 100, 140, 420, 430, 500
# The first of four fields, one a gate, in torch's order.
_LSTM_WEIGHTS = {"weight_ih": 1, "weight_hh": 20, "bias_hh": 40}


def read_metadata(model: bytes) -> dict[str, str]:
    entries = _below(model, _DESCRIPTION, _METADATA, _USER_DEFINED)
    return {_text(entry, 1): _text(entry, 2) for entry in entries}


def read_weights(model: bytes) -> dict[str, Array]:
    """Read the weights as flat vectors, under the names that kraken gives them in torch."""
    weights: dict[str, Array] = {}
    for layer in _below(model, _NETWORK, _LAYERS):
        weights.update(_layer_weights(_text(layer, 1), layer))
    return weights


def _layer_weights(name: str, layer: bytes) -> Iterator[tuple[str, Array]]:
    for own in _below(layer, _CONVOLUTION):
        yield f"{name.removesuffix('_conv')}.co.weight", _floats(own, 90)
        yield f"{name.removesuffix('_conv')}.co.bias", _floats(own, 91)
    for own in _below(layer, _INNER_PRODUCT):
        yield f"{name.removesuffix('_lin')}.lin.weight", _floats(own, 20)
        yield f"{name.removesuffix('_lin')}.lin.bias", _floats(own, 21)
    for kind, own in zip(("weight", "bias"), _below(layer, _CUSTOM, 20), strict=False):
        yield f"{name}.layer.{kind}", _floats(own)
    directions = _below(layer, _LSTM, 20) + _below(layer, _BLSTM, 20)
    for way, own in zip(("", "_reverse"), directions, strict=False):
        prefix = f"{name.removesuffix('_transposed')}.layer"
        for kind, first in _LSTM_WEIGHTS.items():
            gates = np.concatenate([_floats(own, first + gate) for gate in range(4)])
            yield f"{prefix}.{kind}_l0{way}", gates
        yield f"{prefix}.bias_ih_l0{way}", np.zeros_like(gates)  # the other holds their sum


def _below(message: bytes, *path: int) -> list[bytes]:
    found = [message]
    for number in path:
        fields = (field for own in found for field in UnknownFieldSet(Empty.FromString(own)))
        found = [f.data for f in fields if f.field_number == number and isinstance(f.data, bytes)]
    return found


def _text(message: bytes, number: int) -> str:
    return b"".join(_below(message, number)).decode()


def _floats(message: bytes, *path: int) -> Array:
    return np.frombuffer(b"".join(_below(message, *path, 1)), "<f4")
