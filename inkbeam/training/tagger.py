"""Trains the tagger."""

import logging
import random
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from inkbeam.entities.features import (
    GAZETTEER_SLOTS,
    TOKEN,
    WORD_COLUMNS,
    WordCoder,
    gazetteer_slots,
    windows,
)
from inkbeam.entities.tagger import Tagger
from inkbeam.entities.tags import OUTSIDE, allowed_steps, is_bio
from inkbeam.evaluation.metrics import entity_f1
from inkbeam.formats.textfiles import lines_of, read_text
from inkbeam.formats.wordlists import list_files, read_entries
from inkbeam.models.folder import ModelFolder
from inkbeam.schemas.errors import BadFileError, UsageError
from inkbeam.schemas.geometry import Array
from inkbeam.training.export import Signature, export_part, read_weights
from inkbeam.training.loop import Standing, device_of, fingerprint_of
from inkbeam.training.pages import collection_shares
from inkbeam.training.tagged_data import Sampler, Tagged, TaggedCorpus, Variation
from inkbeam.training.tagger_net import TaggerNet, TaggerShape, chain_loss
from inkbeam.training.text_noise import Confusions, RandomErrors

log = logging.getLogger(__name__)

_SIGNATURE = Signature(
    (torch.zeros(3, WORD_COLUMNS, dtype=torch.int64), torch.zeros(2, 5, dtype=torch.int64)),
    {
        "words": {0: "words"},
        "tokens": {0: "sequences", 1: "length"},
        "scores": {0: "sequences", 1: "length"},
    },
)
_WORDS_A_BATCH = 1600
_POOL_SENTENCES = 1500
# Where a corpus says O, a type that it never labels fits almost as well. Were it just as good,
# nothing would keep that type from spreading over the corpus's kind of text.
_UNLABELLED_FIT = 0.95
_DEV_ERROR_RATE = 0.1


@dataclass(frozen=True)
class TaggerRecipe:
    shape: TaggerShape = field(default_factory=TaggerShape)
    variation: Variation = field(default_factory=Variation)
    vectors: Path | None = None  # in word2vec's text format, the most frequent first
    gazetteers: tuple[Path, ...] = ()
    confusions: Confusions | None = None


def load_tagger_net(folder: ModelFolder) -> TaggerNet:
    about = folder.description("tagger")
    net = TaggerNet(TaggerShape(**about["shape"]), len(about["vocabulary"]), len(about["tags"]))
    net.load_state_dict(read_weights(folder, "tagger"))
    return net.eval()


