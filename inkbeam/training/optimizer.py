"""Muon (Jordan et al., 2024) for hidden matrices, AdamW for the rest.

torch's own Muon takes no convolutions and always works in bfloat16, which most CPUs only emulate.
"""

from collections.abc import Iterable
from typing import Any

import torch
from torch import Tensor, nn

_QUINTIC = (3.4445, -4.7750, 2.0315)
_MOMENTUM = 0.93


def orthogonalize(matrix: Tensor) -> Tensor:
    """Push every singular value near 1 with five Newton-Schulz steps."""
    tall = matrix.size(0) > matrix.size(1)
    wide = (matrix.T if tall else matrix) / (matrix.norm() + 1e-7)
    linear, cubic, quintic = _QUINTIC
    for _ in range(5):
        gram = wide @ wide.T
        wide = torch.addmm(
            wide, torch.addmm(gram, gram, gram, beta=cubic, alpha=quintic), wide, beta=linear
        )
    return wide.T if tall else wide


class Optimizer:
    """One learning rate for both methods: Muon's steps are scaled to the size of AdamW's."""

    def __init__(
        self, parameters: Iterable[tuple[str, nn.Parameter]], decay: float, bfloat16: bool = False
    ) -> None:
        self._precision = torch.bfloat16 if bfloat16 else torch.float32
        self._matrices: list[Tensor] = []
        others: list[Tensor] = []
        for name, parameter in parameters:
            outer = "head" in name or "embedding" in name
            hidden = parameter.ndim > 1 and parameter.size(1) > 1 and not outer
            (self._matrices if hidden else others).append(parameter)
        self._momenta = [torch.zeros_like(matrix) for matrix in self._matrices]
        self._adam = torch.optim.AdamW(others, betas=(0.9, 0.98), weight_decay=0.01)
        self._decay = decay

    @torch.no_grad()
    def step(self, rate: float) -> None:
        """Apply the gradients and clear them."""
        for matrix, momentum in zip(self._matrices, self._momenta, strict=True):
            if matrix.grad is None:
                continue
            momentum.lerp_(matrix.grad, 1 - _MOMENTUM)
            ahead = matrix.grad.lerp(momentum, _MOMENTUM).flatten(1)
            update = orthogonalize(ahead.to(self._precision))
            matrix.mul_(1 - rate * self._decay)
            matrix.sub_(update.reshape(matrix.shape), alpha=rate * 0.2 * max(update.shape) ** 0.5)
            matrix.grad = None
        self._adam.param_groups[0]["lr"] = rate
        self._adam.step()
        self._adam.zero_grad()

    def state_dict(self) -> dict[str, Any]:
        return {"momenta": self._momenta, "adam": self._adam.state_dict()}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        for momentum, saved in zip(self._momenta, state["momenta"], strict=True):
            momentum.copy_(saved)
        self._adam.load_state_dict(state["adam"])
