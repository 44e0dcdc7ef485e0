"""Converts a kraken recogniser, from `.mlmodel` or `.safetensors`."""

import json
from pathlib import Path
from typing import Any

import numpy as np
from google.protobuf.message import DecodeError
from safetensors import SafetensorError, safe_open

from inkbeam.conversion import coreml, vgsl
from inkbeam.conversion.converted import Converted, layer_of
from inkbeam.models.strip_format import StripFormat
from inkbeam.schemas.errors import BadFileError
from inkbeam.schemas.geometry import Array

Model = tuple[dict[str, Any], dict[str, Array]]  # kraken's metadata, and the weights

_PADDING = 16
_DAMAGE = (DecodeError, SafetensorError, ValueError, KeyError, TypeError, AttributeError)


def convert_kraken(path: Path) -> Converted:
    with path.open("rb") as file:
        is_safetensors = file.read(9)[8:] == b"{"
    try:
        metadata, weights = (_from_safetensors if is_safetensors else _from_coreml)(path)
        spec, codec = str(metadata["vgsl"]), metadata.get("codec")
        codec = json.loads(codec) if isinstance(codec, str) else codec
    except _DAMAGE as error:
        cause = "damaged, or not a model of kraken (.mlmodel, .safetensors) or of PyLaia (a folder)"
        raise BadFileError(str(path), cause) from error
    if not isinstance(codec, dict):
        raise BadFileError(str(path), "it has no alphabet, so it is no recogniser; a segmenter?")
    graph, height = vgsl.build(spec, weights, path)
    # Models from before kraken had baselines name no type, and all read bitonal boxes.
    kind = metadata.get("seg_type") or "bbox"
    bitonal = metadata.get("one_channel_mode", "1") == "1"
    is_grey = spec.strip("[ ").split()[0].split(",")[3] != "3"
    cut = "outline" if kind == "baselines" else "centred" if is_grey else "box"
    with layer_of(path, spec.strip("[] ").split()[-1]):
        strips = StripFormat(cut, height, _PADDING, bitonal, graph.frame_width, graph.frame_offset)
        return Converted("kraken", path, graph.finish(), _labels(codec, graph.channels), strips)


def _labels(codec: dict[str, list[int]], count: int) -> list[str]:
    labels = [""] * (count - 1)
    for text, code in codec.items():
        if len(code) != 1 or not 0 < code[0] < count:
            raise ValueError(f"its codec does not give {text!r} one label of the {count}")
        labels[code[0] - 1] = text
    return labels


def _from_coreml(path: Path) -> Model:
    model = path.read_bytes()
    fields = coreml.read_metadata(model)
    return json.loads(fields.get("kraken_meta", "{}")) | fields, coreml.read_weights(model)


def _from_safetensors(path: Path) -> Model:
    with safe_open(path, "np") as file:
        models = json.loads(file.metadata()["kraken_meta"])
        readers = [key for key, own in models.items() if "recognition" in (own["_tasks"] or ())]
        key = (readers or [*models, ""])[0]
        if (kind := models[key]["_model"]) != "TorchVGSLModel":
            raise BadFileError(str(path), f"a `{kind}` cannot be converted, only a VGSL network")
        names = [name for name in file.keys() if name.startswith(f"{key}.")]  # noqa: SIM118
        # The last three parts name a layer and its weight, however deep it is nested.
        weights = {
            ".".join(n.split(".")[-3:]): file.get_tensor(n).astype(np.float32) for n in names
        }
    return models[key], weights
