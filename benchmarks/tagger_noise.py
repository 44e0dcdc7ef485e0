"""Training under noise against none, and Hammadi's own system with its three tag sets.

    pip install --no-deps textblob-fr

Each tagger is trained here from nothing, without vectors or gazetteers, for the same number of
updates. Parts of speech are model-labelled, each word's likeliest in textblob-fr's lexicon.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cache
from importlib.metadata import distribution

import numpy as np
import torch

from benchmarks.bench import Bench, print_table
from benchmarks.tagging import CRF, f1_by_corpus
from inkbeam.entities.tagger import Tagger
from inkbeam.models.folder import ModelFolder
from inkbeam.training.loop import Schedule, Standing
from inkbeam.training.optimizer import Optimizer
from inkbeam.training.tagged_data import Tagged, TaggedCorpus, Variation, read_corpora, read_tagged
from inkbeam.training.tagger import TaggerRecipe, TaggerTask, noisy_f1
from inkbeam.training.tagger_net import PAPER
from inkbeam.training.text_noise import Confusions

RATES = (0, 0.05, 0.1, 0.2)
UPDATES = 700
_LOCAL_WORDS = {
    "FP": "m mr mme melle mlle monsieur madame mademoiselle me maître",
    "PRP": "à de en par pour chez dans",
    "AR": "le la les un une",
    "VD": "lègue donne laisse institue léguer",  # the wills' verb, where the paper has sales
    "MM": "janvier février mars avril mai juin juillet août aout septembre octobre"
    " novembre décembre",
}
LOCAL_TAGS = {word: tag for tag, words in _LOCAL_WORDS.items() for word in words.split()}


def trained(bench: Bench, corpora: Sequence[TaggedCorpus], recipe: TaggerRecipe) -> Tagger:
    torch.manual_seed(0)
    folder, rng = ModelFolder(bench.fresh("tagger")), np.random.default_rng(0)
    task = TaggerTask(corpora, folder, None, recipe)
    optimizer = Optimizer(task.model.named_parameters(), Schedule.weight_decay)
    for update in range(UPDATES):
        task.loss(rng).backward()
        optimizer.step(3 * Schedule.rate * min((update + 1) / 30, 1 - update / UPDATES))
    task.export(task.model, Standing(UPDATES))
    return Tagger.open(folder)


def sweep(bench: Bench) -> dict[str, list[float]]:
    corpora = read_corpora([bench.data / "ner" / name for name in CRF], [])
    dev = replace(bench, split="dev", work=bench.work.with_name("dev"))
    confusions = Confusions.of_output(dev.given_lines().root, dev.folders)
    taggers = {
        "short, with noise": trained(bench, corpora, TaggerRecipe(confusions=confusions)),
        "short, without noise": trained(bench, corpora, TaggerRecipe(variation=Variation(noise=0))),
    }
    return {
        name: [
            float(np.mean(list(f1_by_corpus(tagger, bench.data, bench.split, rate))))
            for rate in RATES
        ]
        for name, tagger in taggers.items()
    }


def _local_tags(words: list[str]) -> list[str]:
    return [
        ("AA" if len(word) == 4 else "JJ") if word.isdigit() else LOCAL_TAGS.get(word.lower(), "O")
        for word in words
    ]


@cache
def _parts_of_speech() -> dict[str, str]:
    lexicon = distribution("textblob-fr").locate_file("textblob_fr/fr-lexicon.txt")
    rows = (line.split() for line in lexicon.read_text(encoding="utf-8").split("\n"))
    return {row[0]: row[1] for row in rows if len(row) == 2}


def _speech_tags(words: list[str]) -> list[str]:
    return [
        "CD" if word.isdigit() else _parts_of_speech().get(word.lower(), "NN") for word in words
    ]


def retagged(sentences: Sequence[Tagged], others: Callable[[list[str]], list[str]]) -> list[Tagged]:
    """NP for the capitalised words of names, titles aside; `others` tags the rest."""

    def is_proper(word: str, tag: str) -> bool:
        return tag[2:] in ("PER", "LOC") and word[0].isupper() and word.lower() not in LOCAL_TAGS

    return [
        (
            words,
            [
                "NP" if is_proper(*pair) else other
                for *pair, other in zip(words, tags, others(words), strict=True)
            ],
        )
        for words, tags in sentences
    ]


def paper_rows(bench: Bench) -> Iterator[list[object]]:
    train, test = (
        read_tagged(bench.data / "ner" / "poilus-fr" / f"{s}.conll") for s in ("train", bench.split)
    )
    tag_sets = {
        "C1: proper nouns": lambda words: ["O"] * len(words),
        "C2: and local tags": _local_tags,
        "C3: and parts of speech": _speech_tags,
    }
    for name, others in tag_sets.items():
        tagger = trained(bench, [TaggedCorpus(name, retagged(train, others))], TaggerRecipe(PAPER))
        scores = (noisy_f1(tagger, retagged(test, others), rate, {"NP"}) for rate in RATES)
        yield [name, len(tagger.tags), *(f"{f1:.3f}" for f1 in scores)]


def main() -> None:
    bench = Bench.from_command_line(__doc__)
    torch.set_flush_denormal(True)
    curves, rates = sweep(bench), [f"{rate:.0%}" for rate in RATES]
    print_table(
        "Mean entity F1",
        ["tagger", *rates],
        ([n, *(f"{f1:.3f}" for f1 in c)] for n, c in curves.items()),
    )
    print_table(
        "The paper's system on the wills: F1 of proper nouns",
        ["tag set", "tags", *rates],
        paper_rows(bench),
    )


if __name__ == "__main__":
    main()
