"""Defines the tensors that a client and a served network exchange.

    recognizer  strips (lines, height, width) uint8, widths (lines, 1) int32
             -> labels (lines, frames, k) uint8 or uint16, costs (lines, frames, k) uint8
    segmenter   ink (1, height, width) uint8
             -> maps (1, channels, rows, columns) int16, in `MAP_STEPS` a unit

The server prunes: a frame has its k likeliest labels, and those that fall away cost `PRUNED`.
"""

import numpy as np

from inkbeam.models.folder import ModelFolder
from inkbeam.schemas.geometry import Array
from inkbeam.schemas.posteriors import COST_SCALE, Posteriors, Pruning
from inkbeam.schemas.records import short_hash
from inkbeam.serving.networks import MAP_STEPS

_VERSION = 1
PRUNED = 255  # dearer than any label that pruning keeps beside the likeliest
MAX_LINES = 64  # in a request, and in a batch that the server makes of several


def served_name(folder: ModelFolder, part: str) -> str:
    """Name a served model by a hash of all that shapes its answers, the alphabet included.

    So every request checks the model, and one server can hold several.
    """
    ingredients: list[object] = [_VERSION, folder.fingerprint(part)]
    if part == "recognizer":
        ingredients += [folder.alphabet(), COST_SCALE, Pruning()]
    else:
        ingredients += [MAP_STEPS]
    return f"inkbeam-{part}-{short_hash(repr(ingredients))[:16]}"


def unpack(labels: Array, costs: Array, alphabet: str) -> Posteriors:
    """Convert one line's (frames, k) labels and costs to `Posteriors`."""
    kept = costs != PRUNED
    kept[:, 0] = True
    offsets = np.zeros(len(kept) + 1, np.int32)
    np.cumsum(kept.sum(axis=1), out=offsets[1:])
    return Posteriors(offsets, labels[kept].astype(np.uint16), costs[kept], alphabet, Pruning.floor)
