import numpy as np
import onnx
import onnxruntime
import pytest
import yaml
from google.protobuf import text_format
from tritonclient.grpc import model_config_pb2
from typer.testing import CliRunner

from inkbeam.cli.triton import app
from inkbeam.models.folder import ModelFolder
from inkbeam.schemas.errors import SetupError
from inkbeam.schemas.posteriors import Posteriors, Pruning
from inkbeam.serving.triton.graphs import served_recognizer
from inkbeam.serving.triton.protocol import served_name, unpack
from inkbeam.serving.triton.repository import IMAGE, export_for_gpu

BUNDLED = ModelFolder.named("default")


def test_an_export_agrees_with_tritons_protobuf_and_with_its_own_graphs(tmp_path):
    assert CliRunner().invoke(app, ["export", str(tmp_path)]).exit_code == 0
    for part in ("recognizer", "segmenter"):
        model = tmp_path / served_name(BUNDLED, part)
        text = (model / "config.pbtxt").read_text()
        config = text_format.Parse(text, model_config_pb2.ModelConfig())
        assert (config.name, config.backend) == (model.name, "onnxruntime")
        assert config.instance_group[0].kind == model_config_pb2.ModelInstanceGroup.KIND_GPU
        assert config.HasField("dynamic_batching") == (config.max_batch_size > 1)
        assert config.HasField("dynamic_batching") == (part == "recognizer")

        network = onnx.load(model / "1" / "model.onnx")
        onnx.checker.check_model(network, full_check=True)
        assert network.ir_version <= 10
        assert [(used.domain, used.version <= 21) for used in network.opset_import] == [("", True)]
        session = onnxruntime.InferenceSession(model / "1" / "model.onnx")
        tensors = [*session.get_inputs(), *session.get_outputs()]
        for declared, real in zip([*config.input, *config.output], tensors, strict=True):
            kind = model_config_pb2.DataType.Name(declared.data_type).removeprefix("TYPE_")
            assert (declared.name, f"tensor({kind.lower()})") == (real.name, real.type)
            assert [-1, *declared.dims] == [n if isinstance(n, int) else -1 for n in real.shape]

    service = yaml.safe_load((tmp_path / "compose.yaml").read_text())["services"]["triton"]
    assert (service["image"], service["volumes"]) == (IMAGE, [".:/models:ro"])
    assert "--model-repository=/models" in service["command"]
    assert service["ports"] == ["${TRITON_BIND:-127.0.0.1}:8001:8001"]


def test_a_second_export_keeps_the_first_model_and_an_edited_compose_file(tmp_path, toy_model):
    repository = tmp_path / "repository"
    first = export_for_gpu(BUNDLED, str(repository))
    (repository / "compose.yaml").write_text("edited")
    second = export_for_gpu(toy_model(np.zeros((4, 3), np.float32)), str(repository))
    assert {path.parent.name for path in repository.glob("*/config.pbtxt")} == {*first, *second}
    assert first[0] != second[0]
    assert (repository / "compose.yaml").read_text() == "edited"


def test_a_network_too_new_for_the_image_is_refused(tmp_path, toy_model):
    with pytest.raises(SetupError, match="opset 22"):
        export_for_gpu(toy_model(np.zeros((4, 3), np.float32), opset=22), str(tmp_path / "out"))
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("labels", [3, 114, 256, 257, 3000])
def test_the_served_graph_prunes_exactly_as_the_library_does(toy_model, labels):
    random = np.random.default_rng(labels)
    table = random.normal(size=(256, labels)) * random.uniform(0, 6, (256, 1))
    table[:64] = table[:64].round()  # ties
    table = (table - np.logaddexp.reduce(table, axis=1, keepdims=True)).astype(np.float32)
    edge = np.float32(np.log(Pruning.least_probability))
    table[64:70] = -np.inf
    table[64, :3] = -0.1, edge, np.nextafter(edge, np.float32(0))
    table[65, :3] = -0.1, edge, np.nextafter(edge, np.float32(-9))
    table[66:70, 0] = -0.5 / 24, -1.5 / 24, -9, -12  # halves to round, and a best that is unlikely
    table[70] = -9  # several such
    folder = toy_model(table)
    strips = np.tile(np.arange(256, dtype=np.uint8).repeat(4), (1, 8, 1))
    session = onnxruntime.InferenceSession(served_recognizer(folder).SerializeToString())
    answer = session.run(None, {"strips": strips, "widths": np.array([[1024]], np.int32)})
    served = unpack(answer[0][0], answer[1][0], folder.alphabet())
    np.testing.assert_equal(vars(served), vars(Posteriors.prune(table, folder.alphabet())))


def test_the_graph_for_a_cpu_answers_as_this_process_does(networks):
    strips = np.random.default_rng(0).integers(0, 256, (2, networks.strip_height, 64), np.uint8)
    session = onnxruntime.InferenceSession(served_recognizer(BUNDLED).SerializeToString())
    labels, costs = session.run(None, {"strips": strips, "widths": np.int32([[64], [64]])})
    for row, log_probs in networks.log_probs(list(strips)):
        served = unpack(labels[row], costs[row], networks.alphabet)
        np.testing.assert_equal(vars(served), vars(Posteriors.prune(log_probs, networks.alphabet)))


def test_an_empty_name_is_the_current_folder(tmp_path, monkeypatch):
    written = []
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("inkbeam.storage.files.write", lambda path, _: written.append(path))
    export_for_gpu(BUNDLED, "")
    assert f"{tmp_path}/compose.yaml" in written
