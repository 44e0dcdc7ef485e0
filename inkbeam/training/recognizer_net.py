"""The recogniser: features of columns, BLSTMs and CTC.

Heads that predict n-grams act during training only (Tassopoulou et al. 2020, section III).
Dropout goes before, inside or after each LSTM, as in Bluche et al. (2015).
"""

from dataclasses import dataclass

import torch
from torch import Tensor, nn
from torch.nn import functional
from torch.nn.utils.rnn import pack_padded_sequence, pad_packed_sequence

from inkbeam.serving.networks import FRAME_WIDTH
from inkbeam.training.blocks import Residual
from inkbeam.training.line_features import make_features
from inkbeam.training.line_normalization import Normalization

DROPOUT_POSITIONS = ("before", "inside", "after")


@dataclass(frozen=True)
class RecognizerShape:
    """The architecture. The defaults cost about 6 million multiplications a character."""

    normalized: bool = False  # Bluche's deslanting, contrast and three zones
    features: str = "cnn"  # see `make_features`
    channels: tuple[int, int, int, int] = (32, 64, 96, 192)
    hidden: int = 128
    # One entry a BLSTM layer: positions joined by "+", or "none". Bluche found dropout best
    # before the lower layers and after the top one.
    dropout_positions: tuple[str, ...] = ("before", "before+after")
    dropout: float = 0.05  # a training of two core-hours underfits even at 0.15
    joints: str = "residual"  # between the BLSTMs; or "plain", or Bluche's "tanh" layers
    context: int = 0  # residual convolutions along the frames, before the BLSTMs


class DroppedLstm(nn.Module):
    """One BLSTM layer with dropout on its inputs, its recurrent connections or its outputs."""

    def __init__(self, inputs: int, hidden: int, positions: str, rate: float) -> None:
        super().__init__()
        self.lstm = nn.LSTM(inputs, hidden, bidirectional=True)
        chosen = positions.split("+")
        self.before, self.inside, self.after = (rate * (p in chosen) for p in DROPOUT_POSITIONS)

    def forward(self, frames: Tensor, counts: Tensor | None) -> Tensor:
        """Map (frames, lines, features) to the same. Without `counts` no line is padded."""
        frames = functional.dropout(frames, self.before, self.training)
        if counts is not None:
            packed = pack_padded_sequence(frames, counts.cpu(), enforce_sorted=False)
            frames = pad_packed_sequence(self.lstm(packed)[0], total_length=frames.size(0))[0]
        elif self.training and self.inside:
            backward = self._step_through(frames.flip(0), "_reverse").flip(0)
            frames = torch.cat([self._step_through(frames, ""), backward], dim=2)
        else:
            frames = self.lstm(frames)[0]
        return functional.dropout(frames, self.after, self.training)

    def _step_through(self, frames: Tensor, direction: str) -> Tensor:
        # The fused LSTM has no way to drop its recurrent input.
        names = ("weight_ih", "weight_hh", "bias_ih", "bias_hh")
        weights = [getattr(self.lstm, f"{name}_l0{direction}") for name in names]
        state = cell = frames.new_zeros(frames.size(1), self.lstm.hidden_size)
        outputs = []
        for frame in frames:
            state, cell = torch.lstm_cell(
                frame, [functional.dropout(state, self.inside), cell], *weights
            )
            outputs.append(state)
        return torch.stack(outputs)


class RecognizerNet(nn.Module):
    """Strips in, log posteriors out. Label 0 is the blank."""

    def __init__(self, shape: RecognizerShape, labels: int) -> None:
        super().__init__()
        self.residual = shape.joints == "residual"
        self.normalization = Normalization() if shape.normalized else None
        # Stored weights know it by this name, whatever its kind.
        self.cnn, size = make_features(shape.features, shape.channels, shape.normalized)
        self.context = nn.Sequential(*(Residual(size, 1, (1, 3)) for _ in range(shape.context)))
        self.lstms, self.joints = nn.ModuleList(), nn.ModuleList()
        self.sizes = [size]  # of each BLSTM's input, and of the last one's output
        for depth, positions in enumerate(shape.dropout_positions, 1):
            self.lstms.append(DroppedLstm(self.sizes[-1], shape.hidden, positions, shape.dropout))
            tanh = shape.joints == "tanh" and depth < len(shape.dropout_positions)
            self.sizes.append(shape.hidden if tanh else 2 * shape.hidden)
            self.joints.append(
                nn.Sequential(nn.Linear(2 * shape.hidden, shape.hidden), nn.Tanh())
                if tanh
                else nn.Identity()
            )
        self.head = nn.Linear(self.sizes[-1], labels)

    def encode(self, strips: Tensor, counts: Tensor | None = None) -> list[Tensor]:
        """Encode (lines, height, width) uint8 as (frames, lines, features), after each layer."""
        ink = strips.unsqueeze(1).float() / 255
        if self.normalization:
            ink = self.normalization(ink, counts)
        columns = self.context(self.cnn(ink).amax(dim=2, keepdim=True))
        layers = [columns.squeeze(2).permute(2, 0, 1)]
        for depth, (lstm, joint) in enumerate(zip(self.lstms, self.joints, strict=True)):
            frames = joint(lstm(layers[-1], counts))
            layers.append(layers[-1] + frames if self.residual and depth else frames)
        return layers

    def forward(self, strips: Tensor, widths: Tensor) -> Tensor:
        """Compute (lines, frames, labels). Frames past a line's own width mean nothing."""
        counts = torch.div(widths, FRAME_WIDTH, rounding_mode="trunc").long()
        scores: Tensor = self.head(self.encode(strips, counts)[-1])
        return scores.transpose(0, 1).log_softmax(dim=2)


class TrainingHeads(nn.Module):
    """What is dropped at export: a character head on the columns, and one for each n-gram order.

    In `block` multitask each order has a BLSTM of its own beside the top one; in `hierarchical`,
    on top of the order before. `linear` heads sit on the top BLSTM, and cost far less.
    """

    def __init__(self, net: RecognizerNet, multitask: str, ngram_labels: list[int]) -> None:
        super().__init__()
        self.multitask, top = multitask, net.sizes[-1]
        self.shortcut_head = nn.Linear(3 * net.sizes[0], net.head.out_features)
        self.ngram_heads = nn.ModuleList(nn.Linear(top, n) for n in ngram_labels)
        self.branches = nn.ModuleList(
            nn.LSTM(net.sizes[-2] if multitask == "block" else top, top // 2, bidirectional=True)
            for _ in ngram_labels
            if multitask != "linear"
        )

    def shortcut(self, columns: Tensor) -> Tensor:
        context = torch.cat([columns.roll(1, 0), columns, columns.roll(-1, 0)], dim=2)
        return self.shortcut_head(context)

    def forward(self, layers: list[Tensor]) -> list[Tensor]:
        """Score what `encode` gives, for each n-gram order: (frames, lines, labels)."""
        frames, scores = layers[-1], []
        for index, head in enumerate(self.ngram_heads):
            if self.branches:
                frames = self.branches[index](layers[-2] if self.multitask == "block" else frames)[
                    0
                ]
            scores.append(head(frames))
        return scores
