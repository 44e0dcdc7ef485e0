"""Writes a model folder's networks as a Triton model repository."""

from importlib import resources

import onnx
from google.protobuf import text_format
from tritonclient.grpc import model_config_pb2
from tritonclient.utils import np_to_triton_dtype

from inkbeam.models.folder import ModelFolder
from inkbeam.schemas.errors import SetupError
from inkbeam.serving.triton.graphs import served_recognizer, served_segmenter
from inkbeam.serving.triton.protocol import MAX_LINES, served_name
from inkbeam.storage import files

# Triton 2.51, the version that `inkbeam triton serve` runs, with ONNX Runtime 1.19.
IMAGE = "nvcr.io/nvidia/tritonserver:24.10-py3"
_NEWEST_IR, _NEWEST_OPSET = 10, 21
_OLDEST_OPSET = 13

_GPU_INSTANCES = 2  # one computes while the other copies
_QUEUE_MICROSECONDS = 2000  # how long a request waits for others of its width
_COMPOSE = f"""\
services:
  triton:
    image: {IMAGE}
    command: [tritonserver, --model-repository=/models, --disable-auto-complete-config]
    restart: unless-stopped
    environment:
      # Full 32-bit arithmetic, to stay close to what a CPU gives.
      NVIDIA_TF32_OVERRIDE: "0"
    ports:
      # Triton lets anyone in. Set TRITON_BIND to an address that only the workers can reach.
      - "${{TRITON_BIND:-127.0.0.1}}:8001:8001"
    volumes:
      - .:/models:ro
    healthcheck:
      test: [CMD, curl, --fail, --silent, "http://localhost:8000/v2/health/ready"]
    deploy:
      resources:
        reservations:
          devices:
            - driver: nvidia
              count: all
              capabilities: [gpu]
"""


def export_for_gpu(folder: ModelFolder, repository: str) -> list[str]:
    """Write a repository for NVIDIA's ONNX Runtime backend, and return the models' names.

    Other models in the repository stay, and so does a `compose.yaml`.
    """
    models, repository = _models(folder, on_gpu=True), files.canonical(repository)
    for network, _ in models:
        _require_runnable(network, folder)
    for network, config in models:
        config.backend = "onnxruntime"
        config.instance_group.add(kind="KIND_GPU", count=_GPU_INSTANCES)
        # By default cuDNN times every algorithm for each new shape, and most pages bring one.
        config.parameters["cudnn_conv_algo_search"].string_value = "1"
        _write(repository, network, config)
    if not files.exists(compose := f"{repository}/compose.yaml"):
        files.write(compose, _COMPOSE.encode())
    return [config.name for _, config in models]


def export_for_cpu(folder: ModelFolder, repository: str, instances: int = 1) -> None:
    """Write a repository for the Python backend, the only one that pip's server has."""
    backend = resources.files(__package__).joinpath("backend.py").read_bytes()
    for network, config in _models(folder, on_gpu=False):
        config.backend = "python"
        config.instance_group.add(kind="KIND_CPU", count=instances)
        files.write(f"{repository}/{config.name}/1/model.py", backend)
        _write(repository, network, config)


def _models(
    folder: ModelFolder, on_gpu: bool
) -> list[tuple[onnx.ModelProto, model_config_pb2.ModelConfig]]:
    recognizer, segmenter = served_recognizer(folder, on_gpu), served_segmenter(folder, on_gpu)
    batching = _config(served_name(folder, "recognizer"), recognizer, MAX_LINES)
    batching.dynamic_batching.max_queue_delay_microseconds = _QUEUE_MICROSECONDS
    # Pages are seldom of one shape, and one of them is work enough for a GPU.
    single = _config(served_name(folder, "segmenter"), segmenter, 1)
    return [(recognizer, batching), (segmenter, single)]


def _config(name: str, network: onnx.ModelProto, batch_size: int) -> model_config_pb2.ModelConfig:
    config = model_config_pb2.ModelConfig(name=name, max_batch_size=batch_size)
    graph = network.graph
    for declared, values in ((config.input, graph.input), (config.output, graph.output)):
        for value in values:
            tensor = value.type.tensor_type
            dtype = np_to_triton_dtype(onnx.helper.tensor_dtype_to_np_dtype(tensor.elem_type))
            dims = [axis.dim_value or -1 for axis in tensor.shape.dim[1:]]  # but for the batch's
            declared.add(name=value.name, data_type=f"TYPE_{dtype}", dims=dims)
    return config


def _require_runnable(network: onnx.ModelProto, folder: ModelFolder) -> None:
    opset = max(used.version for used in network.opset_import if used.domain in ("", "ai.onnx"))
    if network.ir_version > _NEWEST_IR or not _OLDEST_OPSET <= opset <= _NEWEST_OPSET:
        raise SetupError(
            f"{folder.path}: a network has ONNX IR {network.ir_version} and opset {opset}; Triton"
            f" needs IR {_NEWEST_IR} or older and opset {_OLDEST_OPSET} to {_NEWEST_OPSET}"
        )


def _write(repository: str, network: onnx.ModelProto, config: model_config_pb2.ModelConfig) -> None:
    files.write(f"{repository}/{config.name}/1/model.onnx", network.SerializeToString())
    text = text_format.MessageToString(config, use_short_repeated_primitives=True)
    files.write(f"{repository}/{config.name}/config.pbtxt", text.encode())
