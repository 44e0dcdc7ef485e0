"""The `model.py` of Triton's Python backend: runs the ONNX file beside it on one thread.

It is copied into the repository and runs in the server's environment, which has no inkbeam.
"""

from pathlib import Path
from typing import Any

import numpy as np
import onnxruntime


class TritonPythonModel:
    """Implements the interface of Triton's Python backend, whose names these are."""

    def initialize(self, arguments: dict[str, str]) -> None:
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = options.inter_op_num_threads = 1
        options.enable_mem_pattern = False  # it would be kept for every shape ever seen
        network = str(Path(__file__).with_name("model.onnx"))
        self._session = onnxruntime.InferenceSession(network, options, ["CPUExecutionProvider"])

    def execute(self, requests: list[Any]) -> list[Any]:
        """Run as one batch the requests of one shape that the dynamic batcher brings."""
        import triton_python_backend_utils as triton  # exists only inside the server

        parts = [{given.name(): given.as_numpy() for given in one.inputs()} for one in requests]
        joined = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        ends = np.cumsum([len(next(iter(part.values()))) for part in parts])
        names = [output.name for output in self._session.get_outputs()]
        shares = [np.split(output, ends[:-1]) for output in self._session.run(names, joined)]
        return [
            triton.InferenceResponse(list(map(triton.Tensor, names, own)))
            for own in zip(*shares, strict=True)
        ]
