"""Trains the recogniser."""

import logging
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path

import numpy as np
import torch
from rapidfuzz.distance import Levenshtein
from torch import Tensor, nn
from torch.nn import functional

from inkbeam.formats.truthfiles import TruthFile
from inkbeam.layout.strips import STRIP_HEIGHT, Pyramid, cut_strip
from inkbeam.models.folder import ModelFolder
from inkbeam.schemas.faults import UsageError
from inkbeam.schemas.geometry import Array
from inkbeam.schemas.posteriors import best_path_text
from inkbeam.training import line_data
from inkbeam.training.export import Signature, export_part, read_weights
from inkbeam.training.line_augmentation import Augmentation
from inkbeam.training.loop import Standing
from inkbeam.training.pages import load_pages
from inkbeam.training.recognizer_net import (
    DROPOUT_POSITIONS,
    RecognizerNet,
    RecognizerShape,
    TrainingHeads,
)
from inkbeam.training.synthetic_lines import synthetic_lines
from inkbeam.training.targets import FRENCH_AND_ENGLISH, Units, choose_alphabet

log = logging.getLogger(__name__)

_SIGNATURE = Signature(
    (
        torch.zeros(2, STRIP_HEIGHT, 64, dtype=torch.uint8),
        torch.tensor([64, 32], dtype=torch.int32),
    ),
    {
        "strips": {0: "lines", 2: "width"},
        "widths": {0: "lines"},
        "log_probs": {0: "lines", 1: "frames"},
    },
)


@dataclass(frozen=True)
class RecognizerRecipe:
    """How the recogniser is trained."""

    dropout_positions: tuple[str, ...] | None = None  # None keeps the architecture's own
    dropout: float | None = None
    ngram_orders: tuple[int, ...] = (2, 3)
    ngram_units: int = 300  # a head; more would cost as much as an LSTM layer
    ngram_weight: float = 0.15
    shortcut_weight: float = 0.2  # gives the CNN a gradient before the LSTMs have learnt anything
    batch_columns: int = 5600  # about 500 characters
    augmentation: Augmentation = field(default_factory=Augmentation)
    fonts: tuple[Path, ...] = ()
    texts: tuple[Path, ...] = ()
    synthetic_count: int = 8000
    synthetic_share: float = 0.06

    def __post_init__(self) -> None:
        for layer in self.dropout_positions or ():
            if layer != "none" and not set(layer.split("+")) <= set(DROPOUT_POSITIONS):
                raise UsageError(f"--dropout-at: `{layer}` is not before, inside, after or none")
        if bool(self.fonts) != bool(self.texts):
            raise UsageError("synthetic lines need both --fonts and --text")


def load_recognizer(folder: ModelFolder) -> RecognizerNet:
    """The torch network of a model folder, ready to run."""
    net = RecognizerNet(_stored_shape(folder), len(folder.alphabet()) + 1)
    net.load_state_dict(read_weights(folder, "recognizer"))
    return net.eval()


def _stored_shape(folder: ModelFolder) -> RecognizerShape:
    return RecognizerShape(**folder.description("recognizer")["shape"])


