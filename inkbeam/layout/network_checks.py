"""Tries a model's networks on blank input, so that one which does not fit is refused at once."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from inkbeam.layout import heatmaps
from inkbeam.layout.strips import STRIP_HEIGHT
from inkbeam.models.folder import ModelFolder
from inkbeam.schemas.errors import SetupError
from inkbeam.serving.networks import Networks

_SIDE = 2 * heatmaps.SIDE_MULTIPLE


def check_segmenter(networks: Networks, folder: ModelFolder) -> None:
    with _refusing(folder, "segmenter"):
        maps = networks.heat_maps(np.zeros((_SIDE, _SIDE), np.uint8))
        if maps.shape != (wanted := (heatmaps.CHANNELS, *[_SIDE // heatmaps.STRIDE] * 2)):
            raise ValueError(f"it gives maps of the shape {maps.shape}, not {wanted}")
        if np.isnan(maps).any():
            raise ValueError("it gives no numbers")


def check_recognizer(networks: Networks, folder: ModelFolder) -> None:
    with _refusing(folder, "recognizer"):
        form = networks.strip_format
        wanted = STRIP_HEIGHT if form.cut == "ink" else form.height
        if (height := networks.strip_height) != wanted:
            raise ValueError(f"it takes strips {height} pixels high, not {wanted}")
        width = max(_SIDE, form.min_width)
        ((_, log_probs),) = networks.log_probs([np.zeros((height, width), np.uint8)])
        if len(log_probs) != form.frames(width):
            raise ValueError(f"it does not give a frame for every {form.frame_width} pixels")
        if np.isnan(log_probs).any():
            raise ValueError("it gives no numbers")


@contextmanager
def _refusing(folder: ModelFolder, part: str) -> Iterator[None]:
    try:
        yield
    except SetupError:
        raise
    except Exception as error:  # ONNX Runtime's errors share no base class
        cause = " ".join(str(error).split())
        raise SetupError(f"{folder.file(part, '.onnx')}: cannot be used ({cause})") from error
