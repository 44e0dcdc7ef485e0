"""The tagger's corpora, and varied, noisy sentences drawn from them."""

import logging
import random
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from inkbeam.entities.tags import Span, is_bio, spans_of, tags_of
from inkbeam.formats.conll import read_conll
from inkbeam.formats.textfiles import files_in, read_text
from inkbeam.schemas.errors import BadFileError, UsageError
from inkbeam.training.text_noise import Confusions, RandomErrors

log = logging.getLogger(__name__)

Tagged = tuple[list[str], list[str]]  # words, tags

_LONGEST = 90  # words; longer sentences are cut
_DEV_SHARE = 10  # one sentence in so many, where no corpus has a dev file


@dataclass(eq=False)
class TaggedCorpus:
    """The files of one folder. It says nothing of the types that it never labels."""

    name: str
    train: list[Tagged] = field(default_factory=list)
    dev: list[Tagged] = field(default_factory=list)

    def types(self) -> set[str]:
        return {span.type for _, tags in self.train for span in spans_of(tags)}


def read_tagged(path: Path) -> list[Tagged]:
    """Read CoNLL into well-formed BIO tags, even if its entities start with `I-`."""
    sentences = list(read_conll(read_text(path)))
    untagged = [s.line + s.tags.index("") for s in sentences if "" in s.tags]
    if 2 * len(untagged) > len(sentences):
        raise BadFileError(str(path), f"line {untagged[0]} has no tag, and most sentences lack one")
    for line in untagged:
        log.warning("left out %s, the sentence at line %d: a word has no tag", path, line)
    sentences = [sentence for sentence in sentences if "" not in sentence.tags]
    if not is_bio([tag for sentence in sentences for tag in sentence.tags]):
        return [(words, tags) for words, tags, _ in sentences]
    return [(words, tags_of(spans_of(tags), len(tags))) for words, tags, _ in sentences]


def _usable(path: Path) -> list[Tagged]:
    try:
        return read_tagged(path)
    except BadFileError as error:
        log.warning("left out %s", error)
        return []


def read_corpora(data: Sequence[Path], dev: Sequence[Path]) -> list[TaggedCorpus]:
    """Read the corpora. Files named `dev` are for choosing; those named `test` are not read."""
    corpora: dict[Path, TaggedCorpus] = {}
    for path in files_in(data, (".conll",)):
        corpus = corpora.setdefault(path.resolve().parent, TaggedCorpus(path.resolve().parent.name))
        split = path.name.split(".")[0]
        if split != "test":
            (corpus.dev if split == "dev" else corpus.train).extend(_usable(path))
    found = [corpus for corpus in corpora.values() if corpus.train]
    if dev and found:
        found[0].dev += [
            sentence for path in files_in(dev, (".conll",)) for sentence in _usable(path)
        ]
    if not any(corpus.dev for corpus in found):
        for corpus in found:
            corpus.dev = corpus.train[1::_DEV_SHARE]
            del corpus.train[1::_DEV_SHARE]
    if not any(corpus.dev for corpus in found) or not any(corpus.types() for corpus in found):
        raise UsageError("training needs at least two sentences, and a tag other than O")
    return found


@dataclass(frozen=True)
class Variation:
    """The chance of each change to a training sentence."""

    noise: float = 0.85
    worst_error_rate: float = 0.2
    joined: float = 0.15  # a record has no sentence breaks
    swapped_name: float = 0.35  # for another of its type, so that names are not learnt by heart
    capitals: float = 0.02
    no_entity: float = 0.4  # a sentence without any is drawn this much less often


class Sampler:
    """Draws from one corpus."""

    def __init__(
        self, corpus: TaggedCorpus, variation: Variation, confusions: Confusions | None
    ) -> None:
        self._sentences, self._variation = corpus.train, variation
        errors = RandomErrors(word for words, _ in corpus.train[:2000] for word in words)
        self._noises = [errors, errors, confusions or errors]
        self._bio = is_bio([tag for _, tags in corpus.train for tag in tags])
        self._spans = [spans_of(tags) if self._bio else [] for _, tags in corpus.train]
        self._names = defaultdict(list)
        for (words, _), spans in zip(corpus.train, self._spans, strict=True):
            for start, end, kind in spans:
                self._names[kind].append(words[start:end])

    def draw(self, rng: random.Random) -> Tagged:
        variation, index = self._variation, rng.randrange(len(self._sentences))
        while self._bio and not self._spans[index] and rng.random() > variation.no_entity:
            index = rng.randrange(len(self._sentences))
        words, tags = self._varied(index, rng)
        while rng.random() < variation.joined and (index := index + 1) < len(self._sentences):
            more_words, more_tags = self._varied(index, rng)
            words, tags = words + more_words, tags + more_tags
        start = rng.randrange(max(1, len(words) - _LONGEST + 1))
        while self._bio and tags[start].startswith("I-"):
            start -= 1
        words, tags = words[start : start + _LONGEST], tags[start : start + _LONGEST]
        if rng.random() < variation.capitals:
            words = [word.upper() for word in words]
        if rng.random() < variation.noise:
            words = rng.choice(self._noises).spoil(
                words, rng.uniform(0, variation.worst_error_rate), rng
            )
        return words, tags

    def _varied(self, index: int, rng: random.Random) -> Tagged:
        words, tags = map(list, self._sentences[index])
        for start, end, kind in reversed(self._spans[index]):
            if rng.random() < self._variation.swapped_name:
                name = rng.choice(self._names[kind])
                words[start:end] = name
                tags[start:end] = tags_of([Span(0, len(name), kind)], len(name))
        return words, tags
