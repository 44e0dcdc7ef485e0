from dataclasses import replace

import pytest
import torch

from inkbeam.schemas.errors import UsageError
from inkbeam.training.growth import grow_into
from inkbeam.training.recognizer_net import RecognizerNet, RecognizerShape

SMALL = RecognizerShape(channels=(8, 8, 16, 16), hidden=8)


@pytest.mark.parametrize(
    "change",
    [
        {"hidden": 12},
        {"channels": (8, 12, 24, 32)},
        {"context": 2},
        {"dropout_positions": ("none",) * 3},
        {"hidden": 16, "channels": (16, 16, 16, 24), "context": 1},
    ],
    ids=str,
)
def test_a_grown_network_reads_as_before_and_its_new_parts_learn(change):
    torch.manual_seed(0)
    old, new = (RecognizerNet(shape, 5).eval() for shape in (SMALL, replace(SMALL, **change)))
    grow_into(new, old.state_dict())
    inputs = torch.randint(256, (2, 40, 64), dtype=torch.uint8), torch.tensor([64, 64])
    assert torch.allclose(new(*inputs), old(*inputs), atol=1e-5)
    optimizer = torch.optim.SGD(new.parameters(), 0.1)
    for _ in range(3):
        optimizer.zero_grad()
        new(*inputs)[..., 0].mean().backward()
        optimizer.step()
    assert [name for name, weights in new.named_parameters() if not weights.grad.any()] == []


def test_a_network_cannot_shrink():
    with pytest.raises(UsageError, match="can only grow"):
        grow_into(RecognizerNet(replace(SMALL, hidden=4), 5), RecognizerNet(SMALL, 5).state_dict())
