"""A line's CTC posteriors as they are stored and decoded: pruned and quantised."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from inkbeam.schemas.geometry import Array

BLANK = 0
# A stored cost is the negative log probability in units of 1/COST_SCALE.
COST_SCALE = 24


@dataclass(frozen=True)
class Pruning:
    """What is kept of each frame. Keeping more did not lower the error on dev."""

    least_probability: float = 5e-4
    most_labels: int = 12
    floor: float = -10.5  # the log probability that a pruned label is taken to have


@dataclass(frozen=True, eq=False)
class Posteriors:
    """Sparse CTC posteriors: frame t holds `labels[offsets[t]:offsets[t + 1]]`, likeliest first.

    Label 0 is the blank, and label i is `alphabet[i - 1]`.
    """

    offsets: Array  # (frames + 1,) int32
    labels: Array  # uint16
    costs: Array  # uint8
    alphabet: str
    floor: float
    # Where frames were added or reordered: each one's number among those of the network.
    origins: Array | None = None

    @classmethod
    def prune(cls, log_probs: Array, alphabet: str, pruning: Pruning = Pruning()) -> "Posteriors":
        """Prune and quantise `log_probs`: (frames, labels)."""
        from inkbeam.schemas.pruning import likeliest_labels

        offsets, labels, values = likeliest_labels(
            np.require(log_probs, np.float32, ("C", "W")),
            math.log(pruning.least_probability) if pruning.least_probability else -math.inf,
            pruning.most_labels,
        )
        costs = np.minimum(np.maximum(np.rint(values * -COST_SCALE), 0), 255).astype(np.uint8)
        return cls(offsets, labels.copy(), costs, alphabet, pruning.floor)

    @property
    def frame_count(self) -> int:
        return len(self.offsets) - 1

    def places(self, frames: Array) -> Array:
        """Find the middles of frames, as shares of their strip's width."""
        if self.origins is None:
            return np.asarray((frames + 0.5) / self.frame_count)
        return np.asarray((self.origins[frames] + 0.5) / (int(self.origins.max()) + 1))

    def dense(self, first: int = 0, end: int | None = None) -> Array:
        """Expand to (frames, labels) float32 log probabilities, from frame `first` to `end`."""
        offsets = self.offsets[first : None if end is None else end + 1]
        log_probs = np.full((len(offsets) - 1, len(self.alphabet) + 1), self.floor, np.float32)
        frames = np.arange(len(log_probs)).repeat(offsets[1:] - offsets[:-1])
        kept = slice(offsets[0], offsets[-1])
        log_probs[frames, self.labels[kept]] = self.costs[kept] / np.float32(-COST_SCALE)
        return log_probs

    def greedy_text(self) -> str:
        return self._greedy_text

    @cached_property
    def _greedy_text(self) -> str:
        return best_path_text(self.labels[self.offsets[:-1]], self.alphabet)


def to_text(labels: Array, alphabet: str) -> str:
    """Spell labels as text, with single spaces and none at the ends."""
    return " ".join("".join([alphabet[label - 1] for label in labels.tolist()]).split())


def best_path_text(path: Array, alphabet: str) -> str:
    """Collapse the likeliest label of each frame into text."""
    is_written = path != BLANK
    is_written[1:] &= path[1:] != path[:-1]
    return to_text(path[is_written], alphabet)
