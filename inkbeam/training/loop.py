"""The training loop of every network: a budget, checkpoints, averaging, the best on dev."""

import copy
import hashlib
import logging
import math
import time
import zlib
from collections.abc import Callable
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, Protocol

import numpy as np
import torch
from torch import Tensor, nn

from inkbeam.schemas.errors import SetupError, UsageError
from inkbeam.training.optimizer import Optimizer

log = logging.getLogger(__name__)

FORMAT_VERSION = 1
_WARM_UP_STEPS = 60
# The rate holds for this share of the budget, then falls in a straight line.
_STEADY_SHARE = 0.3
_AVERAGED_STEPS = 200
_CHECKPOINT_SECONDS = 240
_PATIENT_EPOCHS = 10
_MAX_SPOILT_STEPS = 20  # in a row


@dataclass(frozen=True)
class Schedule:
    """How long and how hard to train. The first budget that is spent ends the training."""

    minutes: float = math.inf  # in all, over every resumption; loading the data is not counted
    rate: float = 3e-3
    weight_decay: float = 0.04
    steps: float = math.inf
    # Stop when the best on dev lies this many steps back, and ten epochs, and half of all steps.
    patience: float = math.inf
    judging_steps: int = 250  # between looks at dev; later, an eighth of the steps so far
    threads: int = 1
    device: str = "cpu"
    seed: int = 0
    bfloat16: bool = False  # for the forward and backward passes on a CPU; weights stay whole

    def spent(self, standing: "Standing") -> float:
        """Return the share of the budget."""
        return max(standing.seconds / (60 * self.minutes), standing.steps / self.steps)


@dataclass
class Standing:
    """How far a training has come."""

    steps: int = 0
    seconds: float = 0.0
    cpu_seconds: float = 0.0
    loss: float = 0.0
    first_dev_error: float | None = None
    dev_error: float | None = None
    best_dev_error: float | None = None
    best_step: int = 0
    stopped_early: bool = False


class Task(Protocol):
    """What the loop needs to know of a network and its data."""

    name: str
    model: nn.Module
    fingerprint: str  # of the data: dev figures of other data cannot be compared
    epoch_steps: int  # about how many it takes to see the data once
    # Weights halfway back to the start keep what it knew of other hands (Wortsman et al. 2022).
    # The full change must remove this share of their errors on dev. At 0 they are not tried.
    caution: float

    def loss(self, rng: np.random.Generator) -> Tensor:
        """Compute the loss of `model` on a fresh batch, on whichever device the model is."""

    def dev_error(self, model: nn.Module) -> float:
        """Score a copy of the model on dev, on the CPU, as an error from 0 to about 1."""

    def export(self, model: nn.Module, standing: Standing) -> None:
        """Write a copy of the model to the model folder."""


def fingerprint_of(data: object) -> str:
    return hashlib.sha256(repr(data).encode()).hexdigest()


def device_of(model: nn.Module) -> torch.device:
    return next(model.parameters()).device


def train(
    task: Task, schedule: Schedule, folder: Path, report: Callable[[Standing], None]
) -> Standing:
    """Train until the budget is spent, going on from the checkpoint in `folder` if there is one."""
    torch.set_num_threads(schedule.threads)
    torch.set_flush_denormal(True)
    try:
        return _Run(task, schedule, folder / "checkpoints" / f"{task.name}.pt").to_the_end(report)
    except torch.OutOfMemoryError as error:
        raise SetupError("the GPU's memory is full; free it, or give --device cpu") from error
    finally:
        torch.set_flush_denormal(False)


