"""Builds a recogniser's ONNX graph, layer by layer, from weights in torch's layout.

A line reads the same in any batch: what lies past its own width is kept out of every layer.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import onnx
from onnx import TensorProto, helper, numpy_helper

from inkbeam.schemas.geometry import Array

Pair = tuple[int, int]  # down, across
Gates = tuple[Array, Array, Array, Array]  # one direction's: W, R, and the bias of each

# Where ONNX's gates stand among torch's.
_GATE_ORDER = {"LSTM": (0, 3, 1, 2), "GRU": (1, 0, 2), "RNN": (0,)}
_OPSET, _IR_VERSION = 17, 8


class Graph:
    """Holds the newest value as an image (lines, channels, rows, columns) or as a sequence
    (columns, lines, channels). A layer that does not fit raises `ValueError`."""

    def __init__(self, height: int, channels: int) -> None:
        self._nodes: list[onnx.NodeProto] = []
        self._weights: list[TensorProto] = []
        self._strip_height = self.rows = height
        self.channels = channels
        # A strip of width w now has (w + frame_offset) // frame_width columns.
        self.frame_width, self.frame_offset = 1, 0
        self._is_image = True
        ink = self._op("Cast", "strips", to=TensorProto.FLOAT)
        self._value = self._op("Unsqueeze", self._op("Div", ink, np.float32(255)), [1])
        if channels > 1:
            self._value = self._op("Tile", self._value, [1, channels, 1, 1])
        self._is_masked = True

    def convolution(
        self, weights: Array, bias: Array, stride: Pair, dilation: Pair, padding: Pair
    ) -> None:
        if weights.shape[1] != self.channels or bias.shape != weights.shape[:1]:
            raise ValueError("its weights do not fit the layer before")
        image = self._masked() if weights.shape[3] > 1 else self._image()
        sizes = {"strides": stride, "dilations": dilation, "pads": padding * 2}
        self._set(self._op("Conv", image, weights, bias, **sizes))
        self.channels = len(weights)
        reach = [
            2 * p - d * (k - 1)
            for k, d, p in zip(weights.shape[2:], dilation, padding, strict=True)
        ]
        self._shrink(reach, stride)

    def max_pool(self, size: Pair, stride: Pair) -> None:
        self._set(self._op("MaxPool", self._image(), kernel_shape=size, strides=stride))
        self._shrink([1 - side for side in size], stride)

    def pool_rows(self, rows: int, reduction: str) -> None:
        """Pool to so many rows, as torch's adaptive pooling does."""
        image, pooled = self._image(), []
        for row in range(rows):
            first, end = row * self.rows // rows, -(-(row + 1) * self.rows // rows)
            pooled.append(
                self._op(reduction, self._op("Slice", image, [first], [end], [2]), axes=[2])
            )
        self._set(self._op("Concat", *pooled, axis=2))
        self.rows = rows

    def activation(self, operator: str, **attributes: Any) -> None:
        self._value = self._op(operator, self._image(), **attributes)
        self._is_masked = False

    def group_norm(self, groups: int, scale: Array, bias: Array) -> None:
        if self.channels % groups:
            raise ValueError("its groups do not divide the channels")
        image, mask = self._masked(), self._mask()
        share = self._op("ReduceMean", mask, axes=[3])

        def mean(values: str) -> str:
            grouped = self._op("Reshape", values, [0, groups, -1, 1])
            means = self._op("Div", self._op("ReduceMean", grouped, axes=[2]), share)
            return self._op(
                "Gather", means, np.arange(groups).repeat(self.channels // groups), axis=1
            )

        centred = self._op("Mul", self._op("Sub", image, mean(image)), mask)
        variance = self._op("Add", mean(self._op("Mul", centred, centred)), np.float32(1e-5))
        factor = self._op("Div", scale.reshape(-1, 1, 1), self._op("Sqrt", variance))
        self._set(self._op("Add", self._op("Mul", centred, factor), bias.reshape(-1, 1, 1)))

    def flatten(self, rows_first: bool) -> None:
        """Fold the rows into the channels."""
        order = (3, 0, 2, 1) if rows_first else (3, 0, 1, 2)
        columns = self._op("Transpose", self._image(), perm=order)
        self._set(self._op("Reshape", columns, [0, 0, -1]), is_image=False)
        self.channels, self.rows = self.channels * self.rows, 1

    def recurrent(self, cell: str, directions: Sequence[Gates]) -> None:
        """Run along the line, one way or both."""
        self._set(self._cells(cell, directions, self._sequence(), self._frames()), is_image=False)

    def recurrent_down(self, directions: Sequence[Gates], summarize: bool) -> None:
        """Run an LSTM down each column. With `summarize` only its last row is kept."""
        rows = self._op("Transpose", self._image(), perm=(2, 0, 3, 1))
        shape = self._op("Concat", self._op("Shape", rows, end=3), [-1], axis=0)
        columns = self._op("Reshape", rows, [0, -1, self.channels])
        rows = self._op("Reshape", self._cells("LSTM", directions, columns), shape)
        if summarize:
            rows, self.rows = self._op("Gather", rows, [self.rows - 1]), 1
        self._set(self._op("Transpose", rows, perm=(1, 3, 0, 2)))

    def linear(self, weights: Array, bias: Array) -> None:
        if weights.shape != (len(bias), self.channels):
            raise ValueError("its weights do not fit the layer before")
        product = self._op("MatMul", self._sequence(), weights.T)
        self._set(self._op("Add", product, bias), is_image=False)
        self.channels = len(bias)

    def finish(self) -> bytes:
        """End with a softmax, and serialise the network."""
        scores = self._op("Transpose", self._sequence(), perm=(1, 0, 2))
        self._nodes.append(helper.make_node("LogSoftmax", [scores], ["log_probs"], axis=2))
        describe = helper.make_tensor_value_info
        inputs = [
            describe("strips", TensorProto.UINT8, ["lines", self._strip_height, "width"]),
            describe("widths", TensorProto.INT32, ["lines"]),
        ]
        output = describe("log_probs", TensorProto.FLOAT, ["lines", "frames", self.channels])
        graph = helper.make_graph(self._nodes, "recognizer", inputs, [output], self._weights)
        opsets = [helper.make_opsetid("", _OPSET)]
        model = helper.make_model(graph, ir_version=_IR_VERSION, opset_imports=opsets)
        return bytes(model.SerializeToString())

    def _cells(self, cell: str, directions: Sequence[Gates], steps: str, *lengths: str) -> str:
        order = _GATE_ORDER[cell]

        def stacked(kind: int) -> Array:
            gates = [np.split(own[kind], len(order)) for own in directions]
            return np.stack([np.concatenate([own[gate] for gate in order]) for own in gates])

        inputs, recurrent = stacked(0), stacked(1)
        if inputs.shape[2] != self.channels:
            raise ValueError("its weights do not fit the layer before")
        attributes: dict[str, Any] = {"linear_before_reset": 1} if cell == "GRU" else {}
        attributes["direction"] = "bidirectional" if len(directions) == 2 else "forward"
        attributes["hidden_size"] = recurrent.shape[2]
        biases = np.hstack([stacked(2), stacked(3)])
        outputs = self._op(cell, steps, inputs, recurrent, biases, *lengths, **attributes)
        self.channels = len(directions) * recurrent.shape[2]
        return self._op("Reshape", self._op("Transpose", outputs, perm=(0, 2, 1, 3)), [0, 0, -1])

    def _shrink(self, growth: Sequence[int], stride: Pair) -> None:
        self.rows = (self.rows + growth[0] - 1) // stride[0] + 1
        self.frame_offset += (growth[1] - 1 + stride[1]) * self.frame_width
        self.frame_width *= stride[1]
        if self.rows < 1:
            raise ValueError("no row of the line is left after it")

    def _frames(self) -> str:
        reach = self._op("Add", "widths", np.int32(self.frame_offset))
        return self._op("Div", reach, np.int32(self.frame_width))

    def _mask(self) -> str:
        """Return (lines, 1, 1, columns): 1 within each line, and 0 past its end."""
        count = self._op("Gather", self._op("Shape", self._image()), np.int64(3))
        columns = self._op("Range", np.int64(0), count, np.int64(1))
        ends = self._op("Reshape", self._frames(), [-1, 1, 1, 1])
        inside = self._op("Less", columns, self._op("Cast", ends, to=TensorProto.INT64))
        return self._op("Cast", inside, to=TensorProto.FLOAT)

    def _masked(self) -> str:
        return self._image() if self._is_masked else self._op("Mul", self._image(), self._mask())

    def _image(self) -> str:
        if not self._is_image:
            lines = self._op("Transpose", self._value, perm=(1, 2, 0))
            self._set(self._op("Unsqueeze", lines, [2]))
        return self._value

    def _sequence(self) -> str:
        if self.rows != 1:
            raise ValueError(f"it needs one row of features, and gets {self.rows}")
        if self._is_image:
            self.flatten(rows_first=True)
        return self._value

    def _set(self, value: str, is_image: bool = True) -> None:
        self._value, self._is_image, self._is_masked = value, is_image, False

    def _op(self, operator: str, *inputs: Any, **attributes: Any) -> str:
        """Add a node. An input that is no name becomes a constant."""
        names = []
        for given in inputs:
            if not isinstance(given, str):
                name = f"weights_{len(self._weights)}"
                self._weights.append(numpy_helper.from_array(np.asarray(given), name))
            names.append(given if isinstance(given, str) else name)
        output = f"{operator}_{len(self._nodes)}"
        self._nodes.append(helper.make_node(operator, names, [output], **attributes))
        return output
