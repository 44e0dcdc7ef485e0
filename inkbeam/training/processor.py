"""Makes the most of a CPU in training. `benchmarks.trainer` measures each step."""

import ctypes
import platform
from typing import Any

import torch
from torch import Tensor, nn

_M_TRIM_THRESHOLD, _M_MMAP_MAX = -1, -4  # glibc's malloc.h


def has_bfloat16() -> bool:
    """Tell whether the processor multiplies in bfloat16 itself; emulating it is slow."""
    capabilities = torch.cpu.get_capabilities()
    return bool(capabilities.get("avx512_bf16") or capabilities.get("amx_bf16"))


def keep_freed_memory() -> None:
    """Stop glibc from handing back each step's activations, only to fault them in again."""
    if platform.libc_ver()[0] == "glibc":
        libc = ctypes.CDLL(None)
        libc.mallopt(_M_MMAP_MAX, 0)
        libc.mallopt(_M_TRIM_THRESHOLD, 1 << 30)


class Conv2d(nn.Conv2d):
    """A convolution without bias, whose weight gradient is computed channels first under AVX2.

    All else is fastest channels last, but there oneDNN takes twice as long for that gradient.
    """

    reorders = torch.backends.cpu.get_cpu_capability() == "AVX2"

    def forward(self, features: Tensor) -> Tensor:
        if not (self.reorders and self.training and features.is_cpu and self.in_channels > 1):
            return super().forward(features)
        result: Tensor = _Convolve.apply(features, self.weight, self.stride, self.padding)
        return result


class _Convolve(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, features: Tensor, weight: Tensor, stride: Any, padding: Any) -> Tensor:
        ctx.save_for_backward(features, weight)
        ctx.geometry = stride, padding, (1, 1), False, (0, 0), 1
        return torch.conv2d(features, weight, None, stride, padding)

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor) -> tuple[Tensor, Tensor, None, None]:
        backward, tensors = torch.ops.aten.convolution_backward, (*gradients, *ctx.saved_tensors)
        of_features = backward(*tensors, None, *ctx.geometry, (True, False, False))[0]
        channels_first = (tensor.contiguous() for tensor in tensors)
        of_weight = backward(*channels_first, None, *ctx.geometry, (False, True, False))[1]
        return of_features, of_weight, None, None
