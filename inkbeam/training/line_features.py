"""Extracts a recogniser's features for each frame: learnt, handcrafted, HOG or pixels.

Each is a layer from (lines, 1, height, width) ink to (lines, features, rows, frames), so all of
them ship in the ONNX file, and a worker need not know which it runs.
"""

import math

import torch
from torch import Tensor, nn
from torch.nn import functional

from inkbeam.layout.strips import STRIP_HEIGHT
from inkbeam.schemas.errors import SetupError
from inkbeam.serving.networks import FRAME_WIDTH
from inkbeam.training.blocks import Residual, convolution
from inkbeam.training.line_normalization import ZONE_HEIGHT

_DEEP_BLOCKS = (2, 4, 6, 2)  # convolutions in each
_PIXEL_WINDOW = 3 * FRAME_WIDTH  # a little over one character, as in the paper
# Kernels that each pick one column.
_WINDOW_COLUMNS = torch.eye(_PIXEL_WINDOW)[:, None, None]
_FRAME_COLUMNS = torch.eye(FRAME_WIDTH)[:, None]
_HOG_CELLS, _HOG_DIRECTIONS = 4, 8


def make_features(kind: str, channels: tuple[int, ...], normalized: bool) -> tuple[nn.Module, int]:
    """Build the feature layer, and count its features."""
    height = 3 * ZONE_HEIGHT if normalized else STRIP_HEIGHT
    if kind in ("cnn", "deep-cnn"):
        return (_strided_cnn if kind == "cnn" else _deep_cnn)(*channels), channels[-1]
    fixed = {
        "pixels": (Pixels(), height * _PIXEL_WINDOW),
        "handcrafted": (Handcrafted(), 56),
        "hog": (Hog(height), _HOG_CELLS * _HOG_DIRECTIONS),
    }
    if kind not in fixed:
        raise SetupError(f"a recogniser with `{kind}` features needs a newer inkbeam")
    layer, size = fixed[kind]
    # Gives each feature zero mean and unit variance on the training lines.
    return nn.Sequential(layer, nn.BatchNorm2d(size, eps=1e-3)), size


def _strided_cnn(first: int, second: int, third: int, features: int) -> nn.Module:
    return nn.Sequential(
        convolution(1, first, kernel=6, stride=2, padding=2),
        convolution(first, second, stride=2),
        Residual(second, depth=2),
        convolution(second, third, stride=(2, 1)),
        Residual(third, depth=1),
        convolution(third, features, kernel=(3, 1), padding=0),
    )


def _deep_cnn(*channels: int) -> nn.Module:
    """Build the CNN of Tassopoulou et al. (2020, section II-B). Our last pool keeps the width."""
    layers, inputs = nn.Sequential(), 1
    pools = (nn.MaxPool2d(2), nn.MaxPool2d(2), nn.MaxPool2d((2, 1)), nn.Identity())
    for outputs, depth, pool in zip(channels, _DEEP_BLOCKS, pools, strict=True):
        for _ in range(depth):
            layers.append(convolution(inputs, outputs))
            inputs = outputs
        layers.append(pool)
    return layers


class Pixels(nn.Module):
    """A sliding window, as it is (Bluche et al. 2015, section III-C)."""

    def forward(self, ink: Tensor) -> Tensor:
        pick = _WINDOW_COLUMNS.to(ink.device)
        windows = functional.conv2d(ink, pick, stride=(1, FRAME_WIDTH), padding=(0, FRAME_WIDTH))
        return windows.flatten(1, 2).unsqueeze(2)


class Handcrafted(nn.Module):
    """28 features and their derivatives, of the kinds in Bluche et al. (2015, section III-C).

    The paper names the kinds only, so the list is ours. It needs normalised lines.
    """

    def forward(self, ink: Tensor) -> Tensor:
        ink = ink[:, 0]
        black, core = (ink > 0.5).float(), slice(ZONE_HEIGHT, 2 * ZONE_HEIGHT)
        around = functional.pad(black, (1, 1, 1, 1))
        up, down = around[:, :-2, 1:-1], around[:, 2:, 1:-1]
        left, right = around[:, 1:-1, :-2], around[:, 1:-1, 2:]
        pairs = ((left, up), (up, right), (right, down), (down, left), (up, down), (left, right))
        concavities = [(1 - black) * one * other for one, other in pairs]
        transitions = [(black - up).abs(), (black - left).abs()]
        maps = torch.stack([ink, *transitions, *concavities], dim=1)
        zones = ink[:, :ZONE_HEIGHT], ink[:, 2 * ZONE_HEIGHT :]
        counts = [maps.sum(dim=2), maps[:, :, core].sum(dim=2), torch.stack(zones, 1).sum(dim=2)]
        each_column = _FRAME_COLUMNS.to(ink.device)
        features = torch.cat(
            [
                functional.avg_pool1d(torch.cat(counts, dim=1), FRAME_WIDTH),
                functional.conv1d(ink.sum(dim=1, keepdim=True), each_column, stride=FRAME_WIDTH),
                _positions(functional.avg_pool1d(ink, FRAME_WIDTH)),
            ],
            dim=1,
        )
        padded = functional.pad(features, (1, 1))
        return torch.cat([features, padded[..., 2:] - padded[..., :-2]], dim=1).unsqueeze(2)


def _positions(frames: Tensor) -> Tensor:
    """Measure the centre of gravity, spread, top and foot of (lines, rows, frames) ink."""
    rows = torch.arange(3 * ZONE_HEIGHT, device=frames.device)[:, None] + 0.5 - 1.5 * ZONE_HEIGHT
    mass, marked = frames.sum(dim=1) + 0.1, (frames > 0.2).float()
    centre = (frames * rows).sum(dim=1) / mass
    spread = (frames * (rows - centre[:, None]).abs()).sum(dim=1) / mass
    top, foot = ((marked * (1.5 * ZONE_HEIGHT + way * rows)).amax(dim=1) for way in (-1, 1))
    return torch.stack([centre, spread, top, foot], dim=1)


class Hog(nn.Module):
    """Hammadi et al.'s 32 components (2018, section 3.1), as 4 cells of 8 directions."""

    def __init__(self, height: int) -> None:
        super().__init__()
        self.cell = height // _HOG_CELLS

    def forward(self, ink: Tensor) -> Tensor:
        around = functional.pad(ink, (1, 1, 1, 1))
        across = around[..., 1:-1, 2:] - around[..., 1:-1, :-2]
        down = around[..., 2:, 1:-1] - around[..., :-2, 1:-1]
        angles = torch.arange(_HOG_DIRECTIONS, device=ink.device) * (2 * math.pi / _HOG_DIRECTIONS)
        along = across * angles.cos()[:, None, None] + down * angles.sin()[:, None, None]
        # A gradient votes for the two directions next to it, without an arctangent.
        size = (across.square() + down.square()).sqrt()
        votes = (along - size * math.cos(2 * math.pi / _HOG_DIRECTIONS)).relu()
        cells = functional.avg_pool2d(
            votes, (self.cell, FRAME_WIDTH + 2), (self.cell, FRAME_WIDTH), (0, 1)
        ).flatten(1, 2)
        return (cells / (cells.square().sum(dim=1, keepdim=True) + 1e-3).sqrt()).unsqueeze(2)
