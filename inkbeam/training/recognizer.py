"""Trains the recogniser."""

import logging
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from inkbeam.decoding.labels import nearest_spelling
from inkbeam.evaluation.metrics import ErrorCounts, compare_lines
from inkbeam.layout.strips import STRIP_ADVANCE, STRIP_HEIGHT
from inkbeam.models.folder import ModelFolder
from inkbeam.schemas.errors import SetupError, UsageError
from inkbeam.schemas.geometry import Array
from inkbeam.schemas.posteriors import best_path_text
from inkbeam.serving.networks import FRAME_WIDTH, width_buckets
from inkbeam.training import line_data
from inkbeam.training.export import Signature, export_part, read_weights
from inkbeam.training.growth import grow_into
from inkbeam.training.line_data import TrainingLine
from inkbeam.training.line_sets import LineSets
from inkbeam.training.loading import load_batches, loaders_for
from inkbeam.training.loop import Standing, device_of, fingerprint_of
from inkbeam.training.preparation import line_sets_for
from inkbeam.training.recipes import RecognizerRecipe
from inkbeam.training.recognizer_net import RecognizerNet, RecognizerShape, TrainingHeads
from inkbeam.training.targets import WEST_EUROPEAN, WILDCARD, Units, choose_alphabet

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

# A new character starts this far, in nats, behind the one that it is most like.
_NEWCOMER_HANDICAP = 3.0
_SAMPLE_LINES = 64  # that show the ranges of its values
_LITTLE_TEXT = 30_000  # characters; some fifty letters
_FEW_NEWCOMERS = 0.01  # of the text
_CLEAR_GAIN, _SURE_GAIN = 0.12, 0.5
# A frame's log probability under a wildcard. Below 0, to leave the words beside it their frames.
_WILDCARD_SCORE = -0.3


def load_recognizer(folder: ModelFolder) -> RecognizerNet:
    """Load a model folder's recogniser into torch."""
    net = RecognizerNet(_stored_shape(folder), len(folder.alphabet()) + 1)
    net.load_state_dict(read_weights(folder, "recognizer"))
    return net.eval()


def _stored_shape(folder: ModelFolder) -> RecognizerShape:
    try:
        return RecognizerShape(**folder.description("recognizer")["shape"])
    except (KeyError, TypeError) as error:
        path = folder.file("recognizer", ".json")
        raise SetupError(f"{path}: not an architecture that this inkbeam can train") from error


def _shape_for(recipe: RecognizerRecipe, start: ModelFolder | None) -> RecognizerShape:
    shape = _stored_shape(start) if start and not recipe.grows else recipe.shape
    positions = recipe.dropout_positions or shape.dropout_positions
    if recipe.shape.features not in (RecognizerShape.features, shape.features):
        raise UsageError("--from brings its own architecture, which is not this --recipe's")
    if start and len(positions) != len(shape.dropout_positions):
        raise UsageError(
            f"--dropout-at needs {len(shape.dropout_positions)} layers with this --from"
        )
    dropout = shape.dropout if recipe.dropout is None else recipe.dropout
    return replace(shape, dropout_positions=positions, dropout=dropout)


