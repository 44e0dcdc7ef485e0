"""Tags sequences of words with a model folder's BLSTM."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from inkbeam.entities.features import WordCoder, windows
from inkbeam.entities.tags import allowed_steps, best_tags
from inkbeam.models.folder import ModelFolder
from inkbeam.schemas.errors import SetupError
from inkbeam.schemas.geometry import Array
from inkbeam.serving.networks import open_session

# The two arrays of `WordCoder.encode` in; (sequences, words, tags) scores out.
Network = Callable[[Array, Array], Array]
_MAX_WORDS_A_BATCH = 4096


@dataclass(frozen=True)
class Tagging:
    tags: list[str]
    probabilities: list[float]


class Tagger:
    def __init__(self, network: Network, description: dict[str, Any]) -> None:
        self.tags: list[str] = description["tags"]
        self._network, self._window = network, description["shape"]["window"]
        self._coder = WordCoder(description["vocabulary"])
        self._steps = np.exp(description["steps"]) * allowed_steps(self.tags)

    @classmethod
    def open(cls, folder: ModelFolder) -> "Tagger":
        description = folder.description("tagger")
        session = open_session(folder, "tagger", ["words", "tokens"])
        try:
            return cls(
                lambda words, tokens: session.run(None, {"words": words, "tokens": tokens})[0],
                description,
            )
        except (KeyError, TypeError, ValueError) as error:
            raise SetupError(
                f"{folder.file('tagger', '.json')}: not the description of a tagger"
            ) from error

    def tag(self, sequences: Sequence[Sequence[str]]) -> list[Tagging]:
        """Tag sequences. Only those of equal length share a batch, so none depends on another."""
        by_length, results = defaultdict(list), [Tagging([], [])] * len(sequences)
        for index, words in enumerate(sequences):
            by_length[len(words)].append(index)
        by_length.pop(0, None)
        for length, indices in by_length.items():
            most = max(1, _MAX_WORDS_A_BATCH // length)
            for chosen in (indices[first : first + most] for first in range(0, len(indices), most)):
                scores = self._scores([sequences[index] for index in chosen]).astype(float)
                weights = np.exp(np.maximum(scores - scores.max(axis=2, keepdims=True), -50))
                for index, own in zip(chosen, weights, strict=True):
                    path, chances = best_tags(own, self._steps)
                    results[index] = Tagging(
                        [self.tags[n] for n in path.tolist()], chances.tolist()
                    )
        return results

    def _scores(self, sequences: Sequence[Sequence[str]]) -> Array:
        if not self._window:
            return self._network(*self._coder.encode(sequences))
        views = [view for words in sequences for view in windows(words, self._window)]
        centres = self._network(*self._coder.encode(views))[:, self._window]
        return centres.reshape(len(sequences), len(sequences[0]), -1)


@lru_cache(maxsize=2)
def load_tagger(model: str) -> Tagger:
    """Load a model's tagger, once a process."""
    return Tagger.open(ModelFolder.named(model))