class RecognizerTask:
    """The recogniser, its lines and its losses. The dev figure is greedy line CER."""

    name = "recognizer"

    def __init__(
        self,
        train: Sequence[TruthFile],
        dev: Sequence[TruthFile],
        output: ModelFolder,
        start: ModelFolder | None,
        recipe: RecognizerRecipe,
    ) -> None:
        self._recipe, self._output = recipe, output
        shape = _stored_shape(start) if start else RecognizerShape()
        self._shape = replace(
            shape,
            dropout_positions=recipe.dropout_positions or shape.dropout_positions,
            dropout=shape.dropout if recipe.dropout is None else recipe.dropout,
        )
        if start and len(self._shape.dropout_positions) != len(shape.dropout_positions):
            raise UsageError(
                f"--dropout-at needs {len(shape.dropout_positions)} layers with this --from"
            )
        self._lines = line_data.cut_lines(load_pages(train))
        self._dev = list(_dev_strips(dev))
        if not self._lines or not self._dev:
            raise UsageError("the training or the dev pages have no transcribed line")
        log.info("%d training lines, %d dev lines", len(self._lines), len(self._dev))
        texts = [line.text for line in self._lines]
        self._alphabet = choose_alphabet(texts, start.alphabet() if start else FRENCH_AND_ENGLISH)
        self._characters = Units(self._alphabet, 1)
        self._ngrams = [Units.frequent(texts, n, recipe.ngram_units) for n in recipe.ngram_orders]
        if recipe.fonts:
            drawn = synthetic_lines(
                recipe.fonts, recipe.texts, self._alphabet, recipe.synthetic_count
            )
            self._lines += [line_data.TrainingLine(*line, line_data.SYNTHETIC) for line in drawn]
        self._batches: Iterator[tuple[Array, list[str]]] | None = None
        labels = self._characters.label_count
        self._net = RecognizerNet(self._shape, labels)
        if start:
            self._take_weights(read_weights(start, self.name))
        self._heads = TrainingHeads(self._shape, labels, [u.label_count for u in self._ngrams])
        self.model: nn.Module = nn.ModuleDict({"net": self._net, "extra": self._heads})
        self._net.cnn.to(memory_format=torch.channels_last)  # type: ignore[call-overload]

    def _take_weights(self, weights: dict[str, Tensor]) -> None:
        """Characters new to the alphabet keep their fresh rows of the output layer."""
        for name in ("head.weight", "head.bias"):
            fresh = self._net.state_dict()[name]
            weights[name] = torch.cat([weights[name].float(), fresh[len(weights[name]) :]])
        self._net.load_state_dict(weights)

    def loss(self, rng: np.random.Generator) -> Tensor:
        recipe = self._recipe
        if self._batches is None:
            chances = line_data.line_chances(self._lines, recipe.synthetic_share)
            self._batches = line_data.batches(
                self._lines, chances, recipe.batch_columns, recipe.augmentation, rng
            )
        strips, texts = next(self._batches)
        columns, frames = self._net.encode(torch.from_numpy(strips))
        shortcut, *ngram_scores = self._heads(columns, frames)
        total = _ctc(self._net.head(frames), texts, self._characters)
        total += recipe.shortcut_weight * _ctc(shortcut, texts, self._characters)
        for scores, units in zip(ngram_scores, self._ngrams, strict=True):
            total += recipe.ngram_weight * _ctc(scores, texts, units)
        return total / sum(map(len, texts))

    def dev_error(self, model: nn.Module) -> float:
        net = model.get_submodule("net")
        tallies: dict[str, Array] = defaultdict(lambda: np.zeros(2))
        for strip, text, collection in self._dev:
            _, frames = net.encode(torch.from_numpy(strip[None]))  # type: ignore[operator]
            path = net.get_submodule("head")(frames)[:, 0].argmax(dim=1)
            read = best_path_text(path.numpy(), self._alphabet)
            tallies[collection] += (Levenshtein.distance(read, text), len(text))
        rates = {name: edits / size for name, (edits, size) in tallies.items()}
        log.debug("dev CER: %s", ", ".join(f"{name} {rate:.1%}" for name, rate in rates.items()))
        return float(np.mean(list(rates.values())))

    def export(self, model: nn.Module, standing: Standing) -> None:
        description = {"alphabet": self._alphabet, "shape": asdict(self._shape)}
        net = model.get_submodule("net")
        export_part(self._output, self.name, net, _SIGNATURE, description, standing)


def _dev_strips(files: Sequence[TruthFile]) -> Iterator[tuple[Array, str, str]]:
    for page in load_pages(files):
        pyramid = Pyramid(page.grey)
        for shape, text in line_data.readable_lines(page):
            yield cut_strip(pyramid, shape), text, page.file.collection


def _ctc(scores: Tensor, texts: Sequence[str], units: Units) -> Tensor:
    targets = [units.encode(text) for text in texts]
    return functional.ctc_loss(
        scores.log_softmax(dim=2),
        torch.tensor([label for target in targets for label in target], dtype=torch.long),
        torch.full((len(texts),), scores.size(0)),
        torch.tensor([len(target) for target in targets]),
        reduction="sum",
        zero_infinity=True,  # a text that a random squeeze made too long for its strip
    )
