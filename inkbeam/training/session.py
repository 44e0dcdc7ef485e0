"""Runs one `inkbeam train` command, from the user's folders to a whole model folder."""

import logging
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeVar

import cv2
import torch

from inkbeam.models.folder import BUNDLED, ModelFolder
from inkbeam.schemas.errors import SetupError, UsageError
from inkbeam.training.loop import Schedule, Standing, Task, train
from inkbeam.training.processor import has_bfloat16, keep_freed_memory

log = logging.getLogger(__name__)

SomeTask = TypeVar("SomeTask", bound=Task)
# From the folder to write and the one to start from.
TaskMaker = Callable[[ModelFolder, ModelFolder | None], SomeTask]

# CTC can sit on its first plateau for hundreds of steps, so a fresh network gets more patience.
_FRESH = Schedule(minutes=60, patience=2000)
_FINE_TUNING = Schedule(minutes=10, rate=1e-3, patience=300, judging_steps=25)
_MAX_THREADS = 8  # networks this small gain nothing from more


@dataclass(frozen=True)
class Request:
    """What to train. Each field is the flag of the same name; `start` is `--from`."""

    output: str
    start: str | None = None
    minutes: float | None = None
    steps: int | None = None
    rate: float | None = None
    threads: int | None = None
    device: str = "auto"
    seed: int = 0

    def schedule(self) -> Schedule:
        usual = _FINE_TUNING if self.start else _FRESH
        return replace(
            usual,
            minutes=self.minutes or (math.inf if self.steps else usual.minutes),
            steps=self.steps or math.inf,
            rate=self.rate or usual.rate,
            threads=self.threads or min(torch.get_num_threads(), _MAX_THREADS),
            device=_usable_device(self.device),
            seed=self.seed,
            bfloat16=has_bfloat16(),
        )


def train_part(
    request: Request,
    make_task: TaskMaker[SomeTask],
    report: Callable[[Standing], None],
) -> tuple[SomeTask, Standing]:
    """Train one network. The folder's other parts come from the starting or the bundled model."""
    output, base = prepare(request)
    schedule = request.schedule()
    task = make_task(output, base if request.start else None)
    if request.start:
        task.fingerprint += base.fingerprint(task.name)
    output.complete_from(base)
    if schedule.device != "cpu":
        log.info("training on the GPU %s", schedule.device)
    return task, train(task, schedule, output.path, report)


def prepare(request: Request) -> tuple[ModelFolder, ModelFolder]:
    """Check the folders to write and to start from, and set this process up for training."""
    output, base = ModelFolder(Path(request.output)), ModelFolder.named(request.start or BUNDLED)
    if "://" in request.output or output.path.is_file():
        raise UsageError(f"{request.output}: training writes a folder on this machine")
    if output.path.resolve() in (base.path.resolve(), ModelFolder.named(BUNDLED).path.resolve()):
        raise UsageError(
            f"{request.output}: the model to start from would be overwritten; choose another -o"
        )
    base.alphabet()  # a wrong --from is refused before the data is read
    cv2.setNumThreads(1)
    torch.manual_seed(request.seed)
    keep_freed_memory()
    return output, base


def _usable_device(name: str) -> str:
    if name == "auto":
        return "cuda" if torch.cuda.is_available() else "cpu"
    if name == "cpu":
        return name
    kind, _, number = name.partition(":")
    if kind != "cuda" or not (number or "0").isdecimal():
        raise UsageError(f"--device is auto, cpu, cuda or cuda:N, not `{name}`")
    if int(number or 0) >= torch.cuda.device_count():
        raise SetupError(f"--device {name}: torch {torch.__version__} sees no such GPU")
    return name
