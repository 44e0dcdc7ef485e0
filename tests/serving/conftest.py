import shutil

import numpy as np
import pytest
from onnx import TensorProto, helper, numpy_helper

from inkbeam.models.folder import ModelFolder


@pytest.fixture
def toy_model(tmp_path):
    """Makes a model whose strips are 8 high and whose frames are the rows of `table` that their
    first pixels name. A pixel past the table's end is an error in ONNX Runtime."""

    def make(table, opset=17):
        folder, bundled = ModelFolder(tmp_path / "toy"), ModelFolder.named("default")
        constants = {"table": table, "zero": 0, "start": [0], "end": [1 << 30], "1": [1], "4": [4]}
        nodes = [
            helper.make_node("Gather", ["strips", "zero"], ["top"], axis=1),
            helper.make_node("Slice", ["top", "start", "end", "1", "4"], ["firsts"]),
            helper.make_node("Cast", ["firsts"], ["labels"], to=TensorProto.INT64),
            helper.make_node("Gather", ["table", "labels"], ["log_probs"]),
        ]
        inputs = [
            helper.make_tensor_value_info("strips", TensorProto.UINT8, ["lines", 8, "width"]),
            helper.make_tensor_value_info("widths", TensorProto.INT32, ["lines"]),
        ]
        output = helper.make_tensor_value_info("log_probs", TensorProto.FLOAT, [None] * 3)
        weights = [numpy_helper.from_array(np.asarray(v), name) for name, v in constants.items()]
        network = helper.make_model(
            helper.make_graph(nodes, "toy", inputs, [output], weights),
            ir_version=8,
            opset_imports=[helper.make_opsetid("", opset)],
        )
        alphabet = "".join(chr(0x100 + n) for n in range(table.shape[1] - 1))
        folder.write("recognizer", network.SerializeToString(), {"alphabet": alphabet})
        for suffix in (".onnx", ".json"):
            shutil.copy(bundled.file("segmenter", suffix), folder.path)
        return folder

    return make
