"""The recogniser: CNN, column max-pool, BLSTM and CTC.

Heads that predict n-grams sit beside the character head during training only, as in the block
multitask net of Tassopoulou et al. (2020, section III); ours are linear, to save training time.
Dropout goes before, inside or after each LSTM, as in Bluche et al. (2015).
"""

from dataclasses import dataclass

import torch
from torch import Tensor, nn
from torch.nn import functional
from torch.nn.utils.rnn import pack_padded_sequence, pad_packed_sequence

from inkbeam.serving.networks import FRAME_WIDTH
from inkbeam.training.blocks import Residual, convolution

DROPOUT_POSITIONS = ("before", "inside", "after")


@dataclass(frozen=True)
class RecognizerShape:
    """The architecture. The defaults cost about 6 million multiplications a character."""

    channels: tuple[int, int, int, int] = (32, 64, 96, 192)
    hidden: int = 128
    # One entry a BLSTM layer: positions joined by "+", or "none". Bluche found dropout best
    # before the lower layers and after the top one.
    dropout_positions: tuple[str, ...] = ("before", "before+after")
    dropout: float = 0.05  # a training of two core-hours underfits even at 0.15


class DroppedLstm(nn.Module):
    """One BLSTM layer with dropout on its inputs, its recurrent connections or its outputs."""

    def __init__(self, inputs: int, hidden: int, positions: str, rate: float) -> None:
        super().__init__()
        self.lstm = nn.LSTM(inputs, hidden, bidirectional=True)
        chosen = positions.split("+")
        self.before, self.inside, self.after = (rate * (p in chosen) for p in DROPOUT_POSITIONS)

    def forward(self, frames: Tensor, counts: Tensor | None) -> Tensor:
        """(frames, lines, features) in and out. Without `counts` every line fills the batch."""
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
        first, second, third, features = shape.channels
        self.cnn = nn.Sequential(
            convolution(1, first, kernel=6, stride=2, padding=2),
            convolution(first, second, stride=2),
            Residual(second, depth=2),
            convolution(second, third, stride=(2, 1)),
            Residual(third, depth=1),
            convolution(third, features, kernel=(3, 1), padding=0),
        )
        sizes = [features] + [2 * shape.hidden] * len(shape.dropout_positions)
        self.lstms = nn.ModuleList(
            DroppedLstm(size, shape.hidden, positions, shape.dropout)
            for size, positions in zip(sizes, shape.dropout_positions, strict=False)
        )
        self.head = nn.Linear(sizes[-1], labels)

    def encode(self, strips: Tensor, counts: Tensor | None = None) -> tuple[Tensor, Tensor]:
        """(lines, height, width) uint8 to the CNN's and the BLSTM's (frames, lines, features)."""
        ink = strips.unsqueeze(1).float() / 255
        columns = frames = self.cnn(ink).amax(dim=2).permute(2, 0, 1)
        for depth, lstm in enumerate(self.lstms):
            frames = frames + lstm(frames, counts) if depth else lstm(frames, counts)
        return columns, frames

    def forward(self, strips: Tensor, widths: Tensor) -> Tensor:
        """(lines, frames, labels). Frames past a line's own width mean nothing."""
        counts = torch.div(widths, FRAME_WIDTH, rounding_mode="trunc").long()
        scores: Tensor = self.head(self.encode(strips, counts)[1])
        return scores.transpose(0, 1).log_softmax(dim=2)


class TrainingHeads(nn.Module):
    """What is dropped at export: a character head on the CNN and a head for each n-gram order."""

    def __init__(self, shape: RecognizerShape, labels: int, ngram_labels: list[int]) -> None:
        super().__init__()
        self.shortcut_head = nn.Linear(3 * shape.channels[-1], labels)
        self.ngram_heads = nn.ModuleList(nn.Linear(2 * shape.hidden, n) for n in ngram_labels)

    def forward(self, columns: Tensor, frames: Tensor) -> list[Tensor]:
        """Scores (frames, lines, labels): the shortcut's first, then each order's."""
        context = torch.cat([columns.roll(1, 0), columns, columns.roll(-1, 0)], dim=2)
        return [self.shortcut_head(context), *(head(frames) for head in self.ngram_heads)]
