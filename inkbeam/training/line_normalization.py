"""Bluche et al.'s preprocessing (2015, section III-B) as a layer, which ships in the ONNX file.

Contrast is stretched, the slant is taken out, and the zones of ascenders, small letters and
descenders are each brought to one height. The slant is the shear whose columns are most uneven;
the paper estimates it by another method, and its zones are twice as high as ours.
"""

import torch
from torch import Tensor, nn
from torch.nn import functional

from inkbeam.layout.polylines import ASCENT
from inkbeam.layout.strips import STRIP_HEIGHT
from inkbeam.serving.networks import FRAME_WIDTH

ZONE_HEIGHT = 12
_PAPER_SHARE, _BLACK_SHARE = 0.7, 0.05
_SHEARS = torch.linspace(-0.45, 1.35, 13)  # columns to the right for each row up
_PIVOT_ROW = ASCENT * STRIP_HEIGHT - 4  # the middle of the small letters stays in its frame
_REACH = 32
# A stroke for each shear, on whole pixels: blending two would blur all but the upright one.
_OFFSETS = (_SHEARS[:, None] * (_PIVOT_ROW - torch.arange(STRIP_HEIGHT))).round()
_STROKES = (_OFFSETS[..., None] == torch.arange(-_REACH, _REACH + 1)).float()
_CORE_DENSITY = 0.5  # of the densest row
_CORE_ROWS = (5, 20)  # least and most


class Normalization(nn.Module):
    """Normalises (lines, 1, STRIP_HEIGHT, width) ink, from 0 to 1, to 3 * ZONE_HEIGHT rows."""

    def forward(self, ink: Tensor, counts: Tensor | None = None) -> Tensor:
        """Normalise strips. `counts` are the lines' own frames; what lies past them is padding."""
        inside = torch.ones_like(ink[:, :, :1])
        if counts is not None:
            inside = (inside.cumsum(dim=3) <= FRAME_WIDTH * counts.view(-1, 1, 1, 1)).float()
        ink = stretch_contrast(ink * inside, STRIP_HEIGHT * inside.sum(dim=3, keepdim=True))
        return _resample(ink, slant_of(ink), *core_zone(ink)) * inside


def stretch_contrast(ink: Tensor, pixels: Tensor) -> Tensor:
    paper = _level_under(ink, (1 - _PAPER_SHARE) * pixels)
    black = _level_under(ink, _BLACK_SHARE * pixels)
    return ((ink - paper) / (black - paper).clamp(min=0.1)).clamp(0, 1)


def _level_under(ink: Tensor, darker: Tensor) -> Tensor:
    """Find the level that so many pixels of each line exceed, by bisection and with no sort."""
    level = torch.zeros_like(darker)
    for bit in range(1, 9):
        exceeding = (ink > level + 0.5**bit).float().sum(dim=(2, 3), keepdim=True)
        level = level + 0.5**bit * (exceeding >= darker).float()
    return level


def slant_of(ink: Tensor) -> Tensor:
    """Estimate each line's slant: (lines,) shears."""
    columns = functional.conv1d(ink[:, 0], _STROKES.to(ink.device), padding=_REACH)
    return _SHEARS.to(ink.device)[columns.square().sum(dim=2).argmax(dim=1)]


def core_zone(ink: Tensor) -> tuple[Tensor, Tensor]:
    """Find the top and foot of each line's densest band of rows: (lines,)."""
    profile, edges = ink.sum(dim=(1, 3)), torch.arange(STRIP_HEIGHT, device=ink.device)
    excess = profile - _CORE_DENSITY * profile.amax(dim=1, keepdim=True)
    above = excess.cumsum(dim=1) - excess
    heights = edges[None] - edges[:, None]
    barred = ((heights < _CORE_ROWS[0]) | (heights > _CORE_ROWS[1])).float() * 1e6
    best = (above[:, None] - above[:, :, None] - barred).flatten(1).argmax(dim=1)
    top = torch.div(best, STRIP_HEIGHT, rounding_mode="trunc")
    return top.float(), (best - STRIP_HEIGHT * top).float()


def _resample(ink: Tensor, shear: Tensor, top: Tensor, foot: Tensor) -> Tensor:
    within = (torch.arange(ZONE_HEIGHT, device=ink.device) + 0.5) / ZONE_HEIGHT
    top, foot = top[:, None], foot[:, None]
    zones = (top * within, top + (foot - top) * within, foot + (STRIP_HEIGHT - foot) * within)
    rows, ones = torch.cat(zones, dim=1)[..., None], torch.ones_like(ink[:, 0, :1])
    xs = ones.cumsum(dim=2) - 0.5 + shear.view(-1, 1, 1) * (_PIVOT_ROW - rows)
    grid = torch.stack([xs / ones.sum(dim=2, keepdim=True), rows * ones / STRIP_HEIGHT], dim=3)
    return functional.grid_sample(ink, 2 * grid - 1, align_corners=False)