class RecognizerTask:
    """The recogniser, its lines and its losses. The dev figure is greedy line CER."""

    name = "recognizer"

    def __init__(
        self,
        sets: LineSets,
        output: ModelFolder,
        start: ModelFolder | None,
        recipe: RecognizerRecipe,
    ) -> None:
        self.sets, self._recipe, self._output, self._start = sets, recipe, output, start
        self._shape = _shape_for(recipe, start)
        lines = [line for own in sets.train.values() for line in own]
        texts = [line.text for line in lines]
        self.epoch_steps = STRIP_ADVANCE * sum(map(len, texts)) // recipe.batch_columns
        self.caution = _caution(sets, "".join(texts), start.alphabet()) if start else 0.0
        self.fingerprint = fingerprint_of((texts, [page.texts for page in self.sets.dev]))
        self.alphabet = _grown_alphabet(texts, start.alphabet() if start else "", recipe.grows)
        self._characters = Units(self.alphabet, 1)
        self._ngrams = [Units.frequent(texts, n, recipe.ngram_units) for n in recipe.ngram_orders]
        letters = set(self.alphabet)
        lines += [line for line in sets.synthetic if letters.issuperset(line.text)]
        self.learn_from(lines)
        self._net = RecognizerNet(self._shape, self._characters.label_count)
        if start:
            self._take_weights(read_weights(start, self.name), start.alphabet())
        ngram_labels = [units.label_count for units in self._ngrams]
        self._heads = TrainingHeads(self._net, recipe.multitask, ngram_labels)
        self.model: nn.Module = nn.ModuleDict({"net": self._net, "extra": self._heads})
        for part in (self._net.cnn, self._net.context):
            part.to(memory_format=torch.channels_last)  # type: ignore[call-overload]

    @classmethod
    def of_files(
        cls,
        data: Sequence[Path],
        dev: Sequence[Path],
        output: ModelFolder,
        start: ModelFolder | None,
        recipe: RecognizerRecipe,
    ) -> "RecognizerTask":
        """Make the task from folders of pages, of line images or of packs."""
        _shape_for(recipe, start)  # a misfit is refused before the pages are read
        return cls(line_sets_for(data, dev, output, start, recipe), output, start, recipe)

    def learn_from(self, lines: Sequence[TrainingLine]) -> None:
        """Draw the batches from these lines, from now on."""
        recipe = self._recipe
        chances = line_data.line_chances(lines, recipe.synthetic_share, recipe.weights)
        self._draw = partial(
            line_data.batches, lines, chances, recipe.batch_columns, recipe.augmentation
        )
        self._batches: Iterator[tuple[Array, list[str]]] | None = None

    def _take_weights(self, weights: dict[str, Tensor], known: str) -> None:
        """Copy the start's weights. A new character starts just below its stand-in, or the mean."""
        stand_ins = [nearest_spelling(c, known)[:1] for c in self.alphabet[len(known) :]]
        for name, handicap in (("head.weight", 0), ("head.bias", _NEWCOMER_HANDICAP)):
            old = weights[name]
            new = [old[1 + known.index(c)] if c else old[1:].mean(dim=0) for c in stand_ins]
            weights[name] = torch.stack([*old, *(row - handicap for row in new)])
        grow_into(self._net, weights)

    def loss(self, rng: np.random.Generator) -> Tensor:
        recipe = self._recipe
        if self._batches is None:
            self._batches = load_batches(self._draw, rng, loaders_for(device_of(self.model)))
        strips, texts = next(self._batches)
        layers = self._net.encode(torch.from_numpy(strips).to(device_of(self.model)))
        total = _ctc(self._net.head(layers[-1]), texts, self._characters)
        if recipe.shortcut_weight:
            shortcut = self._heads.shortcut(layers[0])
            total += recipe.shortcut_weight * _ctc(shortcut, texts, self._characters)
        for scores, units in zip(self._heads(layers), self._ngrams, strict=True):
            total += recipe.ngram_weight * _ctc(scores, texts, units)
        return total / sum(map(len, texts))

    def dev_error(self, model: nn.Module) -> float:
        net = model.get_submodule("net")
        tallies: dict[str, ErrorCounts] = defaultdict(ErrorCounts)
        for page in self.sets.dev:
            for indices, strips, widths in width_buckets(page.strips):
                paths = net(torch.from_numpy(strips), torch.from_numpy(widths)).argmax(dim=2)
                read = [
                    best_path_text(path[: width // FRAME_WIDTH], self.alphabet)
                    for path, width in zip(paths.numpy(), widths, strict=True)
                ]
                tallies[page.file.collection] += compare_lines(
                    read, [page.texts[p] for p in indices]
                )
        log.debug("dev CER: %s", ", ".join(f"{name} {t.cer:.1%}" for name, t in tallies.items()))
        return float(np.mean([tally.cer for tally in tallies.values()]))

    def export(self, model: nn.Module, standing: Standing) -> None:
        description = {"alphabet": self.alphabet, "shape": asdict(self._shape)}
        net = model.get_submodule("net")
        strips = [strip for page in self.sets.dev for strip in page.strips]
        samples = [
            {"strips": batch, "widths": widths}
            for _, batch, widths in width_buckets(strips[:: 1 + len(strips) // _SAMPLE_LINES])
        ]
        export_part(
            self._output, self.name, net, _SIGNATURE, description, standing, samples, self._start
        )


def _caution(sets: LineSets, text: str, known: str) -> float:
    # Halfway weights hedge on each new character, and the language model then overrules them.
    novel = sum(character not in known for character in text) > _FEW_NEWCOMERS * len(text)
    if novel or len(text) >= _LITTLE_TEXT:
        return 0.0
    # Dev lines from the training pages cannot show the harm to other writers.
    return _SURE_GAIN if any(page.file in sets.train for page in sets.dev) else _CLEAR_GAIN


def _grown_alphabet(texts: Sequence[str], start: str, west_european: bool) -> str:
    if west_european or not start:
        start += "".join(letter for letter in WEST_EUROPEAN if letter not in start)
    alphabet = choose_alphabet(texts, start)
    if alphabet != start:
        log.info("new characters: %s", " ".join(alphabet[len(start) :]))
    if rare := set().union(*texts) - {*alphabet, WILDCARD}:
        log.info("characters too rare to learn: %s", " ".join(sorted(rare)))
    return alphabet


def _ctc(scores: Tensor, texts: Sequence[str], units: Units) -> Tensor:
    targets = [units.encode(text) for text in texts]
    log_probs = scores.float().log_softmax(dim=2)
    if any(WILDCARD in text for text in texts):
        log_probs = functional.pad(log_probs, (0, 1), value=_WILDCARD_SCORE)
    return functional.ctc_loss(
        log_probs,
        torch.tensor([label for target in targets for label in target], dtype=torch.long),
        torch.full((len(texts),), scores.size(0)),
        torch.tensor([len(target) for target in targets]),
        reduction="sum",
        zero_infinity=True,  # a text that a random squeeze made too long for its strip
    )