class _Run:
    def __init__(self, task: Task, schedule: Schedule, checkpoint: Path) -> None:
        self.task, self.schedule, self.checkpoint = task, schedule, checkpoint
        self.start = copy.deepcopy(task.model.state_dict()) if task.caution else {}
        task.model.to(schedule.device)
        self.average = copy.deepcopy(task.model).eval()
        self.optimizer = Optimizer(
            task.model.named_parameters(), schedule.weight_decay, schedule.bfloat16
        )
        self.standing = Standing()
        if checkpoint.exists():
            self._resume()

    def to_the_end(self, report: Callable[[Standing], None]) -> Standing:
        standing, schedule = self.standing, self.schedule
        if standing.best_dev_error is None:
            self._judge()  # so that what is handed back is never worse than the start
            self._save()
        # The weights seed the draws too, or a further stage would get the last one's very batches.
        weights = b"".join(p.numpy(force=True).tobytes() for p in self.average.parameters())
        rng = np.random.default_rng([schedule.seed, zlib.crc32(weights)])
        judged, saved = standing.steps, standing.seconds
        # Much data brings a large dev set, which would take longer than the steps between.
        min_steps = max(schedule.judging_steps, self.task.epoch_steps // 2)
        while schedule.spent(standing) < 1 and not standing.stopped_early:
            started, cpu_started = time.monotonic(), time.process_time()
            self._step(rng)
            if due := standing.steps - judged >= max(min_steps, judged // 8):
                self._judge()
                judged = standing.steps
            standing.seconds += time.monotonic() - started
            standing.cpu_seconds += time.process_time() - cpu_started
            if due or standing.seconds - saved >= _CHECKPOINT_SECONDS:
                self._save()
                saved = standing.seconds
            report(standing)
        if judged < standing.steps:
            self._judge()
            self._save()
        return standing

    def _step(self, rng: np.random.Generator) -> None:
        model, standing = self.task.model.train(), self.standing
        loss = self._finite_gradients(rng)
        standing.steps += 1
        left = (1 - self.schedule.spent(standing)) / (1 - _STEADY_SHARE)
        share = min(standing.steps / _WARM_UP_STEPS, 1, max(0.02, left))
        self.optimizer.step(self.schedule.rate * share)
        standing.loss += (loss - standing.loss) / min(standing.steps, 50)
        weight = 1 / min(1 + standing.steps / 10, _AVERAGED_STEPS)
        for mean, now in zip(
            self.average.state_dict().values(), model.state_dict().values(), strict=True
        ):
            if mean.is_floating_point():
                mean.lerp_(now, weight)

    def _finite_gradients(self, rng: np.random.Generator) -> float:
        """Draw batches until one has finite gradients, and return its loss."""
        for _ in range(_MAX_SPOILT_STEPS):
            with torch.autocast("cpu", torch.bfloat16, enabled=self.schedule.bfloat16):
                loss = self.task.loss(rng)
            loss.backward()
            norm = nn.utils.clip_grad_norm_(self.task.model.parameters(), 2.0)
            if (norm + loss).isfinite():
                return loss.item()
            self.task.model.zero_grad()
        raise SetupError(f"training diverged at step {self.standing.steps}; lower --rate")

    @torch.no_grad()
    def _judge(self) -> None:
        """Score the averaged weights as they would be stored; export them if they are the best."""
        standing = self.standing
        stored, error = self._scored(1.0)
        if self.start and standing.steps:
            halfway, its_error = self._scored(0.5)
            if its_error * (1 - self.task.caution) <= error:
                stored, error = halfway, its_error
        standing.dev_error = error
        if standing.best_dev_error is None:
            standing.first_dev_error = standing.best_dev_error = error
        if error < standing.best_dev_error:
            standing.best_dev_error, standing.best_step = error, standing.steps
        patience = max(self.schedule.patience, _PATIENT_EPOCHS * self.task.epoch_steps)
        waited = standing.steps - standing.best_step
        standing.stopped_early = waited >= max(patience, standing.best_step)
        if error == standing.best_dev_error:
            self.task.export(stored, standing)

    def _scored(self, share: float) -> tuple[nn.Module, float]:
        """Score the weights that lie this share of the way from the start to the average."""
        stored = copy.deepcopy(self.average).cpu()
        for name, weight in stored.state_dict().items():
            if weight.is_floating_point():
                if share < 1:
                    weight.lerp_(self.start[name], 1 - share)
                weight.copy_(weight.half() if weight.ndim > 1 else weight)
        return stored, self.task.dev_error(stored)

    def _save(self) -> None:
        state = {
            "format_version": FORMAT_VERSION,
            "fingerprint": self.task.fingerprint,
            "model": self.task.model.state_dict(),
            "average": self.average.state_dict(),
            "optimizer": self.optimizer.state_dict(),
            "standing": asdict(self.standing),
        }
        self.checkpoint.parent.mkdir(parents=True, exist_ok=True)
        torch.save(state, self.checkpoint.with_suffix(".part"))
        self.checkpoint.with_suffix(".part").replace(self.checkpoint)

    def _resume(self) -> None:
        try:
            state = torch.load(self.checkpoint, map_location="cpu", weights_only=True)
            if not (fault := self._misfit(state)):
                self.task.model.load_state_dict(state["model"])
                self.average.load_state_dict(state["average"])
                self.optimizer.load_state_dict(state["optimizer"])
                self.standing = Standing(**state["standing"])
        except Exception:  # torch raises many types for a damaged or foreign file
            fault = "damaged, or made for another architecture"
        if fault:
            raise UsageError(
                f"{self.checkpoint}: {fault}; delete it to start afresh, or choose another -o"
            )
        log.info(
            "resuming at step %d, minute %.1f", self.standing.steps, self.standing.seconds / 60
        )

    def _misfit(self, state: dict[str, Any]) -> str:
        if state.get("format_version", 0) > FORMAT_VERSION:
            return "its format needs a newer inkbeam"
        if state.get("fingerprint", self.task.fingerprint) != self.task.fingerprint:
            return "made with other data, or from another model"
        return ""
