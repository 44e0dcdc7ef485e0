"""The training loop of every network: a time budget, checkpoints, averaging, the best on dev."""

import copy
import logging
import time
from collections.abc import Callable
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Protocol

import numpy as np
import torch
from torch import Tensor, nn

from inkbeam.schemas.faults import SetupError, UsageError
from inkbeam.training.optimizer import Optimizer

log = logging.getLogger(__name__)

_WARM_UP_STEPS = 60
# The rate holds for this share of the budget, then falls in a straight line.
_STEADY_SHARE = 0.3
_AVERAGED_STEPS = 200


@dataclass(frozen=True)
class Schedule:
    """How long and how hard to train."""

    minutes: float  # in all, over every resumption; loading the data is not counted
    rate: float = 3e-3
    weight_decay: float = 0.04
    checkpoint_minutes: float = 4.0
    threads: int = 1
    seed: int = 0


@dataclass
class Standing:
    """How far a training has come."""

    steps: int = 0
    seconds: float = 0.0
    cpu_seconds: float = 0.0
    loss: float = 0.0
    dev_error: float | None = None
    best_dev_error: float | None = None


class Task(Protocol):
    """What the loop needs to know of a network and its data."""

    name: str
    model: nn.Module

    def loss(self, rng: np.random.Generator) -> Tensor:
        """The loss of `model` on a fresh batch."""

    def dev_error(self, model: nn.Module) -> float:
        """The dev figure of a copy of the model, as an error between 0 and about 1."""

    def export(self, model: nn.Module, standing: Standing) -> None:
        """Write a copy of the model to the model folder."""


def train(
    task: Task, schedule: Schedule, folder: Path, report: Callable[[Standing], None]
) -> Standing:
    """Train until the budget is spent, going on from the checkpoint in `folder` if there is one."""
    torch.set_num_threads(schedule.threads)
    torch.set_flush_denormal(True)
    run = _Run(task, schedule, folder / "checkpoints" / f"{task.name}.pt")
    standing = run.standing
    if standing.best_dev_error is None:
        run.judge()  # so that what is handed back is never worse than the start
    rng = np.random.default_rng([schedule.seed, standing.steps])
    judged_at = standing.seconds
    while standing.seconds < 60 * schedule.minutes:
        started, cpu_started = time.monotonic(), time.process_time()
        run.step(rng)
        standing.seconds += time.monotonic() - started
        standing.cpu_seconds += time.process_time() - cpu_started
        if standing.seconds >= min(
            judged_at + 60 * schedule.checkpoint_minutes, 60 * schedule.minutes
        ):
            run.judge()
            judged_at = standing.seconds
        report(standing)
    return standing


class _Run:
    def __init__(self, task: Task, schedule: Schedule, checkpoint: Path) -> None:
        self.task, self.schedule, self.checkpoint = task, schedule, checkpoint
        self.average = copy.deepcopy(task.model).eval()
        self.optimizer = Optimizer(task.model.named_parameters(), schedule.weight_decay)
        self.standing = Standing()
        if checkpoint.exists():
            self._resume()

    def step(self, rng: np.random.Generator) -> None:
        model, standing = self.task.model.train(), self.standing
        loss = self.task.loss(rng)
        loss.backward()
        if not nn.utils.clip_grad_norm_(model.parameters(), 2.0).isfinite():
            raise SetupError(f"training diverged at step {standing.steps}; lower --rate")
        standing.steps += 1
        left = 1 - standing.seconds / (60 * self.schedule.minutes)
        share = min(standing.steps / _WARM_UP_STEPS, 1, max(0.02, left / (1 - _STEADY_SHARE)))
        self.optimizer.step(self.schedule.rate * share)
        standing.loss += (loss.item() - standing.loss) / min(standing.steps, 50)
        weight = 1 / min(1 + standing.steps / 10, _AVERAGED_STEPS)
        for mean, now in zip(
            self.average.state_dict().values(), model.state_dict().values(), strict=True
        ):
            if mean.is_floating_point():
                mean.lerp_(now, weight)

    def judge(self) -> None:
        """Score the averaged weights, export them if they are the best yet, and checkpoint."""
        standing = self.standing
        with torch.no_grad():
            standing.dev_error = self.task.dev_error(self.average)
        if standing.best_dev_error is None or standing.dev_error <= standing.best_dev_error:
            standing.best_dev_error = standing.dev_error
            self.task.export(self.average, standing)
        state = {
            "model": self.task.model.state_dict(),
            "average": self.average.state_dict(),
            "optimizer": self.optimizer.state_dict(),
            "standing": asdict(standing),
        }
        self.checkpoint.parent.mkdir(parents=True, exist_ok=True)
        torch.save(state, self.checkpoint.with_suffix(".part"))
        self.checkpoint.with_suffix(".part").replace(self.checkpoint)

    def _resume(self) -> None:
        try:
            state = torch.load(self.checkpoint, map_location="cpu", weights_only=True)
            self.task.model.load_state_dict(state["model"])
            self.average.load_state_dict(state["average"])
            self.optimizer.load_state_dict(state["optimizer"])
            self.standing = Standing(**state["standing"])
        except Exception as error:  # torch raises many types for a damaged or foreign file
            raise UsageError(
                f"{self.checkpoint}: damaged, or made with other data or another architecture;"
                " delete it or choose another output folder"
            ) from error
        log.info(
            "resuming at step %d, minute %.1f", self.standing.steps, self.standing.seconds / 60
        )
