"""The comparisons of Bluche, Tassopoulou and Hammadi, redone with small nets on Hooker's letters.

Every net gets the same updates of the same size. Each is kept in the work folder, and a killed
run goes on from there. See `--help` for the size.
"""

import argparse
import json
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path

import numpy as np

from benchmarks.bench import print_table
from inkbeam import Settings
from inkbeam.decoding.decoders import Decoder
from inkbeam.decoding.resources import read_resources
from inkbeam.evaluation.metrics import compare_lines
from inkbeam.formats.truthfiles import find_truth_files
from inkbeam.models.folder import ModelFolder
from inkbeam.serving.networks import load_networks
from inkbeam.training.adaptation import read_pages
from inkbeam.training.line_augmentation import AUGMENTATIONS
from inkbeam.training.line_sets import DevPage, LineSets, read_dev_pages, read_line_sets
from inkbeam.training.pages import split_files
from inkbeam.training.recipes import RECIPES, RecognizerRecipe
from inkbeam.training.recognizer import RecognizerTask
from inkbeam.training.session import Request, train_part

UPDATES = 1200
RATE = 6e-3
CELLS = 64
DROPOUT = 0.2  # the paper's 0.5 is for 200 cells trained to convergence
BATCH_COLUMNS = 4000
DECODERS = {
    "none, best path": "greedy",
    "none, beam search": "beam",
    "characters": "beam-characters",
    "words, closed": "ngrams",
    "characters and words, open": "default",
}


def small(name: str, **shape: object) -> RecognizerRecipe:
    """A paper's recipe, with small layers. None is augmented, so that all see the same pixels."""
    recipe = RECIPES[name]
    return replace(
        recipe,
        shape=replace(recipe.shape, hidden=CELLS, dropout=DROPOUT, **shape),
        batch_columns=BATCH_COLUMNS,
        ngram_units=300,
        augmentation=AUGMENTATIONS["none"],
    )


def dropout_at(*positions: str) -> RecognizerRecipe:
    return small("bluche-features", dropout_positions=positions)


def with_features(kind: str) -> RecognizerRecipe:
    return small("bluche-features", features=kind, dropout_positions=("none",) * 3)


def multitask(kind: str) -> RecognizerRecipe:
    return small(f"tassopoulou-{kind}", features="cnn", channels=(16, 24, 32, 64))


@dataclass(frozen=True)
class Run:
    label: str
    folder: str
    recipe: RecognizerRecipe
    seed: int = 0


HANDCRAFTED = Run("handcrafted, no dropout", "handcrafted", with_features("handcrafted"))
SINGLE = Run("CNN, single task", "single", multitask("single"))
# The first of each is its baseline.
COMPARISONS = {
    "Features": [
        HANDCRAFTED,
        replace(HANDCRAFTED, label="the same, second seed", seed=1),
        Run("HOG", "hog", with_features("hog")),
        Run("pixels", "pixels", with_features("pixels")),
        SINGLE,
    ],
    "Dropout": [
        HANDCRAFTED,
        *(Run(f"{p} each layer", p, dropout_at(p, p, p)) for p in ("before", "inside", "after")),
        Run("before 1 and 2, after 3", "mixed", dropout_at("before", "before", "after")),
    ],
    "Multitask, up to four-grams": [
        SINGLE,
        Run("block", "block", multitask("block")),
        Run("hierarchical", "hierarchical", multitask("hierarchical")),
        replace(SINGLE, label="single task, second seed", seed=1),
    ],
}


@dataclass
class Experiment:
    letters: Path
    split: str
    work: Path
    updates: int

    @cached_property
    def sets(self) -> LineSets:
        segmenter = load_networks("default").heat_maps
        return read_line_sets(*split_files([self.letters], []), segmenter, own_strips=False)

    @cached_property
    def pages(self) -> list[DevPage]:
        files = find_truth_files([self.letters / self.split])
        return read_dev_pages(files, load_networks("default").heat_maps)

    def model(self, run: Run) -> ModelFolder:
        folder = ModelFolder(self.work / f"{run.folder}-{run.seed}")
        if not (done := folder.path / "standing.json").exists():
            request = Request(
                str(folder.path), steps=self.updates, rate=RATE, threads=1, seed=run.seed
            )
            make_task = partial(RecognizerTask, self.sets, recipe=run.recipe)
            done.write_text(json.dumps(vars(train_part(request, make_task, lambda _: None)[1])))
        return folder

    def counts(self, run: Run, name: str) -> np.ndarray:
        """For each line: character edits, characters, word edits, words."""
        folder = self.model(run)
        settings = Settings(model=str(folder.path), decoder=name, language="en")
        decoder = Decoder(read_resources(settings))
        tallies = (
            compare_lines([read], [true])
            for page in read_pages(folder, self.pages)
            for read, true in zip(decoder.decode(page.lines)[0], page.truths, strict=True)
        )
        return np.array([[t.character_edits, t.characters, t.word_edits, t.words] for t in tallies])


def rates(counts: np.ndarray) -> str:
    edits, characters, word_edits, words = counts.sum(axis=0)
    return f"{edits / characters:.1%} / {word_edits / words:.1%}"


def gap(counts: np.ndarray, baseline: np.ndarray) -> str:
    """In points of CER, with the 95% range that comes from the choice of lines alone."""
    drawn = np.random.default_rng(0).integers(len(counts), size=(2000, len(counts)))
    more = 100 * (counts - baseline)[:, 0]
    spread = np.std(more[drawn].sum(axis=1) / counts[drawn, 1].sum(axis=1))
    return f"{more.sum() / counts[:, 1].sum():+.1f} ± {1.96 * spread:.1f}" if spread else ""


def network_rows(experiment: Experiment, runs: list[Run]) -> Iterator[list[object]]:
    baseline = experiment.counts(runs[0], "greedy")
    for run in runs:
        greedy, decoded = (experiment.counts(run, name) for name in ("greedy", "default"))
        standing = json.loads((experiment.model(run).path / "standing.json").read_text())
        minutes = f"{standing['cpu_seconds'] / 60:.1f}"
        yield [run.label, rates(greedy), gap(greedy, baseline), rates(decoded), minutes]


def decoder_rows(counts: Callable[[str], np.ndarray]) -> Iterator[list[object]]:
    for label, name in DECODERS.items():
        own = counts(name)
        yield [label, rates(own), gap(own, counts("greedy"))]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=Path("../shared/data"))
    parser.add_argument("--split", choices=("dev", "test"), default="test")
    parser.add_argument("--work", type=Path, default=Path("out/bench"))
    parser.add_argument("--updates", type=int, default=UPDATES, help="of each net")
    given = parser.parse_args()
    if not (letters := given.data / "htr" / "hooker").is_dir():
        parser.error(f"{given.data} has no htr/hooker; see docs/benchmarks.md")
    work = given.work / f"papers-{given.updates}"
    experiment = Experiment(letters, given.split, work, given.updates)
    print(f"{given.updates} updates, {given.split} lines; CER / WER")
    heading = ["net", "greedy", "gap to the first", "default decoder", "core-minutes"]
    for title, runs in COMPARISONS.items():
        print_table(title, heading, network_rows(experiment, runs))
    rows = decoder_rows(partial(experiment.counts, SINGLE))
    print_table(f"Language models, with {SINGLE.label}", ["model", "", "gap to the first"], rows)


if __name__ == "__main__":
    main()
