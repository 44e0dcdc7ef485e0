"""Dropout and n-gram heads on the real recipe: branches from one checkpoint, at equal CPU time.

It needs `tools/train_bundled.sh SHARED out/bench lines`. `START` names the checkpoint's model.
"""

import os
from dataclasses import dataclass, replace

import cv2
import torch

from benchmarks.bench import Bench, print_table
from inkbeam.formats.truthfiles import find_truth_files
from inkbeam.models.folder import ModelFolder
from inkbeam.serving.networks import Networks
from inkbeam.training.line_packs import packs_in, read_packs
from inkbeam.training.line_sets import read_dev_pages
from inkbeam.training.loop import Schedule, Standing, train
from inkbeam.training.processor import has_bfloat16, keep_freed_memory
from inkbeam.training.recipes import RECIPES
from inkbeam.training.recognizer import RecognizerTask

MINUTES, RATE = 4, 5e-4
WEIGHTS = {"hooker": 2.2, "cremma-19": 2.2, "testaments-*": 2.4, "lectaurep-*": 2.2}
WEIGHTS |= dict.fromkeys(("ehri", "tapus", "print-*", "archiscribe", "dhsd"), 0.3)
BRANCHES = {
    "neither": {"dropout": 0.0},
    "dropout of 0.1 before each LSTM and after the top one": {
        "dropout": 0.1,
        "dropout_positions": ("before", "before+after"),
    },
    "heads for bigrams and trigrams": {"dropout": 0.0, "ngram_orders": (2, 3)},
}


@dataclass(frozen=True)
class CpuSchedule(Schedule):
    """Spends CPU time, so that other work on the core takes nothing from a branch."""

    def spent(self, standing: Standing) -> float:
        return standing.cpu_seconds / (60 * self.minutes)


def main() -> None:
    bench = Bench.from_command_line(__doc__)
    keep_freed_memory()
    cv2.setNumThreads(1)
    start = ModelFolder.named(os.environ.get("START", "default"))
    sets = read_packs(packs_in([bench.work / "lines"]))
    files = find_truth_files(sorted(bench.data.glob("unseen/*/dev")))
    unseen = replace(
        sets, dev=read_dev_pages(files, Networks(ModelFolder.named("default")).heat_maps)
    )
    schedule = CpuSchedule(MINUTES, RATE, judging_steps=10**9, bfloat16=has_bfloat16())
    rows = []
    for number, (name, changes) in enumerate(BRANCHES.items()):
        recipe = replace(RECIPES["broad"], weights=WEIGHTS, **changes)
        task = RecognizerTask(
            sets, folder := ModelFolder(bench.fresh(f"branch-{number}")), start, recipe
        )
        standing = train(task, schedule, folder.path, lambda _: None)
        task.sets = unseen
        with torch.no_grad():
            error = task.dev_error(task.model.eval())
        rows.append([name, standing.steps, f"{standing.dev_error:.2%}", f"{error:.2%}"])
    heading = ["branch", "steps", "greedy CER, dev", "unseen dev"]
    print_table(f"From {standing.first_dev_error:.2%} on dev", heading, rows)


if __name__ == "__main__":
    main()