class TaggerTask:
    """The tagger's training. Its dev error is one minus F1, clean and (if it trains so) noisy."""

    name = "tagger"
    caution = 0.0

    def __init__(
        self,
        corpora: Sequence[TaggedCorpus],
        output: ModelFolder,
        start: ModelFolder | None,
        recipe: TaggerRecipe,
    ) -> None:
        self._corpora, self._output, self._recipe = corpora, output, recipe
        seen = {tag for corpus in corpora for _, tags in corpus.train for tag in tags}
        before = start.description(self.name) if start else {"tags": []}
        self._bio = is_bio(list(seen))
        if self._bio:
            seen |= set(before["tags"]) if is_bio(before["tags"]) else set()
            seen = {OUTSIDE} | {
                f"{prefix}-{tag[2:]}" for tag in seen - {OUTSIDE} for prefix in "BI"
            }
        self._tags = sorted(seen)
        net, self._vocabulary = self._continued(start) if start else self._fresh()
        self._net, self._coder = net, WordCoder(self._vocabulary)
        self.epoch_steps = sum(len(w) for c in corpora for w, _ in c.train) // _WORDS_A_BATCH
        self.fingerprint = fingerprint_of([(corpus.train, corpus.dev) for corpus in corpora])
        steps = torch.zeros(len(seen) + 1, len(seen))
        if kept := [tag for tag in self._tags if tag in before["tags"]]:
            now, then = ([tags.index(tag) for tag in kept] for tags in (self._tags, before["tags"]))
            stored = torch.tensor(before["steps"])[[*then, -1]][:, then]
            steps[torch.tensor([*now, -1])[:, None], torch.tensor(now)] = stored
        self.model: nn.Module = nn.ModuleDict({"net": net})
        self.model.register_parameter(
            "head_steps", nn.Parameter(steps, requires_grad=not net.shape.window)
        )
        self._allowed = torch.from_numpy(allowed_steps(self._tags) | bool(net.shape.window))
        self._batches: Iterator[list[tuple[list[str], Array]]] | None = None
        log.info("%d training sentences, %d tags", sum(len(c.train) for c in corpora), len(seen))

    def _continued(self, start: ModelFolder) -> tuple[TaggerNet, list[str]]:
        about, net = start.description(self.name), load_tagger_net(start)
        old, net.head = net.head, nn.Linear(net.head.in_features, len(self._tags))
        with torch.no_grad():
            for row, tag in enumerate(self._tags):
                if tag in about["tags"]:
                    known = about["tags"].index(tag)
                    net.head.weight[row], net.head.bias[row] = old.weight[known], old.bias[known]
                else:  # at first a new tag never wins
                    net.head.weight[row] = old.weight.mean(dim=0)
                    net.head.bias[row] = old.bias.mean() - 2
        return net, about["vocabulary"]

    def _fresh(self) -> tuple[TaggerNet, list[str]]:
        recipe = self._recipe
        counts = Counter(word for c in self._corpora for words, _ in c.train for word in words)
        vocabulary = [word for word, _ in counts.most_common(recipe.shape.learnt_words)]
        vectors = np.zeros((0, 0))
        if recipe.vectors:
            vocabulary, vectors = _read_vectors(recipe.vectors)
        shape = replace(
            recipe.shape, vector_size=vectors.shape[1], gazetteer=bool(recipe.gazetteers)
        )
        net = TaggerNet(shape, len(vocabulary), len(self._tags))
        if recipe.vectors:
            net.vectors[2:] = torch.from_numpy(
                np.rint(32 * vectors / vectors.std()).clip(-127, 127)
            )
        if recipe.gazetteers:
            net.gazetteer[:] = torch.from_numpy(_gazetteer(recipe.gazetteers))
        return net, vocabulary

    def _fits(self, corpus: TaggedCorpus) -> Array:
        """Tell how well each tag fits where the corpus has the row's: (tags, tags)."""
        fits, types = np.eye(len(self._tags), dtype=np.float32), corpus.types()
        if self._bio:
            unlabelled = [tag != OUTSIDE and tag[2:] not in types for tag in self._tags]
            fits[self._tags.index(OUTSIDE), unlabelled] = _UNLABELLED_FIT
        return fits

    def _endless_batches(self, rng: random.Random) -> Iterator[list[tuple[list[str], Array]]]:
        recipe = self._recipe
        reach = self._net.shape.window
        numbers = {t: n for n, t in enumerate(self._tags)}
        sources = [
            (Sampler(c, recipe.variation, recipe.confusions), self._fits(c)) for c in self._corpora
        ]
        sizes = {
            str(n): float(sum(len(words) for words, _ in c.train))
            for n, c in enumerate(self._corpora)
        }
        shares = [
            share * len(c.train) / sizes[n]
            for c, (n, share) in zip(
                self._corpora, collection_shares(sizes, {}).items(), strict=True
            )
        ]
        while True:
            pool: list[tuple[list[str], Array]] = []
            for sampler, fits in rng.choices(sources, shares, k=_POOL_SENTENCES):
                words, tags = sampler.draw(rng)
                fit = fits[[numbers[tag] for tag in tags]]
                # A window is judged by its centre alone.
                pool += (
                    zip(windows(words, reach), fit[:, None], strict=True)
                    if reach
                    else [(words, fit)]
                )
            rng.shuffle(pool)
            pool.sort(key=lambda example: len(example[0]))
            batch_of = np.cumsum([len(words) for words, _ in pool]) // _WORDS_A_BATCH
            bounds = [0, *np.flatnonzero(np.diff(batch_of)) + 1, len(pool)]
            for number in rng.sample(range(len(bounds) - 1), len(bounds) - 1):
                yield pool[bounds[number] : bounds[number + 1]]

    def loss(self, rng: np.random.Generator) -> Tensor:
        self._batches = self._batches or self._endless_batches(
            random.Random(int(rng.integers(2**62)))
        )
        batch, reach = next(self._batches), self._net.shape.window
        moved = partial(torch.as_tensor, device=device_of(self.model))
        scores = self._net(*map(moved, self._coder.encode([words for words, _ in batch])))
        scores = scores[:, reach : reach + 1] if reach else scores
        fit, present = np.ones(scores.shape, np.float32), np.zeros(scores.shape[:2], np.float32)
        for row, (_, own) in enumerate(batch):
            fit[row, : len(own)], present[row, : len(own)] = own, 1
        steps = self.model.get_parameter("head_steps").exp() * moved(self._allowed)
        return chain_loss(scores, steps, moved(fit), moved(present)) / float(present.sum())

    def _description(self, model: nn.Module) -> dict[str, Any]:
        steps = np.round(model.get_parameter("head_steps").detach().double().numpy(), 4).tolist()
        return {
            "shape": asdict(self._net.shape),
            "tags": self._tags,
            "steps": steps,
            "vocabulary": self._vocabulary,
        }

    def dev_error(self, model: nn.Module) -> float:
        net = model.get_submodule("net")
        tagger = Tagger(
            lambda *inputs: net(*map(torch.from_numpy, inputs)).numpy(), self._description(model)
        )
        rates = (0.0, _DEV_ERROR_RATE) if self._recipe.variation.noise else (0.0,)
        scores = {
            c.name: [noisy_f1(tagger, c.dev, rate, c.types()) for rate in rates]
            for c in self._corpora
            if c.dev
        }
        log.debug("dev F1: %s", ", ".join(f"{n} {np.round(f, 3)}" for n, f in scores.items()))
        return 1 - float(np.mean(list(scores.values())))

    def export(self, model: nn.Module, standing: Standing) -> None:
        export_part(
            self._output,
            self.name,
            model.get_submodule("net"),
            _SIGNATURE,
            self._description(model),
            standing,
        )


