"""One `inkbeam train` command: from the user's folders to a whole model folder."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import cv2
import torch

from inkbeam.models.folder import BUNDLED, ModelFolder
from inkbeam.schemas.faults import UsageError
from inkbeam.training.loop import Schedule, Standing, Task, train

# From the folder to write and the one to start from.
TaskMaker = Callable[[ModelFolder, ModelFolder | None], Task]

_FINE_TUNING_RATE = 1e-3


@dataclass(frozen=True)
class Request:
    output: str
    start: str | None
    minutes: float
    rate: float | None
    threads: int


def train_part(
    request: Request, make_task: TaskMaker, report: Callable[[Standing], None]
) -> Standing:
    """Train one network. The folder's other parts come from the starting or the bundled model."""
    output, base = ModelFolder(Path(request.output)), ModelFolder.named(request.start or BUNDLED)
    if output.path.resolve() == base.path.resolve():
        raise UsageError(
            f"{request.output}: the model to start from would be overwritten; choose another -o"
        )
    rate = request.rate or (_FINE_TUNING_RATE if request.start else Schedule.rate)
    schedule = Schedule(
        request.minutes,
        rate,
        threads=request.threads,
        checkpoint_minutes=min(Schedule.checkpoint_minutes, max(0.5, request.minutes / 5)),
    )
    cv2.setNumThreads(1)
    torch.manual_seed(schedule.seed)
    task = make_task(output, base if request.start else None)
    output.complete_from(base)
    return train(task, schedule, output.path, report)
