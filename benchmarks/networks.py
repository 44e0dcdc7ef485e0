"""Which recogniser reads unseen hands best after an equal, short time of training.

Every trial grows from the weights of 7005c21, which never saw the two collections that judge it.
"""

import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import cv2
import torch
from torch import Tensor, nn
from torch.nn import functional

from benchmarks.bench import Bench, print_table
from inkbeam.layout.strips import STRIP_HEIGHT
from inkbeam.models.folder import ModelFolder
from inkbeam.serving.networks import Networks
from inkbeam.training import line_normalization
from inkbeam.training.line_augmentation import AUGMENTATIONS
from inkbeam.training.line_packs import packs_in, read_packs
from inkbeam.training.line_sets import LineSets, read_dev_pages
from inkbeam.training.loop import Schedule, Standing, train
from inkbeam.training.pages import split_files
from inkbeam.training.processor import keep_freed_memory
from inkbeam.training.recipes import RECIPES, RecognizerRecipe
from inkbeam.training.recognizer import RecognizerTask
from inkbeam.training.recognizer_net import RecognizerShape

KEPT_OUT, MINUTES = "cremma-18", 1.5
_OTHER_SCRIPTS = ("ehri", "tapus", "print-*", "fondue-de-*", "swiss-*", "ijsberg", "dhsd", "arch*")
_BASE = replace(RECIPES["broad"], shape=RecognizerShape(), weights={})


class _Before(nn.Module):
    """Changes each strip before the network sees it."""

    def __init__(self, change: Callable[[Tensor], Tensor]) -> None:
        super().__init__()
        self.change = change

    def forward(self, ink: Tensor, _: Tensor | None) -> Tensor:
        return self.change(ink)


def _taller(ink: Tensor) -> Tensor:
    return functional.interpolate(ink, (48, ink.size(3)), mode="bilinear")


def _contrast(ink: Tensor) -> Tensor:
    pixels = (ink.amax(dim=2, keepdim=True) > 0).sum(dim=3, keepdim=True) * STRIP_HEIGHT
    return line_normalization.stretch_contrast(ink, pixels.float())


def _upright(ink: Tensor) -> Tensor:
    shear = torch.eye(2, 3).repeat(len(ink), 1, 1)
    shear[:, 0, 1] = -line_normalization.slant_of(ink) * STRIP_HEIGHT / ink.size(3)
    grid = functional.affine_grid(shear, list(ink.shape), align_corners=False)
    return functional.grid_sample(ink, grid, align_corners=False)


@dataclass(frozen=True)
class Trial:
    recipe: RecognizerRecipe = _BASE
    before: Callable[[Tensor], Tensor] | None = None
    seed: int = 0


def _shaped(**changes: object) -> Trial:
    return Trial(replace(_BASE, shape=replace(_BASE.shape, **changes)))


TRIALS = {
    "as it was": Trial(),
    "two convolutions along the line": _shaped(context=2),
    "LSTMs of 192": _shaped(hidden=192),
    "a wider CNN": _shaped(channels=(32, 80, 128, 256)),
    "slant taken out": Trial(before=_upright),
    "strips stretched to 48 rows": Trial(before=_taller),
    "a specialist: French and English hands": Trial(
        replace(_BASE, weights=dict.fromkeys(_OTHER_SCRIPTS, 0), synthetic_share=0)
    ),
    "as it was, another seed": Trial(seed=1),
    "contrast stretched": Trial(before=_contrast),
    "a third LSTM": _shaped(dropout_positions=("none",) * 3),
    "other scripts and print at 0.4": Trial(
        replace(_BASE, weights=dict.fromkeys(_OTHER_SCRIPTS, 0.4))
    ),
    "strong distortion": Trial(replace(_BASE, augmentation=AUGMENTATIONS["strong"])),
}


class _ByCpuTime(Schedule):
    def spent(self, standing: Standing) -> float:
        return standing.cpu_seconds / (60 * self.minutes)


class _Task(RecognizerTask):
    """Judged once, at the end, and never stored."""

    last: nn.Module

    def dev_error(self, model: nn.Module) -> float:
        self.last = model
        return 0.0

    def export(self, model: nn.Module, standing: Standing) -> None:
        pass


def rows(bench: Bench) -> Iterator[list[object]]:
    if not (packs := packs_in([bench.work.parent / "lines"])):
        sys.exit(f"first run tools/train_bundled.sh {bench.data.parent} {bench.work.parent} lines")
    start, every = ModelFolder(bench.first_models()), read_packs(packs)
    own = {file: lines for file, lines in every.train.items() if file.collection != KEPT_OUT}
    kept_out, _ = split_files([bench.data / "hands" / KEPT_OUT], [])
    _, zola = split_files([bench.data / "unseen" / "zola"], [])
    judges = [read_dev_pages(files, Networks(start).heat_maps) for files in (zola, kept_out[::8])]
    for name, trial in TRIALS.items():
        torch.manual_seed(trial.seed)
        task = _Task(LineSets(own, [], every.synthetic), start, start, trial.recipe)
        if trial.before:
            task.model.net.normalization = _Before(trial.before)
        schedule = _ByCpuTime(MINUTES, rate=1e-3, seed=trial.seed)
        end = train(task, schedule, bench.fresh("trial"), lambda _: None)
        errors = []
        for pages in judges:
            task.sets = replace(task.sets, dev=pages)
            with torch.no_grad():
                errors.append(f"{RecognizerTask.dev_error(task, task.last):.1%}")
        yield [name, end.steps, *errors]


def main() -> None:
    bench = Bench.from_command_line(__doc__)
    cv2.setNumThreads(1)
    keep_freed_memory()
    heading = ["trial", "steps", "zola, dev", KEPT_OUT]
    print_table(f"Greedy line CER after {MINUTES:g} core-minutes", heading, rows(bench))


if __name__ == "__main__":
    main()