def noisy_f1(
    tagger: Tagger, sentences: Sequence[Tagged], rate: float, types: set[str], seed: int = 0
) -> float:
    """Compute F1 over `types`, with this share of characters replaced by the text's letters."""
    errors = RandomErrors(word for words, _ in sentences for word in words)
    rng = random.Random(seed)
    found = tagger.tag([errors.spoil(words, rate, rng) for words, _ in sentences])
    return entity_f1([tagging.tags for tagging in found], [tags for _, tags in sentences], types)


def _read_vectors(path: Path) -> tuple[list[str], Array]:
    rows = [line.split() for line in lines_of(read_text(path)) if line.count(" ") > 2]
    try:
        vectors = np.array([row[1:] for row in rows], np.float32).reshape(len(rows), -1)
    except ValueError as error:
        raise BadFileError(str(path), "not a word and its vector on each line") from error
    return [row[0] for row in rows], vectors


def _gazetteer(paths: Sequence[Path]) -> Array:
    lists = list_files(paths)
    if len(lists) > 8:
        raise UsageError(f"the gazetteer holds 8 lists, not {len(lists)}; join some")
    table = np.zeros(GAZETTEER_SLOTS, np.uint8)
    for bit, path in enumerate(lists):
        words = {word for entry in read_entries(path) for word in TOKEN.findall(entry.text)}
        table[[slot for word in words for slot in gazetteer_slots(word)]] |= 1 << bit
    return table
