"""The segmenter: a small U-shaped convolutional net, about 6,000 multiplications a pixel."""

from dataclasses import dataclass
from itertools import pairwise

import torch
from torch import Tensor, nn
from torch.nn import functional

from inkbeam.layout.heatmaps import CHANNELS, LOG_HEIGHT, STRIDE
from inkbeam.training.blocks import Residual, convolution


@dataclass(frozen=True)
class SegmenterShape:
    """Channels at 1/4, 1/8, 1/16 and 1/32 of the input's size."""

    channels: tuple[int, ...] = (32, 64, 96, 96)


class SegmenterNet(nn.Module):
    """Ink in, heat maps out."""

    def __init__(self, shape: SegmenterShape) -> None:
        super().__init__()
        widths = shape.channels
        self.stem = nn.Sequential(
            convolution(1, 16, kernel=4, stride=2),
            convolution(16, widths[0], kernel=4, stride=2),
            Residual(widths[0], depth=1),
        )
        self.down = nn.ModuleList(
            nn.Sequential(convolution(fine, coarse, stride=2), Residual(coarse, depth=2))
            for fine, coarse in pairwise(widths)
        )
        self.narrow = nn.ModuleList(nn.Conv2d(coarse, fine, 1) for fine, coarse in pairwise(widths))
        self.up = nn.ModuleList(convolution(fine, fine) for fine in widths[:-1])
        self.refine = Residual(widths[0], depth=1)
        # Each cell at 1/4 gives four at 1/2: far cheaper than convolving at that size.
        self.head = nn.Conv2d(widths[0], CHANNELS * (4 // STRIDE) ** 2, 1)
        with torch.no_grad():
            self.head.weight.mul_(0.1)
            self.head.get_parameter("bias").view(CHANNELS, -1)[:LOG_HEIGHT] = -4

    def scores(self, ink: Tensor) -> Tensor:
        """Map (pages, height, width) uint8 to (pages, CHANNELS, rows, columns) logits."""
        levels = [self.stem(ink.unsqueeze(1).float() / 255)]
        for down in self.down:
            levels.append(down(levels[-1]))
        features = levels.pop()
        for narrow, up in zip(reversed(self.narrow), reversed(self.up), strict=True):
            features = up(levels.pop() + functional.interpolate(narrow(features), scale_factor=2))
        return functional.pixel_shuffle(self.head(self.refine(features)), 4 // STRIDE)

    def forward(self, ink: Tensor) -> Tensor:
        scores = self.scores(ink)
        return torch.cat([scores[:, :LOG_HEIGHT].sigmoid(), scores[:, LOG_HEIGHT:]], dim=1)
