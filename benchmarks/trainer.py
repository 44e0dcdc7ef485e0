"""Characters a CPU-second in the recogniser's training, as each of its savings is added."""

import time
from collections.abc import Iterator
from dataclasses import replace

import cv2
import torch

from benchmarks.bench import Bench, print_table
from inkbeam.layout.strips import STRIP_ADVANCE
from inkbeam.models.folder import ModelFolder
from inkbeam.training import processor
from inkbeam.training.line_sets import LineSets
from inkbeam.training.loop import Schedule, Standing, train
from inkbeam.training.preparation import line_sets_for
from inkbeam.training.recipes import RECIPES
from inkbeam.training.recognizer import RecognizerTask

STEPS, WARM_UP = 25, 5
RECIPE = replace(RECIPES["broad"], own_strips=False)
BUNDLED = ModelFolder.named("default")


def speed(bench: Bench, sets: LineSets, bfloat16: bool = False) -> str:
    """Every call trains on the same batches."""
    output, times = ModelFolder(bench.fresh("trainer")), []
    task = RecognizerTask(replace(sets, dev=sets.dev[:1]), output, BUNDLED, RECIPE)
    task.export = lambda *_: None

    def note(_: Standing) -> None:
        times.append(time.process_time())

    train(task, Schedule(steps=STEPS, bfloat16=bfloat16), output.path, note)
    characters = (STEPS - WARM_UP) * RECIPE.batch_columns / STRIP_ADVANCE
    return f"{characters / (times[-1] - times[WARM_UP - 1]):,.0f}"


def rows(bench: Bench) -> Iterator[list[str]]:
    output = ModelFolder(bench.fresh("prepared"))
    for name in ("cutting the lines of cremma-19", "finding them again on resumption"):
        started = time.process_time()
        sets = line_sets_for([bench.data / "htr" / "cremma-19"], [], output, BUNDLED, RECIPE)
        yield [f"{name}, CPU-s", f"{time.process_time() - started:.1f}"]
    reorders, processor.Conv2d.reorders = processor.Conv2d.reorders, False
    yield ["torch as it comes, characters a CPU-s", speed(bench, sets)]
    processor.keep_freed_memory()
    yield ["freed memory is kept", speed(bench, sets)]
    processor.Conv2d.reorders = reorders
    yield ["and weight gradients channels first", speed(bench, sets) if reorders else "not used"]
    has_it = processor.has_bfloat16()
    yield ["and bfloat16", speed(bench, sets, True) if has_it else "not on this processor"]


def main() -> None:
    bench = Bench.from_command_line(__doc__)
    cv2.setNumThreads(1)
    torch.manual_seed(0)
    print_table("Training", ["what", "measured"], rows(bench))


if __name__ == "__main__":
    main()
