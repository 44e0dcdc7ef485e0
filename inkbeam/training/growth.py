"""Fits trained weights into a wider or deeper recogniser, which at first reads just as they did.

New units start at random, and nothing old listens to them yet (Chen et al. 2016, Net2Net).
"""

import torch
from torch import Tensor

from inkbeam.schemas.errors import UsageError
from inkbeam.training.recognizer_net import RecognizerNet

_GATES, _CELL_GATE = 4, 2


def grow_into(net: RecognizerNet, weights: dict[str, Tensor]) -> None:
    """Load the weights of a network that is nowhere larger than `net`."""
    state = net.state_dict()
    fits = (
        name in state and all(a <= b for a, b in zip(old.shape, state[name].shape, strict=True))
        for name, old in weights.items()
    )
    if not all(fits):
        raise UsageError("the network of --from can only grow, and keeps its kind")
    for name, new in state.items():
        if name in weights:
            _embed(name, weights[name], new)
        elif ".lstm." in name:  # a layer whose cells take nothing in gives nothing out
            new.unflatten(0, (_GATES, -1))[_CELL_GATE] = 0
        elif name.startswith("context.") and name.endswith("body.1.weight"):
            new.zero_()
    net.load_state_dict(state)


def _embed(name: str, old: Tensor, new: Tensor) -> None:
    if old.shape == new.shape:
        new.copy_(old)
        return
    # An LSTM's rows are its four gates, and a layer above one takes two directions side by side.
    gates = _GATES if ".lstm." in name else 1
    above_lstm = name == "head.weight" or ("weight_ih" in name and not name.startswith("lstms.0."))
    rows = _indices(len(old), len(new), gates)
    if old.ndim == 1:
        new[rows] = old
        return
    columns = _indices(old.size(1), new.size(1), 2 if above_lstm else 1)
    new[rows] = 0
    new[rows[:, None], columns] = old


def _indices(old: int, new: int, blocks: int) -> Tensor:
    """Find where the old units lie, if each of so many blocks grows at its end."""
    return torch.arange(new).view(blocks, -1)[:, : old // blocks].flatten()
